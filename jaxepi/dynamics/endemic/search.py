"""Where shooting begins: at a guess, or where the model settles."""

from collections.abc import Iterator
from typing import NamedTuple, final

import numpy as np

from jaxepi.array_types import AnyArray
from jaxepi.dynamics.attractor import Attractor, are_traces, least_multiple, settle
from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.endemic.floquet import spectrum
from jaxepi.dynamics.endemic.returns import NO_RETURNS, Returns, returns_of
from jaxepi.dynamics.endemic.segments import PATH_POINTS, Path, follow
from jaxepi.dynamics.endemic.shooting import Loop, close, node_count
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.flow.advancing import LONGEST_MULTIPLE
from jaxepi.dynamics.return_maps import return_map, section_time
from jaxepi.errors import ComputationError
from jaxepi.solve.failures import failure
from jaxepi.solve.status import Status

# A simulation that is within this share of an attracting orbit is taken to be bound for it.
_NEAR = 0.01
# On one of a family of orbits, only the simulation knows where it stops.
_NEAR_NEUTRAL = 1e-6
# A rise that no damped swing about an orbit within `_NEAR` would reach.
_REBOUND = 100
# An orbit within this share of the guess is the one that was meant.
_MEANT = 0.1
# A look for returns doubles until it has seen so many: enough for a cycle of several turns, or for a guess.
_RETURNS_WHEN_SETTLED, _RETURNS_FROM_A_GUESS = 9, 4
_MOST_DOUBLINGS = 20
# A free cycle is first sought after this share of the budget. A long run drifts along a family of cycles.
_EARLY_LOOK = 1 / 64
# Newton's method needs few steps from where the model has settled, and may need many from a guess.
_FEW_ITERATIONS, _MANY_ITERATIONS = 8, 50


def from_guess(whole: Whole, x: np.ndarray, period: float | None) -> list[Loop]:
    """The orbits that shooting reaches from `x`, the nearest first."""

    def distance(loop: Loop) -> float:
        return np.abs((loop.nodes[0] - x) / peaks(np.vstack([loop.nodes, x]))).max()

    found: list[Loop] = []
    for length in _lengths(whole, x, period):
        for loop in _closed(whole, x, length, patient=True):
            if distance(loop) < _MEANT and loop.nodes.min() >= 0:
                return [loop]
            found.append(loop)
        if any(loop.is_free for loop in found):
            break
    return sorted(found, key=distance)


class _Length(NamedTuple):
    period: float
    is_free: bool


def _lengths(whole: Whole, x: np.ndarray, period: float | None) -> Iterator[_Length]:
    if period is not None:
        yield _Length(period, is_free=whole.forcing == "none")
        return
    if whole.period is not None:
        # With its forcing turned down to nothing, a model's orbit is its equilibrium.
        yield _Length(whole.period, is_free=False)
    returns, _ = returns_from(whole, x, _RETURNS_FROM_A_GUESS)
    # A close return after several turns means a cycle of several turns; otherwise the first will do.
    guessed = dict.fromkeys([*returns.records(_NEAR), *returns.records(np.inf)])
    if not guessed and whole.period is None:
        raise ComputationError(
            "The run from the guess never comes back near it, so there is no period to start from. "
            "Give a guess nearer to the cycle, and an estimate of its `period`."
        )
    yield from (_Length(length, is_free=True) for length in guessed)


@final
class Settled(NamedTuple):
    loop: Loop | None
    recent: np.ndarray
    """The last states of the simulation: once a period, if there is one."""


def settled(whole: Whole) -> Settled:
    """The orbit on which the model settles from its initial state.

    `settle` does the simulating. What it cannot close, such as a free cycle or a deep trough, is closed by
    shooting, and believed only if it attracts and the simulation has come close to it.
    """
    if whole.forcing == "none" and (early := _settled_within(whole, _EARLY_LOOK * whole.budget)).loop:
        return early
    return _settled_within(whole, whole.budget)


def _settled_within(whole: Whole, budget: float) -> Settled:
    with on_host():
        x0 = xp.asarray(whole.x0)
        motion = whole.motion.with_settings(max_steps=budget)
        attractor = settle(return_map(motion, x0), x0, xp.asarray(True))
    # A run that outlasts its budget has still come some way, but to no known phase of a forcing.
    is_usable = attractor.status == Status.STEP_BUDGET and whole.forcing == "none"
    if attractor.status != Status.OK and not is_usable:
        status = Status.BLOW_UP if attractor.status == Status.UNBOUNDED else attractor.status
        raise failure(status, "No periodic orbit, since the run from the initial state failed")
    latest = _at_period_start(whole, np.asarray(attractor.latest))
    if attractor.found and (loop := _found_loop(whole, attractor)) is not None:
        return Settled(loop, np.stack([latest, latest]))

    seen = np.asarray(attractor.sizes)
    if whole.forcing == "periodic":
        periods = whole.unit * np.arange(LONGEST_MULTIPLE + 1)
        recent = _sound(follow(whole, latest, whole.first_whole_period + periods)).xs
        gaps = np.abs((recent[1:] - latest) / seen).max(axis=1)
        # Between two outbreaks little seems to change, but the infected do not keep their size.
        rebounds = [_rebounds(recent[::lag]) for lag in range(1, len(recent))]
        returns = Returns(periods[1:], np.where(rebounds, np.inf, gaps))
    else:
        returns, recent = returns_from(whole, latest, _RETURNS_WHEN_SETTLED)
    for period in returns.records(5 * _NEAR):
        for loop in _closed(whole, latest, _Length(period, is_free=whole.forcing == "none"), patient=False):
            if _attracts(whole, loop, latest, seen):
                return Settled(loop, recent)
    return Settled(None, recent)


