"""The library's remedies name its own arguments. A command spells them as its options."""

import functools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from jaxepi.cli.terminal import printable
from jaxepi.errors import ComputationError, InputError

# Arguments that are spelt alike in every command that takes them.
_OPTIONS = {
    r"posterior=fit\.posterior\(\)": "--posterior",
    'solver="stiff"': "--stiff",
    "max_steps": "--max-steps",
    "longest_step": "--longest-step",
    "atol": "--atol",
    "rtol": "--rtol",
    "own_start=True": "--own-start",
    "time_limit": "--time-limit",
    "`doublings`": "--doublings",
    "seed(?= must)": "--seed",
}
_AS_WHOLE_WORDS = {rf"(?<![\w'-]){remedy}(?![\w'])": option for remedy, option in _OPTIONS.items()}
# What the JSON and the files call it, where a result in Python has `ok` and `reasons`.
STATUS_SPELLINGS = {r"see `ok` and `reasons`": "see the status of each, in --json or --out"}


def for_the_shell(message: str) -> str:
    """Any command's error or warning, as it is printed."""
    return _respelt(_AS_WHOLE_WORDS, printable(message))


@contextmanager
def spelt_as_options(spellings: Mapping[str, str]) -> Iterator[Callable[[str], str]]:
    """Apply one command's own spellings to the errors and warnings that arise inside.

    It yields the function that does so, for any other text.
    """
    respelt = functools.partial(_respelt, spellings)
    show = warnings.showwarning
    warnings.showwarning = lambda message, *rest, **named: show(respelt(message), *rest, **named)
    try:
        yield respelt
    except InputError as error:
        raise InputError(respelt(error)) from None
    except ComputationError as error:
        raise ComputationError(respelt(error)) from None
    finally:
        warnings.showwarning = show


def _respelt(spellings: Mapping[str, str], original: Exception | str) -> str:
    """Each regular expression is replaced in turn."""
    message = str(original)
    for remedy, option in spellings.items():
        message = re.sub(remedy, option, message)
    return message
