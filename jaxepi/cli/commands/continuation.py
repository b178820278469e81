"""`jaxepi continuation`."""

import dataclasses

import jaxepi as je
from jaxepi.cli.options import DEFAULTS, Common, ModelName
from jaxepi.cli.terminal import print_notes, print_table
from jaxepi.cli.values import assignments, range_ends
from jaxepi.errors import InputError, blaming


def continuation(
    model: ModelName,
    /,
    *,
    vary: list[str],
    steps: int = 32,
    doublings: int = 2,
    time_limit: float = 180,
    state: str | None = None,
    common: Common = DEFAULTS,
) -> None:
    """Follow equilibria and periodic orbits along a parameter, and locate their bifurcations.

    Args:
        vary: The parameter and its range, as NAME=LOW:HIGH.
        steps: A branch takes at least this many to cross the range.
        doublings: How many period doublings in a row to follow.
        time_limit: The seconds after which no more is followed.
        state: The state that --plot draws.
    """
    from jaxepi.dynamics.flow.layout import layout_of
    from jaxepi.dynamics.roles import find_roles
    from jaxepi.invasion.continuation.result import checked_element, table_of

    if len(vary) != 1:
        raise InputError("A continuation runs along one parameter, so give --vary once.")
    loaded = common.load(model)
    try:
        ((name, text),) = assignments("--vary", vary).items()
    except InputError:
        raise InputError(f"--vary {vary[0]}: expected NAME=LOW:HIGH, as in beta=0.1:0.5.") from None
    with blaming(f"--vary {name}"):
        ends = range_ends(text, in_either_order=True)
    if state is not None:
        with blaming("--state"):
            checked_element(layout_of(loaded).part(find_roles(loaded).residents), state)
    result = je.continuation(
        loaded,
        {name: ends},
        steps=steps,
        doublings=doublings,
        time_limit=time_limit,
        progress=True,
        **common.solver_options(),
    )
    common.report(
        document={
            "parameter": result.parameter,
            "events": [dataclasses.asdict(event) for event in result.events],
            "direction": result.direction,
            "persists_to": result.persists_to,
            "persists_to_r0": result.persists_to_r0,
            "complete": result.complete,
            "notes": result.notes,
            "branches": {name: dataclasses.asdict(branch) for name, branch in result.branches.items()},
        },
        table=table_of(result),
        show=lambda: _show(result),
        draw=lambda: je.plot.continuation(result, state),
    )


def _show(result: "je.Continuation") -> None:
    events = result.events
    if events:
        print_table(
            {
                "value": [event.value for event in events],
                "event": [event.kind for event in events],
                "branch": [event.branch for event in events],
                "direction": [event.direction or "-" for event in events],
                "stable": ["yes" if event.stable else "no" for event in events],
            }
        )
    else:
        print(f"No events on the branches found: {'; '.join(result.branches)}.")
    print_notes(result.notes)
