"""`jaxepi orbit`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.documents import Document, Entry
from jaxepi.cli.options import DEFAULTS, Common, ModelName
from jaxepi.cli.remedies import spelt_as_options
from jaxepi.cli.results import blank_run, drawn_states, labels_document
from jaxepi.cli.terminal import print_notes, print_table
from jaxepi.cli.values import by_name, numbers
from jaxepi.errors import blaming

if TYPE_CHECKING:
    import numpy as np

    from jaxepi.model.base import State

# Elsewhere `period` is the model's own key, and keeps its spelling.
_SPELLINGS = {
    r"another `multiple` or `period`": "another --multiple or --period",
    r"`period` is an estimate": "--period is an estimate",
    r"estimate of its `period`": "estimate of its period with --period",
    r"the `state` of the orbit": "the start of the orbit",
    r"see lyapunov_exponent": "see jaxepi bifurcation, or jaxepi simulate",
    r"Give `multiple`": "Give --multiple in place of --period",
    r"to take a multiple of\.": "to take a multiple of. Leave out --multiple.",
    r"`guess`": "--guess",
    r"^(guess|multiple|period|points) (?=must|holds)": r"--\1 ",
    r"allow_negative=True": "--allow-negative",
}
# The rest are the quickest to fade, and decide nothing.
_MOST_MULTIPLIERS_PRINTED = 10


def orbit(
    model: ModelName,
    /,
    *,
    guess: list[str] | None = None,
    multiple: int | None = None,
    period: float | None = None,
    points: int = 401,
    allow_negative: bool = False,
    state: list[str] | None = None,
    log: bool = False,
    common: Common = DEFAULTS,
) -> None:
    """Find the cycle on which a model settles, or one near a guess, and whether it is stable.

    Args:
        guess: STATE=VALUE gives a state near the orbit, at the start of a period. Repeatable.
        multiple: The orbit's period, in periods of the forcing. By default it is found, or with --guess 1.
        period: For a model without forcing, an estimate of the cycle's period to go with --guess.
        points: How many even times to save.
        allow_negative: Accept an orbit with a negative state, where states are not populations.
        state: Draw only this state, or this element of one. As A or A,B. Repeatable.
        log: Draw on a logarithmic scale.
    """
    from jaxepi.runtime.progress import elapsed_time
    from jaxepi.solve.results import columns

    loaded = common.load(model)
    drawn = drawn_states(blank_run(loaded, ()), state, has_plot=bool(common.plot))
    with spelt_as_options(_SPELLINGS), elapsed_time("Searching for an orbit"):
        found = je.periodic_orbit(
            loaded,
            _guessed(loaded, guess) if guess else None,
            multiple=multiple,
            period=period,
            points=points,
            allow_negative=allow_negative,
            **common.solver_options(),
        )
    common.report(
        document=_document(found) | labels_document(loaded, found.run.names),
        table={"t": found.t} | columns(found.run, 1),
        show=lambda: _show(found),
        draw=lambda: je.plot.series(found.run, loaded, drawn if state else None, log=log),
    )


def _guessed(model: "je.Model", guess: Sequence[str]) -> "State":
    """Through the initial state, so that an element can be named as with --set."""
    for name, value in by_name("--guess", guess, numbers).items():
        with blaming(f"--guess {name}"):
            model = model.replace({f"initial.{name.removeprefix('initial.')}": value})
    return model.initial_state


def _document(found: "je.PeriodicOrbit") -> dict[str, Document]:
    return {
        "period": found.period,
        "multiple": found.multiple,
        "verdict": found.verdict,
        "state": found.state,
        "multipliers": _parts(found.multipliers),
        "exponents": _parts(found.exponents),
        "trivial": found.trivial,
        "t": found.t,
        "states": {name: found[name] for name in found.run},
        "notes": found.notes,
    }


def _parts(values: "np.ndarray") -> dict[str, "np.ndarray"]:
    import numpy as np

    return {"real": np.real(values), "imag": np.imag(values)}


def _show(found: "je.PeriodicOrbit") -> None:
    from jaxepi.solve.results import columns

    lines: dict[str, Entry] = {"verdict": found.verdict, "period": found.period}
    if found.multiple is not None:
        lines["periods of the forcing"] = found.multiple
    print_table({"name": list(lines), "value": list(lines.values())}, header=False)
    print()
    states = columns(found.run, 1)
    print_table(
        {
            "state": list(states),
            "start": [y[0] for y in states.values()],
            "least saved": [y.min() for y in states.values()],
            "greatest saved": [y.max() for y in states.values()],
        }
    )
    print()
    largest = found.multipliers[:_MOST_MULTIPLIERS_PRINTED]
    print_table(
        {
            "multiplier's size": abs(largest),
            **_parts(largest),
            "trivial": found.trivial[: len(largest)],
        }
    )
    notes = list(found.notes)
    if len(largest) < len(found.multipliers):
        notes.append(f"These are the largest of {len(found.multipliers):,} multipliers. --json gives all.")
    print_notes(notes)
