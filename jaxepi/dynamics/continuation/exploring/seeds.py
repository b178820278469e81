"""Solutions from which to begin: where the model settles, and what Newton's method finds amid its motion."""

from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.attractor import are_traces, least_multiple, settle
from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.continuation.endings import SLIGHT, swing
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point
from jaxepi.dynamics.continuation.nodes import NODES_IN_A_CYCLE, NODES_IN_A_PERIOD, clear_phase, found_from
from jaxepi.dynamics.continuation.solutions import Solution, loop_of
from jaxepi.dynamics.continuation.stability import modes_of
from jaxepi.dynamics.endemic.search import returns_from
from jaxepi.dynamics.endemic.segments import PATH_POINTS, follow
from jaxepi.dynamics.endemic.weights import with_totals
from jaxepi.dynamics.endemic.whole import Whole
from jaxepi.dynamics.return_maps import SteadyMap, return_map, section_time
from jaxepi.solve.status import Status

# A run need only come near a solution, so it gets this share of the budget of steps.
_BUDGET_SHARE = 0.25
# Motion that has not settled is averaged over so many periods, or over this share of its time so far.
_PERIODS_AVERAGED, _SHARE_AVERAGED = 24, 0.25
# In a heavy outbreak the infected together are this share of the largest state.
_HEAVY_SHARE = 0.5
# Without infected, other starts are this many times greater and smaller than the model's own.
_OTHER_SCALE = 30
# A population that starts empty is given this share of the largest, so that it can take part.
_SPRINKLE = 1e-3
# A population that stays below this share of its earlier peak may be dying out.
_FADED = 1e-6
# A run that has grown by this factor without settling is taken to be unbounded.
_ESCAPED = 1e15
# A cycle is sought among so many returns of a run, at those that miss by less than this share of its swing.
_RETURNS, _CLOSE_RETURN = 9, 0.02


def disease_free_start(family: Family, value: float) -> np.ndarray:
    return np.where(family.infected, 0, family.at(value).x0)


def other_starts(family: Family, value: float) -> list[np.ndarray]:
    """The model's own, and some far from it, which may lead to another attractor."""
    whole, infected = family.at(value), family.infected
    x0 = whole.x0
    if infected.any():
        level = _HEAVY_SHARE * (x0[~infected].max(initial=0) or max(1, x0.max())) / infected.sum()
        others = [np.where(infected, level, x0)]
    else:
        filled = np.where((x0 == 0) & ~family.signed, _SPRINKLE * family.sizes, x0)
        others = [filled * _OTHER_SCALE, filled / _OTHER_SCALE]
    if not family.signed.any():
        others = [x for x in with_totals(np.array(others), whole.totals, x0) if np.isfinite(x).all()]
    return [x0, *others]


@final
class Outcome(NamedTuple):
    points: list[Point]
    multiple: int | None
    """After how many periods the run repeated, which is 1 at an equilibrium; None if it did not settle."""
    status: Status
    latest: np.ndarray


def run_from(family: Family, value: float, start: np.ndarray) -> Outcome:
    """The solutions that a run from `start` leads to."""
    whole = family.at(value)
    with on_host():
        motion = whole.motion.with_settings(max_steps=_BUDGET_SHARE * whole.budget)
        the_map = return_map(motion, xp.asarray(start))
        attractor = settle(the_map, xp.asarray(start), xp.asarray(True))
        time = float(section_time(motion)) if family.is_forced else 0.0
        multiple = least_multiple(motion, attractor) if attractor.found else None
        x = np.where(are_traces(motion, attractor), 0, attractor.x) if attractor.found else attractor.latest
    x, status = np.asarray(x), Status(int(attractor.status))
    guesses: list[Solution] = []
    if multiple is not None:
        guesses += _on_path(family, value, x, time, multiple if family.is_forced else 0)
    if multiple != 1 and status in (Status.OK, Status.STEP_BUDGET):
        unit = float(the_map.unit) if isinstance(the_map, SteadyMap) else whole.unit
        guesses += _amid(family, value, x, time, _SHARE_AVERAGED * unit * float(attractor.elapsed))
        guesses += _without_faded(guesses[-1], np.asarray(attractor.sizes)) if guesses else []
    if not family.is_forced:
        # An unstable equilibrium may lie near the start, though the run leaves it.
        guesses.append(_guess(family, value, start[None], multiple=0))
    points = _solved(family, guesses)
    if not points and not family.is_forced:
        points = _on_a_boundary(family, value, start)
    has_escaped = multiple is None and np.abs(x).max() > _ESCAPED * family.sizes.max()
    return Outcome(points, multiple, Status.UNBOUNDED if has_escaped else status, latest=x)


