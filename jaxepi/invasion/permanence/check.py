"""A numerical check of permanence and attractivity."""

from collections.abc import Mapping
from typing import NamedTuple, Unpack

import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.roles import declared_infected
from jaxepi.errors import JaxepiError, require_seed, require_whole, warn
from jaxepi.invasion.permanence import fates as fate
from jaxepi.invasion.permanence.result import Permanence
from jaxepi.invasion.permanence.starts import drawn_starts, given_starts
from jaxepi.invasion.permanence.watching import watch
from jaxepi.invasion.threshold import Threshold, threshold
from jaxepi.model.base import Model
from jaxepi.runtime.progress import progress_bar
from jaxepi.solve.failures import failure
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.settings import make_settings
from jaxepi.solve.status import Status

# Solutions within this share of a state's size have come together.
_TOGETHER = 1e-4
# A spread that fell below this share of itself in the last window may yet close.
_STILL_CLOSING = 0.1
# Means and peaks that differ by less than this share of the spread are those of one attractor.
_ONE_ATTRACTOR = 0.05
# Each start keeps some 25 kB for each state.
_MOST_STARTS = 100_000


@with_solver_options
def permanence(
    model: Model,
    starts: int | Mapping[str, Numbers] = 32,
    *,
    seed: int = 0,
    duration: float | None = None,
    with_threshold: bool = True,
    progress: bool = False,
    **options: Unpack[SolverOptions],
) -> Permanence:
    """Run many starts, to see whether each state persists and whether the solutions come together.

    Args:
        starts: How many to draw; they are positive, and keep the model's conserved totals. Or your
            own, as an array for each state that varies.
        duration: How long to run. By default, until every fate is clear or the steps run out.
        with_threshold: Whether to compute the threshold too, to compare with what the disease does.
        progress: Whether to show a bar on standard error.
        max_steps: Raising it lengthens an undecided run.
    """
    whole = Whole(model, make_settings(options, budget_grows=True), with_counters=True)
    infected = whole.layout.mask(declared_infected(model))
    judged = ~whole.layout.mask(whole.counters)
    if isinstance(starts, Mapping):
        xs = given_starts(whole, starts)
    else:
        xs = _drawn(whole, infected, starts, seed, duration)
    with progress_bar("permanence" if progress else None, 100) as advance:
        ending = fate.follow_to_the_end(whole, xs, duration, advance)
    notes = [f"This is evidence from {len(xs):,} starts up to t = {ending.duration:.6g}, not proof."]
    notes += whole.notes + _failure_notes(ending.window.status)

    invasion = None
    if with_threshold and infected.any():
        try:
            invasion = threshold(model, **options | {"rtol": None})
        except JaxepiError as error:
            notes.append(str(error))
    if invasion is not None and invasion.verdict == "invades":
        is_lost = _lost_in_troughs(ending, xs, infected, hosts=judged & ~infected)
        if is_lost.any():
            ending = ending._replace(fates=np.where(is_lost, fate.UNDECIDED, ending.fates))
            notes.append("From some starts the infected fell below floating point, although they can invade.")
    disease = _disease(ending.fates[:, infected], invasion)
    if disease.persists_below_threshold:
        notes.append(
            "A few infected cannot invade (R0 < 1), yet the disease persists "
            f"from {disease.survivors:,} starts."
        )
    if (unsure := judged & (ending.fates == fate.UNDECIDED).any(axis=0)).any():
        notes.append(f"Still changing at the end: {whole.listed(unsure)}. Raise duration and max_steps.")
    attraction = _attraction(ending, judged, peaks(np.nan_to_num(xs)))

    def by_state(table: np.ndarray) -> dict[str, np.ndarray]:
        return {name: y for name, y in whole.split(table).items() if name not in whole.counters}

    return Permanence(
        permanent=_is_permanent(ending.fates[:, judged]),
        attractive=attraction.attractive,
        disease=disease.fate,
        persists_below_threshold=disease.persists_below_threshold,
        spread=attraction.spread,
        duration=ending.duration,
        notes=(*notes, *attraction.notes),
        threshold=invasion,
        starts=whole.split(xs),
        fates=by_state(ending.fates),
        lower=by_state(ending.window.lower),
        upper=by_state(ending.window.upper),
        _labels=whole.layout.of_axes,
    )


