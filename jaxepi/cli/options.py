"""The options that commands share, and what they do."""

import contextlib
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict, TypeVar, final

from cyclopts import Parameter

import jaxepi as je
from jaxepi.cli.documents import Document, Table, json_text
from jaxepi.cli.output import check_formats, check_targets, write_out
from jaxepi.cli.values import Numbers, assignments, listed_names, numbers
from jaxepi.errors import blaming

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Set for a process that is the command alone, and so holds no user's Python unless MODEL names some.
IS_OWN_PROCESS = threading.Event()

_Loaded = TypeVar("_Loaded", bound="je.Model | je.PetabProblem")

ModelName = Annotated[
    str, Parameter(help="A model file, an SBML file, file.py:name, or a scenario from `jaxepi list`.")
]


class _GivenOptions(TypedDict, total=False):
    """Those of the solver's options that every command has."""

    solver: Literal["stiff"]
    rtol: float
    atol: float
    max_steps: int
    longest_step: float


@final
@Parameter(name="*")  # each field is an option of its own: --json, and not --common.json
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
    atol: float = 0
    """An error that is always allowed, for a state that hovers at zero."""
    max_steps: int | None = None
    """The solver's budget of steps."""
    longest_step: float | None = None
    """The longest step, for forcing with features under 1/10,000 of the period or the run."""

    def solver_options(self) -> _GivenOptions:
        """Only those that were given, so that each function keeps its own defaults."""
        options: _GivenOptions = {}
        if self.stiff:
            options["solver"] = "stiff"
        if self.rtol is not None:
            options["rtol"] = self.rtol
        if self.atol:
            options["atol"] = self.atol
        if self.max_steps is not None:
            options["max_steps"] = self.max_steps
        if self.longest_step is not None:
            options["longest_step"] = self.longest_step
        return options

    def load(self, source: str) -> "je.Model":
        """The model with `--set` applied, once the outputs are known to be writable."""
        return self.changed(self.load_as_written(source))

    def load_as_written(
        self, source: str, *other_inputs: Path, also_written: Path | None = None
    ) -> "je.Model":
        from jaxepi.loading import load
        from jaxepi.python_files import python_reference

        python = python_reference(source)
        # The cache's keys do not cover a user's Python, or what that imports.
        self.prepare(
            [python.path if python else source, *other_inputs], also_written, may_cache=python is None
        )
        # What a Python file prints is no part of the result.
        with contextlib.redirect_stdout(sys.stderr):
            return load(source)

    def prepare(
        self, inputs: Sequence[str | Path], also_written: Path | None = None, may_cache: bool = True
    ) -> None:
        """Check that the outputs can be written, and turn the cache on."""
        from jaxepi.runtime.cache import disk_cache

        if IS_OWN_PROCESS.is_set() and may_cache:
            disk_cache.enable()
        check_formats(self.out, self.plot)
        check_targets([self.out, self.plot, also_written], inputs)

    def changes(self) -> dict[str, Numbers]:
        """What `--set` gives."""
        found = {}
        for name, text in assignments("--set", self.set).items():
            with blaming(f"--set {name}"):
                found[name] = numbers(text)
        return found

    def changed(self, loaded: _Loaded) -> _Loaded:
        for name, value in self.changes().items():
            with blaming(f"--set {name}"):
                loaded = loaded.replace({name: value})
        return loaded

    def report(
        self,
        *,
        document: Document,
        table: Table,
        show: Callable[[], None],
        draw: Callable[[], "Axes"] | None = None,
    ) -> None:
        """Give a result in the forms that were asked for. Print first, so that a failed write loses nothing.

        Args:
            document: What --json prints, and --out writes as JSON.
            table: What --out writes as CSV or TSV.
            show: Prints the result for a reader, without --json.
            draw: Draws it, with --plot.
        """
        if self.json:
            print(json_text(document))
        else:
            show()
        if self.out is not None:
            write_out(self.out, document, table)
        if self.plot is not None and draw is not None:
            je.plot.save(draw(), self.plot)


DEFAULTS = Common()


class _GivenInvaders(TypedDict, total=False):
    infected: list[str]
    new_infections: dict[str, str]


@final
@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Invaders:
    infected: list[str] | None = None
    """The invading states, as A or A,B, in place of the model's. Repeatable."""
    new_infections: list[str] | None = None
    """STATE=EXPRESSION gives one's new infections or births, in place of the model's. Repeatable."""

    def options(self) -> _GivenInvaders:
        options: _GivenInvaders = {}
        if self.infected is not None:
            options["infected"] = listed_names(self.infected)
        if self.new_infections is not None:
            options["new_infections"] = assignments("--new-infections", self.new_infections)
        return options


MODELS_OWN = Invaders()
