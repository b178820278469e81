"""Reading the values of options such as `--set` and `--vary`."""

import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from jaxepi.errors import InputError, blaming

if TYPE_CHECKING:
    import numpy as np

Numbers: TypeAlias = float | list["Numbers"]
_Value = TypeVar("_Value")

# An axis is built at once, so a slip in its count must not exhaust the memory.
_MOST_VALUES = 1_000_000
_NAMED_NUMBERS = {name: float(name) for name in ("inf", "Inf", "infinity", "nan", "NaN")}

# Few enough to read on a screen, and enough for a smooth curve. Each gives a round number of intervals.
POINTS_TO_PRINT = 11
POINTS_TO_SAVE = 1001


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
        return float(scope(Vocabulary(dict.fromkeys(_NAMED_NUMBERS)).single(node, "it")))

    return evaluate(syntax.parse(text))


def listed_names(texts: Sequence[str] | None) -> list[str]:
    """The names of a repeatable option that takes `A` or `A,B`. A comma within brackets is part of a name."""
    return [name.strip() for text in texts or () for name in re.split(r",(?![^\[]*\])", text)]


def saved_times(t0: float, t1: float, points: int) -> "np.ndarray":
    """From `--t0`, `--t1` and `--points`."""
    import numpy as np

    from jaxepi.solve.inputs import MOST_TIMES

    if not 2 <= points <= MOST_TIMES:
        raise InputError(f"--points must be from 2 to the limit of {MOST_TIMES:,}, not {points:,}.")
    if not -math.inf < t0 < t1 < math.inf:
        raise InputError(f"--t1 must be finite and later than --t0, but they are {t1:g} and {t0:g}.")
    return np.linspace(t0, t1, points)


def by_name(flag: str, texts: Sequence[str], read: Callable[[str], _Value]) -> dict[str, _Value]:
    """What `read` makes of each `NAME=VALUE`. A name may come only once."""
    values = {}
    for name, text in assignments(flag, texts).items():
        with blaming(f"{flag} {name}"):
            values[name] = read(text)
    if len(values) < len(texts):
        raise InputError(f"{flag} takes each name once.")
    return values


def range_ends(text: str, *, in_either_order: bool = False) -> tuple[float, float]:
    """`LOW:HIGH`."""
    parts = text.split(":")
    ends = [numbers(part) for part in parts] if len(parts) == 2 else []
    finite = sorted({end for end in ends if isinstance(end, float) and math.isfinite(end)})
    if len(finite) != 2:
        about_a_count = ", and no count" if len(parts) > 2 else ""
        raise InputError(f"expected LOW:HIGH, two finite numbers that differ{about_a_count}.")
    if ends != finite and not in_either_order:
        raise InputError("expected LOW:HIGH, with the lower first.")
    low, high = finite
    return low, high


def flat_axis(text: str) -> "np.ndarray":
    """`axis_values`, each of which must be one number."""
    import numpy as np

    values = axis_values(text)
    if isinstance(values, list) and not (values and all(isinstance(value, float) for value in values)):
        raise InputError("expected single numbers. For an array, vary one element, as in N[0]=1,2,5.")
    return np.asarray(values)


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