def _drawn(whole: Whole, infected: np.ndarray, count: int, seed: int, duration: float | None) -> np.ndarray:
    """Random starts, whose sizes come from the model's own run."""
    count = require_whole("starts", count, 2, _MOST_STARTS)
    seed = require_seed(seed)
    start, end = next(whole.windows(duration, fate.FIRST_WINDOW))
    # As many copies as there are starts, so that this run shares their compilation.
    own = watch(whole, np.tile(whole.x0, (count, 1)), start, end)
    seen = np.abs(whole.x0) if own.status[0] else np.maximum(own.upper[0], -own.lower[0])
    return drawn_starts(whole, seen, infected, count, seed)


def _failure_notes(status: np.ndarray) -> list[str]:
    if status.all():
        raise failure(status[0], "The run from every start failed")
    if not status.any():
        return []
    note = f"{np.count_nonzero(status):,} of {len(status):,} starts failed: {Status(status.max()).reason}."
    warn(note)
    return [note]


def _lost_in_troughs(
    ending: fate.Ending, xs: np.ndarray, infected: np.ndarray, hosts: np.ndarray
) -> np.ndarray:
    """Infected that could invade, beside hosts that are all there, can only have underflowed."""
    hosts_live = (ending.fates[:, hosts] == fate.PERSISTS).all(axis=1, keepdims=True)
    all_died = (ending.fates[:, infected] == fate.DIES_OUT).all(axis=1, keepdims=True)
    return (ending.window.last == 0) & (xs > 0) & infected & hosts_live & all_died


def _is_permanent(fates: np.ndarray) -> bool | None:
    if np.isin(fates, (fate.DIES_OUT, fate.UNBOUNDED, fate.NEGATIVE)).any():
        return False
    return True if (fates == fate.PERSISTS).all() else None


class _Disease(NamedTuple):
    fate: str | None
    survivors: int
    """From how many starts it persists."""
    persists_below_threshold: bool | None


def _disease(fates: np.ndarray, invasion: Threshold | None) -> _Disease:
    if not fates.size:
        return _Disease(fate=None, survivors=0, persists_below_threshold=None)
    persists = (fates == fate.PERSISTS).any(axis=1)
    dies = (fates == fate.DIES_OUT).all(axis=1)
    if persists.any() and dies.any():
        outcome = "depends on the start"
    elif persists.all():
        outcome = fate.PERSISTS
    else:
        outcome = fate.DIES_OUT if dies.all() else fate.UNDECIDED

    verdict = None if invasion is None else invasion.verdict
    below = None
    if verdict == "invades" or outcome == fate.DIES_OUT:
        below = False
    elif verdict == "cannot invade" and persists.any():
        below = True
    return _Disease(fate=outcome, survivors=int(persists.sum()), persists_below_threshold=below)


class _Attraction(NamedTuple):
    attractive: bool | None
    spread: float
    notes: tuple[str, ...] = ()


def _attraction(ending: fate.Ending, judged: np.ndarray, first_sizes: np.ndarray) -> _Attraction:
    now = ending.window
    ok = now.status == Status.OK
    fates = ending.fates[ok]
    # A state that lasts is judged against its own size, and one that fades against where it began.
    lasts = ~(fates == fate.DIES_OUT).all(axis=0)
    sizes = np.where(lasts, peaks(np.vstack([now.upper[ok], now.lower[ok]])), first_sizes)

    def spread_of(values: np.ndarray) -> float:
        return float((np.ptp(values[ok], axis=0) / sizes)[judged].max())

    spread = spread_of(now.last)
    if spread <= _TOGETHER:
        return _Attraction(True if ok.all() and len(ok) > 1 else None, spread)
    if (fates[:, judged] == fate.UNDECIDED).any() or spread < _STILL_CLOSING * spread_of(ending.earlier.last):
        return _Attraction(None, spread)
    if max(spread_of(now.levels.mean(axis=1)), spread_of(now.upper)) < _ONE_ATTRACTOR * spread:
        note = (
            "The solutions stay apart, but share their means and peaks: one attractor, in differing phases."
        )
        return _Attraction(False, spread, (note,))
    return _Attraction(False, spread)