def _on_a_boundary(family: Family, value: float, start: np.ndarray) -> list[Point]:
    """An equilibrium at which some populations are zero, where logarithms cannot lead."""
    point = found_from(family, Solution(value, start[None], signed=family.signed | (start != 0)))
    if point is None:
        return []
    nodes = point.solution.nodes * (np.abs(point.solution.nodes) > _FADED**2 * family.sizes)
    return [] if (nodes[:, ~family.signed] < 0).any() else _solved(family, [_guess(family, value, nodes, 0)])


def cycle_from(family: Family, value: float, latest: np.ndarray) -> list[Point]:
    """The cycle on which a model without forcing has settled, if it has."""
    returns, _ = returns_from(family.at(value), latest, _RETURNS)
    for period in returns.records(_CLOSE_RETURN)[:2]:
        for point in through(family, value, latest, time=0, multiple=1, free_period=period):
            # Chaos too comes close to cycles, which are unstable and without number.
            if (
                point.distance(swing(point, point.solution.vector)) > SLIGHT
                and (modes_of(family, point).signs <= 0).all()
            ):
                return [point]
    return []


def through(
    family: Family, value: float, x: np.ndarray, time: float, multiple: int, free_period: float | None = None
) -> list[Point]:
    """The orbit that passes near `x` at this time."""
    return _solved(family, _on_path(family, value, x, time, multiple, free_period))


def _on_path(
    family: Family, value: float, x: np.ndarray, time: float, multiple: int, free_period: float | None = None
) -> list[Solution]:
    if not multiple:
        return [_guess(family, value, x[None], multiple=0)]
    count = NODES_IN_A_PERIOD * multiple if free_period is None else NODES_IN_A_CYCLE
    blank = _blank(family, value, count, multiple)._replace(free_period=free_period)
    xs = _path(family, blank, x, time, turns=1)
    return [] if xs is None else [_guess(family, value, xs[0], multiple, blank)]


def _amid(family: Family, value: float, x: np.ndarray, time: float, duration: float) -> list[Solution]:
    """A solution that has lost its stability lies amid the motion that took its place."""
    if family.is_forced:
        blank = _blank(family, value, NODES_IN_A_PERIOD, multiple=1)
        xs = _path(family, blank, x, time, _PERIODS_AVERAGED)
        if xs is None:
            return []
        steady = np.broadcast_to(xs.mean(axis=(0, 1)), xs[0].shape)
        return [_guess(family, value, nodes, 1, blank) for nodes in (steady, xs.mean(axis=0))]
    path = follow(family.at(value), x, np.linspace(0, duration, PATH_POINTS))
    xs = path.xs[np.isfinite(path.xs).all(axis=1)]
    return [_guess(family, value, xs.mean(axis=0, keepdims=True), multiple=0)] if len(xs) else []


def _blank(family: Family, value: float, count: int, multiple: int) -> Solution:
    blank = Solution(value, np.zeros((count, len(family.sizes))), family.signed, multiple)
    return blank._replace(phase=clear_phase(family, blank))


def _path(family: Family, blank: Solution, x: np.ndarray, time: float, turns: int) -> np.ndarray | None:
    """The run from `x` at the nodes' times, with axes of turns, nodes and states."""
    whole: Whole = family.at(blank.value)
    loop = loop_of(family, blank)
    wait = max(np.ceil((time - loop.start) / whole.unit), 0) * whole.unit
    ts = loop.start + wait + loop.period * np.arange(turns * len(loop.nodes)) / len(loop.nodes)
    path = follow(whole, x, np.append(time, ts))
    return None if path.status else path.xs[1:].reshape(turns, *loop.nodes.shape)


def _guess(
    family: Family, value: float, nodes: np.ndarray, multiple: int, like: Solution | None = None
) -> Solution:
    """A state that is sometimes zero or negative has no logarithm, whatever it was taken for."""
    nodes = np.where(family.infected, np.maximum(nodes, 0), nodes)
    signed = family.signed | (nodes.any(axis=0) & (nodes <= 0).any(axis=0))
    return (like or Solution(value, nodes, signed, multiple))._replace(nodes=nodes, signed=signed)


def _without_faded(guess: Solution, peaks: np.ndarray) -> list[Solution]:
    has_faded = guess.in_logs & (guess.nodes.max(axis=0) < _FADED * peaks)
    return [guess._replace(nodes=guess.nodes * ~has_faded)] if has_faded.any() else []


def _solved(family: Family, guesses: list[Solution]) -> list[Point]:
    return [_without_traces(family, point) for guess in guesses if (point := found_from(family, guess))]


def _without_traces(family: Family, point: Point) -> Point:
    """Rounding may leave a trace of a population that is absent, which would make a second branch of one."""
    solution = point.solution
    is_trace = np.abs(solution.nodes).max(axis=0) < _FADED**2 * family.sizes
    is_trace &= solution.present & ~family.signed
    if not is_trace.any():
        return point
    bare = solution._replace(nodes=solution.nodes * ~is_trace, signed=solution.signed & ~is_trace)
    return found_from(family, bare) or point
