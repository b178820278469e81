"""The library's remedies name its own arguments. A command spells them as its options."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from jaxepi.errors import ComputationError, InputError

# What the JSON and the files call it, where a result in Python has `ok` and `reasons`.
STATUS_SPELLINGS = {r"see `ok` and `reasons`": "see the status of each, in --json or --out"}


@contextmanager
def spelt_as_options(spellings: Mapping[str, str]) -> Iterator[Callable[[str], str]]:
    """Replace each regular expression, in turn, in the errors and warnings that arise inside.

    It yields the function that does so, for any other text.
    """

    def respelt(original: Exception | str) -> str:
        message = str(original)
        for remedy, option in spellings.items():
            message = re.sub(remedy, option, message)
        return message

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
