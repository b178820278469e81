"""The options that commands share, and reading their values."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, final

from cyclopts import Parameter

from jaxepi.cli import output
from jaxepi.errors import InputError

if TYPE_CHECKING:
    from jaxepi.model.base import Model

# Set for a process that is the command alone, and so holds no user's Python.
IS_OWN_PROCESS = threading.Event()
_MOST_VALUES = 1_000_000

ModelName = Annotated[str, Parameter(help="A model file's path, or a scenario from `jaxepi list`.")]
Infected = Annotated[
    list[str] | None, Parameter(help="An invading state, in place of the model's. Repeatable.")
]


@final
@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Common:
    set: list[str] = field(default_factory=list)
    """NAME=VALUE changes a parameter, or with initial.S a state's initial value. Repeatable."""
    json: bool = False
    """Print one JSON object in place of a table."""
    out: Path | None = None
    """Also write the result to this .csv, .tsv or .json file."""
    plot: Path | None = None
    """Also draw it in this .png, .pdf or .svg file."""
    stiff: bool = False
    """Use the solver for stiff models."""
    rtol: float | None = None
    """The solver's relative tolerance."""
    max_steps: int | None = None
    """The solver's budget of steps."""

    def solver_options(self) -> dict[str, Any]:
        options = {"solver": "stiff" if self.stiff else None, "rtol": self.rtol, "max_steps": self.max_steps}
        return {name: value for name, value in options.items() if value is not None}

    def load(self, source: str, *other_inputs: Any, also_written: Path | None = None) -> "Model":
        """The model with `--set` applied, once the outputs are known to be writable."""
        from jaxepi.errors import blaming
        from jaxepi.loading import load
        from jaxepi.runtime import disk_cache

        if IS_OWN_PROCESS.is_set():
            disk_cache.enable()
        output.check_formats(self.out, self.plot)
        output.check_targets([self.out, self.plot, also_written], [source, *other_inputs])
        model = load(source)
        for name, text in assignments("--set", self.set).items():
            with blaming(f"--set {name}"):
                model = model.replace({name: numbers(text)})
        return model

    def report(
        self, document: Any, table: output.Table, show: Callable[[], None], draw: Callable[[Any], Any]
    ) -> None:
        """Print first, so that a failed write loses nothing. `draw` is given `jaxepi.plot`."""
        if self.json:
            print(output.json_text(document))
        else:
            show()
        if self.out is not None:
            output.write_out(self.out, document, table)
        if self.plot is not None:
            from jaxepi import plot

            plot.save(draw(plot), self.plot)


def assignments(flag: str, texts: Sequence[str]) -> dict[str, str]:
    for text in texts:
        if not all(part.strip() for part in text.partition("=")):
            raise InputError(f"{flag} {text}: expected a name, = and a value, as in beta=0.5.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts)}


def numbers(text: str) -> Any:
    """A number, `inf`, arithmetic such as 1/7, or a list of those in square brackets."""
    from jaxepi.model.files import expressions, syntax

    named = {name: float(name) for name in ("inf", "Inf", "infinity", "nan", "NaN")}

    def value(node: syntax.Node) -> Any:
        if node.kind == "list":
            return list(map(value, node.operands))
        expressions.check(node, named)
        return float(expressions.Scope(named | {"t": float("nan")}, {})(node))

    return value(syntax.parse(text))


def axis_values(text: str) -> Any:
    """`LOW:HIGH:COUNT`, the same with `:log`, or values between commas."""
    import numpy as np

    if ":" not in text:
        return numbers(text if text.startswith("[") else f"[{text}]")
    parts = text.removesuffix(":log").split(":")
    ends = list(map(numbers, parts))
    if len(ends) != 3 or not all(isinstance(x, float) and np.isfinite(x) for x in ends) or ends[2] % 1:
        raise InputError("expected LOW:HIGH:COUNT, LOW:HIGH:COUNT:log, or values between commas.")
    if not 1 <= ends[2] <= _MOST_VALUES:
        raise InputError(f"the count must be from 1 to the limit of {_MOST_VALUES:,}.")
    if text.endswith(":log") and min(ends[:2]) <= 0:
        raise InputError("a logarithmic axis needs positive ends.")
    return (np.geomspace if text.endswith(":log") else np.linspace)(ends[0], ends[1], int(ends[2]))
