"""What jaxepi raises, and the pieces that its messages share."""

import difflib
import importlib
import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TypeGuard

_MOST_NAMES_LISTED = 30
# Matching takes time quadratic in the length, and a name may come from any file.
_LONGEST_NAME_MATCHED = 100
# equinox wraps the methods of a module.
_NOT_THE_USERS = ("jaxepi", "equinox")
# A seed is stored as a signed 64-bit integer.
_LARGEST_SEED = 2**63 - 1


class JaxepiError(Exception):
    """The base of every error that jaxepi raises on purpose."""


class InputError(JaxepiError, ValueError):
    """A model, file or argument is at fault. The command exits with status 2."""


class ComputationError(JaxepiError, RuntimeError):
    """The input was valid but no trustworthy answer was reached. The command exits with status 1."""


class JaxepiWarning(UserWarning):
    """A result stands, with a caveat that its user should read."""


def warn(message: str, kind: type[JaxepiWarning] = JaxepiWarning) -> None:
    """Give a `JaxepiWarning` that points at the user's line, however deep inside jaxepi it arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put the file or the key at fault in front of any message raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = [str(option) for option in known]
    folded = {option.casefold(): option for option in names}
    if close := difflib.get_close_matches(str(name)[:_LONGEST_NAME_MATCHED].casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There are none to choose from."
    ending = ", ..." if len(names) > _MOST_NAMES_LISTED else "."
    return f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}{ending}"


def is_number(value: object) -> TypeGuard[float]:
    """Whether it is one real number, of Python, NumPy or JAX. True and false are not."""
    if isinstance(value, numbers.Real):
        return not isinstance(value, bool)
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return getattr(value, "shape", None) == () and kind in ("i", "u", "f")


def require_positive(name: str, value: object) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r:.60}.")
    return float(value)


def require_whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        allowed = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r:.60}.")
    return int(value)


def require_seed(seed: object) -> int:
    return require_whole("seed", seed, 0, _LARGEST_SEED)


def require_seconds(time_limit: object) -> float:
    if not is_number(time_limit) or not time_limit > 0:
        raise InputError(f"time_limit must be a number of seconds above zero, not {time_limit!r:.60}.")
    return float(time_limit)


def require_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except Exception as error:  # A release that does not suit its neighbours may raise anything.
        package = module.partition(".")[0]
        is_not_found = isinstance(error, ModuleNotFoundError) and error.name == package
        is_blocked = package in sys.modules and sys.modules[package] is None
        if is_not_found or is_blocked:
            raise InputError(
                f"This needs {module}, which comes with the {extra!r} extra. "
                f'Install it with: pip install "jaxepi[{extra}]" (in a clone: pip install ".[{extra}]")'
            ) from error
        raise InputError(
            f"{package} is installed, but importing it fails with {type(error).__name__}: {error}. "
            f"It may not suit the other packages here. Try: pip install --upgrade {package}"
        ) from error
