"""`jaxepi outbreak`."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.terminal import print_notes, print_table
from jaxepi.cli.values import Numbers, assignments, axis_values, listed_names, numbers
from jaxepi.errors import InputError, blaming

if TYPE_CHECKING:
    import numpy as np

# Either would pass for arithmetic.
_RANGE_OR_DATE = re.compile(r"[\d.]+(-[\d.]+)+|\d\d?/\d\d?/\d{4}|\d{4}/\d\d?/\d\d?")
_NAME_ALONE = re.compile(r"(?:\[[^\]]*\]|[^=])+")


def outbreak(
    model: ModelName,
    /,
    *,
    introduce: list[str] | None = None,
    at: str | None = None,
    individuals: list[str] | None = None,
    invaders: Invaders = MODELS_OWN,
    common: Common = DEFAULTS,
) -> None:
    """Compute the probability of a major outbreak, by the time at which the infected are introduced.

    Args:
        introduce: Who arrives: I for one individual, or E=2,I=1 for several together. Repeatable.
        at: The times, between commas or as LOW:HIGH:COUNT. By default they span one period.
        individuals: STATE=NUMBER says how many individuals make one unit of an infected state. Repeatable.
    """
    import numpy as np

    loaded = common.load(model)
    with blaming("--at"):
        times = None if at is None else _times(at)
    result = je.outbreak(
        loaded,
        None if introduce is None else _counts(introduce),
        times,
        individuals=None if individuals is None else _numbers("--individuals", listed_names(individuals)),
        progress=True,
        **invaders.options(),
        **common.solver_options(),
    )
    table = {"t": np.asarray(result.t).tolist(), "probability": np.asarray(result.probability).tolist()}
    by_state = {name: np.asarray(values).tolist() for name, values in result.by_state.items()}
    notes = result.notes

    def show() -> None:
        print_table(table)
        print_notes(notes)

    common.report(
        document={**table, "introduced": result.introduced, "by_state": by_state, "notes": notes},
        table=table,
        show=show,
        draw=lambda: je.plot.outbreak(result),
    )


def _times(text: str) -> "Numbers | np.ndarray":
    for entry in text.split(","):
        if _RANGE_OR_DATE.fullmatch(entry.strip()):
            raise InputError(f"{entry} looks like a date or a range. Give model times, or LOW:HIGH:COUNT.")
    return axis_values(text)


def _counts(texts: Sequence[str]) -> dict[str, float]:
    entries = [f"{entry}=1" if _NAME_ALONE.fullmatch(entry) else entry for entry in listed_names(texts)]
    return _numbers("--introduce", entries)


def _numbers(flag: str, entries: Sequence[str]) -> dict[str, float]:
    found = {}
    for entry in entries:
        ((name, text),) = assignments(flag, [entry]).items()
        with blaming(f"{flag} {name}"):
            if name in found:
                raise InputError(f"it is given twice. Give it once, as in {name}=2.")
            if not isinstance(value := numbers(text), float):
                raise InputError("expected one number. Name each group that has its own.")
        found[name] = value
    return found