def _rebounds(xs: np.ndarray) -> bool:
    """Whether some positive state rises far above an earlier low, as none does near an attracting orbit."""
    lows = np.minimum.accumulate(xs, axis=0)
    return bool(((lows > 0) & (xs > _REBOUND * lows)).any())


def _at_period_start(whole: Whole, x: np.ndarray) -> np.ndarray:
    """From the phase at which `settle` samples a forced model."""
    if whole.forcing != "periodic":
        return x
    with on_host():
        section = float(section_time(whole.motion))
    return _sound(follow(whole, x, np.array([section, whole.first_whole_period + whole.unit]))).xs[-1]


def _found_loop(whole: Whole, attractor: Attractor) -> Loop | None:
    with on_host():
        x = np.where(are_traces(whole.motion, attractor), 0, attractor.x)
        length = _Length(least_multiple(whole.motion, attractor) * whole.unit, is_free=False)
    for loop in _closed(whole, _at_period_start(whole, x), length, patient=False):
        if (
            spectrum(whole, loop, _ever_present(whole, loop, attractor.latest), roughly=True).verdict
            != "unstable"
        ):
            return loop
    return None


def _sound(path: Path) -> Path:
    if path.status:
        raise failure(path.status, "No periodic orbit, since the run from the initial state failed")
    return path


def _ever_present(whole: Whole, loop: Loop, latest: AnyArray) -> np.ndarray:
    """States that were never there cannot lead the motion away, however they would grow."""
    return (whole.x0 != 0) | (np.asarray(latest) != 0) | loop.nodes.any(axis=0)


def _attracts(whole: Whole, loop: Loop, x: np.ndarray, seen: np.ndarray) -> bool:
    first = loop.nodes[0]
    is_positive = (loop.nodes > 0).all(axis=0)
    distance = (np.abs(first - x) / np.where(is_positive, first, seen)).max()
    if distance > _NEAR:
        return False
    verdict = spectrum(whole, loop, _ever_present(whole, loop, x), roughly=True).verdict
    return verdict == "stable" or (verdict == "neutral" and (loop.is_free or distance < _NEAR_NEUTRAL))


def _closed(whole: Whole, x: np.ndarray, length: _Length, *, patient: bool) -> Iterator[Loop]:
    """What each way of shooting from `x` gives."""
    count = node_count(whole)
    steady = Loop(np.tile(x, (count, 1)), whole.first_whole_period, length.period, length.is_free)
    path = follow(whole, x, steady.times)
    beginnings = [] if path.status else [steady._replace(nodes=path.xs[:-1])]
    # The path from a guess soon leaves a very unstable orbit, and then the guess alone is the better start.
    if patient and not length.is_free:
        beginnings += [steady, steady._replace(nodes=np.tile(x, (3 * count, 1)))]
    iterations = _MANY_ITERATIONS if patient else _FEW_ITERATIONS
    for beginning in beginnings:
        for interior in (True, False):
            loop = close(whole, beginning, interior=interior, iterations=iterations)
            if loop is not None and not (length.is_free and _is_point(whole, loop)):
                yield loop


def _is_point(whole: Whole, loop: Loop) -> bool:
    """Whether a cycle has shrunk to an equilibrium, or its period to nothing."""
    sizes = peaks(np.vstack([loop.nodes, whole.x0 * (loop.nodes <= 0)]))
    travel = loop.period * (np.abs(loop.shoot(whole).rates) / sizes).max()
    return bool(travel < max(1e-5, 1e3 * whole.rtol))


def returns_from(whole: Whole, x: np.ndarray, wanted: int) -> tuple[Returns, np.ndarray]:
    """Those of a model without forcing, from a path that is lengthened until it has enough; and that path."""
    returns, xs = NO_RETURNS, x[None]
    for doublings in range(_MOST_DOUBLINGS):
        ts = np.linspace(0, whole.unit * 2**doublings, PATH_POINTS)
        path = follow(whole, x, ts)
        reached = np.isfinite(path.xs).all(axis=1)
        if reached.sum() > 2:
            xs = path.xs[reached]
            returns = returns_of(ts[reached], xs)
        if path.status or len(returns.times) >= wanted or path.steps > whole.budget / 4:
            break
    return returns, xs
