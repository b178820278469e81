"""`continuation`, from its arguments to its result."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.dynamics.continuation.exploring import seeds
from jaxepi.dynamics.continuation.exploring.atlas import Atlas
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point
from jaxepi.dynamics.continuation.span import Span
from jaxepi.dynamics.endemic.orbit import PeriodicOrbit
from jaxepi.dynamics.endemic.whole import checked_roles
from jaxepi.errors import InputError, require_positive, require_whole, warn
from jaxepi.invasion.continuation import caveats
from jaxepi.invasion.continuation.onset import onset_of
from jaxepi.invasion.continuation.result import Continuation
from jaxepi.invasion.continuation.tabulating import tabulate
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.numbers import as_host_floats
from jaxepi.runtime.progress import progress_bar
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.settings import EXACT_RTOL, make_settings

# Past these a count is a slip of the keyboard. Each doubling doubles the work.
_FEWEST_STEPS, _MOST_STEPS, _MOST_DOUBLINGS = 4, 10_000, 6
# The ends of a range differ by at least this share of their size, or its steps would be lost in the errors.
_NARROWEST = 1e-5
# With a coarser tolerance the solver's error would pass for events.
_COARSEST_RTOL = 1e-7


@with_solver_options
def continuation(
    model: Model,
    parameters: Mapping[str, Numbers],
    *,
    start: PeriodicOrbit | None = None,
    steps: int = 32,
    doublings: int = 2,
    time_limit: float = 180,
    progress: bool = False,
    **options: Unpack[SolverOptions],
) -> Continuation:
    """The equilibria and periodic orbits along one parameter, with their stability and their bifurcations.

    Args:
        parameters: One name with the two ends of its range, such as `{"beta": (1, 10)}`.
        start: An orbit of this model, from `periodic_orbit`, whose branch is to be followed too.
        steps: A branch takes at least this many to cross the range, and more where it bends.
        doublings: How many period doublings in a row to follow.
        time_limit: The seconds after which no more is followed. The result is then not `complete`.
        rtol: Each step's relative error in each state: 1e-10, and at most 1e-7.
    """
    checked_roles(model)
    name, span = _checked_range(model, parameters)
    steps = require_whole("steps", steps, _FEWEST_STEPS, _MOST_STEPS)
    doublings = require_whole("doublings", doublings, 0, _MOST_DOUBLINGS)
    time_limit = require_positive("time_limit", time_limit)
    settings = make_settings(options, rtol=EXACT_RTOL)
    if settings.rtol.dtype != np.float64:
        raise InputError("Continuation needs double precision. Turn JAX_ENABLE_X64 on.")
    if settings.rtol > _COARSEST_RTOL:
        raise InputError(
            f"Continuation needs an rtol of {_COARSEST_RTOL:g} or less, to tell events from errors."
        )

    # The bar counts hundredths, since branches are found as the work goes on.
    with progress_bar("continuation" if progress else None, total=100) as advance:
        family = Family(model, name, span, settings)
        atlas = Atlas(family, steps, doublings, time_limit)
        shown = 0
        for share in atlas.explore(_given(family, start)):
            advance(int(100 * share) - shown)
            shown = int(100 * share)
        tables = tabulate(atlas)
        if not tables.branches:
            raise caveats.nothing_found(atlas)
        onset = onset_of(atlas, options)
    doubts = list(dict.fromkeys(caveats.doubts(atlas)))
    if doubts:
        warn(f"Events may be missing. {doubts[0]}" + " See the notes for more." * (len(doubts) > 1))
    return Continuation(
        parameter=name,
        events=tables.events,
        branches=tables.branches,
        direction=onset.direction,
        persists_to=onset.persists_to,
        persists_to_r0=onset.r0,
        complete=not doubts,
        notes=tuple(dict.fromkeys([*onset.notes, *doubts, *caveats.remarks(atlas)])),
        _layout=family.typical.layout,
        _infected=family.infected_names,
    )


def _checked_range(model: Model, parameters: Mapping[str, Numbers]) -> tuple[str, Span]:
    if not isinstance(parameters, Mapping) or len(parameters) != 1:
        raise InputError('A continuation runs along one parameter. Give its range, as in {"beta": (1, 10)}.')
    ((name, given),) = parameters.items()
    name = str(name)
    access.require_one_number(model, name)
    ends = as_host_floats(given, f"The range of {name!r}")
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise InputError(f"The range of {name!r} must be its two ends, both finite, not {given!r:.60}.")
    span = Span(float(ends.min()), float(ends.max()))
    if span.width <= _NARROWEST * np.abs(ends).max():
        raise InputError(
            f"The ends of the range of {name!r} must differ by over {_NARROWEST:g} of their size."
        )
    return name, span


def _given(family: Family, orbit: PeriodicOrbit | None) -> list[Point]:
    if orbit is None:
        return []
    if not isinstance(orbit, PeriodicOrbit):
        raise InputError(f"start must be the result of periodic_orbit, not {type(orbit).__name__}.")
    value = float(family.model.get(family.name))
    if not family.span.holds(value):
        raise InputError(
            f"start is an orbit at the model's own {family.place(value)}. Give a range that holds it."
        )
    x = family.at(value).vector(orbit.state, "start")
    free_period = orbit.period if orbit.multiple is None else None
    found = []
    if family.is_forced == (free_period is None):
        found = seeds.through(family, value, x, float(orbit.t[0]), orbit.multiple or 1, free_period)
    if not found:
        raise InputError(
            f"start is no orbit of this model at {family.place(value)}. Pass the model that gave it."
        )
    return found
