"""Reading the values of `--set` and `--vary`."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from jaxepi.errors import InputError

if TYPE_CHECKING:
    import numpy as np

Numbers: TypeAlias = float | list["Numbers"]

# An axis is built at once, so a slip in its count must not exhaust the memory.
_MOST_VALUES = 1_000_000
_NAMED_NUMBERS = {name: float(name) for name in ("inf", "Inf", "infinity", "nan", "NaN")}


def assignments(flag: str, texts: Sequence[str]) -> dict[str, str]:
    """The text of each value by its name, from texts of the form `NAME=VALUE`."""
    values = {}
    for text in texts:
        # A label in brackets, such as >=65, may hold the sign too.
        match = re.fullmatch(r"((?:[^=\[]|\[[^\]]*\])*)=(.*)", text, re.DOTALL)
        name, value = match.groups() if match else ("", "")
        if not name.strip() or not value.strip():
            raise InputError(f"{flag} {text}: expected a name, = and a value, as in beta=0.5.")
        values[name.strip()] = value.strip()
    return values


def numbers(text: str) -> Numbers:
    """A number, `inf`, arithmetic such as 1/7, or a list of those in square brackets."""
    from jaxepi.model.files import expressions, syntax
    from jaxepi.model.files.arrays.vocabulary import Vocabulary

    def evaluate(node: syntax.Node) -> Numbers:
        if node.kind == "list":
            return [evaluate(operand) for operand in node.operands]
        expressions.check(node, _NAMED_NUMBERS)
        # Any expression may name the time, which has no value here.
        scope = expressions.Scope(_NAMED_NUMBERS | {"t": math.nan}, {})
        return float(scope(Vocabulary(frozenset(_NAMED_NUMBERS)).single(node, "it")))

    return evaluate(syntax.parse(text))


def axis_values(text: str) -> "Numbers | np.ndarray":
    """`LOW:HIGH:COUNT`, the same with `:log`, or values between commas."""
    if ":" in text:
        return _spaced_values(text)
    return numbers(text if text.startswith("[") else f"[{text}]")


def _spaced_values(text: str) -> "np.ndarray":
    import numpy as np

    parts = [numbers(part) for part in text.removesuffix(":log").split(":")]
    finite = [part for part in parts if isinstance(part, float) and math.isfinite(part)]
    if len(parts) != 3 or len(finite) != 3 or not finite[-1].is_integer():
        raise InputError("expected LOW:HIGH:COUNT, LOW:HIGH:COUNT:log, or values between commas.")
    low, high, count = finite
    if not 1 <= count <= _MOST_VALUES:
        raise InputError(f"the count must be from 1 to the limit of {_MOST_VALUES:,}.")
    if not text.endswith(":log"):
        return np.linspace(low, high, int(count))
    if min(low, high) <= 0:
        raise InputError("a logarithmic axis needs positive ends.")
    return np.geomspace(low, high, int(count))
