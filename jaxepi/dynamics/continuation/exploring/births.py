"""The first point of the branch that is born at a crossing."""

from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from jaxepi.dynamics.continuation.crossings import Crossing
from jaxepi.dynamics.continuation.endings import FAINT, SLIGHT, faintness, swing
from jaxepi.dynamics.continuation.equations import NoSolution, rates_and_slopes
from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.continuation.newton import Point, correct, direction_at
from jaxepi.dynamics.continuation.nodes import NODES_IN_A_CYCLE
from jaxepi.dynamics.continuation.solutions import Solution, signed_sizes, weights_at
from jaxepi.dynamics.continuation.stability import block_of, invading_groups, links_at, modes_of, product_of

# Invaders are first tried at this share of their size at the start, and are then scaled until just felt.
_FIRST_SHARE = 1e-9
# They are scaled by at most this factor at a time, and at most so often.
_BOLDEST_FACTOR, _MOST_SCALINGS = 1e4, 8
# An orbit is begun at the first of these shares of the usual swing at which there is one.
_SHARES_OF_A_SWING = (1, 0.1, 0.01)
# A branch that crosses another is taken up this far from it, where the two are easily told apart.
_WELL_APART = 0.02
# A new branch whose parameter changes by less than this share of all else is upright, as far as is known.
_UPRIGHT = 1e-7
# On a new orbit, that share's error is up to this many tolerances of the solver, divided by the swing.
_TOLERANCES_OF_LEAN = 10
# An orbit that seems upright has its swing doubled, up to this one. Beyond it the branch may have folded.
_WIDEST_SWING = 0.1


def born_at(family: Family, crossing: Crossing) -> Point | None:
    """It heads away from its birth. None if no branch of populations is born there."""
    if crossing.kind == "hopf":
        return _cycle(family, crossing)
    if crossing.kind == "period doubling":
        return _doubled(family, crossing.point)
    if crossing.kind != "transcritical":
        return None
    if crossing.invaders is not None:
        return _invaded(family, crossing.point, crossing.invaders)
    solution = crossing.point.solution
    direction = direction_at(family, solution, across=crossing.chord)
    return correct(family, solution.moved_to(solution.vector + _WELL_APART * direction), direction)


def side_of(family: Family, crossing: Crossing, born: Point) -> float:
    """1 if the new branch leaves for greater values, -1 if for lesser, and 0 if that cannot be told."""
    if crossing.invaders is not None:
        return np.sign(_lean(born)) if abs(_lean(born)) >= _UPRIGHT * FAINT else 0
    # An orbit leaves its birth upright, and leans in proportion to its swing.
    point, last_size = born, 0.0
    with suppress(NoSolution):
        while last_size < (size := point.distance(swing(point, point.solution.vector))) < _WIDEST_SWING:
            if abs(_lean(point)) >= max(_UPRIGHT, _TOLERANCES_OF_LEAN * family.typical.rtol / size):
                return np.sign(_lean(point))
            wider = point.solution.moved_to(point.solution.vector + size * point.tangent)
            point, last_size = correct(family, wider, point.tangent), size
    return 0


def _lean(point: Point) -> float:
    """The parameter's share of the change along the branch."""
    return point.tangent[-1] * point.weights[-1]


def _cycle(family: Family, crossing: Crossing) -> Point:
    rest = crossing.point.solution
    frequency = abs(crossing.growth.imag)
    mode = _eigenvector(block_of(crossing.point, rest.present)[0], 1j * frequency)
    turns = np.exp(2j * np.pi * np.arange(NODES_IN_A_CYCLE) / NODES_IN_A_CYCLE)
    nodes = rest.nodes.repeat(NODES_IN_A_CYCLE, axis=0)
    cycle = rest._replace(nodes=nodes, multiple=1, free_period=2 * np.pi / frequency)
    return _swung(family, cycle, np.real(np.outer(turns, mode)))


def _doubled(family: Family, point: Point) -> Point:
    once = point.solution
    slopes = block_of(point, once.present)
    mode = _carried(slopes, np.real(_eigenvector(product_of(slopes), -1)))
    twice = once._replace(
        nodes=np.tile(once.nodes, (2, 1)),
        multiple=2 * once.multiple,
        free_period=None if once.free_period is None else 2 * once.free_period,
    )
    return _swung(family, twice, np.vstack([mode, -mode]))


def _swung(family: Family, solution: Solution, mode: np.ndarray) -> Point:
    """The orbit that differs slightly from `solution`, by the present states' relative changes in `mode`."""
    changes = np.zeros_like(solution.nodes)
    changes[:, solution.present] = mode
    direction = solution.packed(changes * np.where(solution.signed, signed_sizes(family, solution), 1))
    direction /= np.linalg.norm(weights_at(family, solution) * direction)
    # Between two births that are close together, no orbit swings far.
    for share in _SHARES_OF_A_SWING:
        with suppress(NoSolution):
            return correct(family, solution.moved_to(solution.vector + share * SLIGHT * direction), direction)
    raise NoSolution


def _invaded(family: Family, point: Point, invaders: np.ndarray) -> Point | None:
    old = point.solution
    fed = breadth_first_order(links_at(point).T, int(invaders.argmax()), return_predecessors=False)
    arrivals = np.isin(np.arange(len(invaders)), fed)
    downstream = [group for group in invading_groups([point]) if (group & arrivals & ~invaders).any()]
    # A state that they feed must also drain, or it has no level at which to stay.
    if downstream and (modes_of(family, point, downstream).signs[-len(downstream) :] >= 0).any():
        return None
    slopes = block_of(point, arrivals)
    if old.is_equilibrium:
        mode = np.real(_eigenvector(slopes[0], 0))[None]
    else:
        mode = _carried(slopes, np.real(_eigenvector(product_of(slopes), 1)))
    nodes = old.nodes.copy()
    nodes[:, arrivals] = _FIRST_SHARE * np.abs(mode) / mode.max() * family.sizes[arrivals]
    if not (nodes[:, arrivals] > 0).all():
        raise NoSolution
    guess = _with_byproducts(family, old._replace(nodes=nodes))
    arrivals = guess.present & ~old.present
    for _ in range(_MOST_SCALINGS):
        born = correct(family, guess, guess.packed(invaders))
        factor = np.clip(
            FAINT / (faintness(born, arrivals) or FAINT**2), 1 / _BOLDEST_FACTOR, _BOLDEST_FACTOR
        )
        if 0.5 < factor < 2:
            return born
        paces = born.solution.states_in(born.tangent)
        logs = np.log(factor) * paces / paces[:, invaders].mean() * arrivals
        guess = born.solution.moved_to(born.solution.vector + guess.packed(logs))
    # Nothing limits the invaders, so every multiple of them is a solution at this one value.
    return None


def _with_byproducts(family: Family, guess: Solution) -> Solution:
    """At an equilibrium, also the states that only products of the invaders feed, as in co-infection."""
    whole = family.at(guess.value)
    x = guess.nodes[0]
    for _ in range(len(x) if guess.is_equilibrium else 0):
        rates, slopes = rates_and_slopes(whole, x)
        are_fed = (x == 0) & ~guess.signed & (rates > _FIRST_SHARE**5 * family.sizes) & (np.diag(slopes) < 0)
        if not are_fed.any():
            return guess._replace(nodes=x[None])
        x = np.where(are_fed, rates / np.where(are_fed, -np.diag(slopes), 1), x)
    return guess


def _eigenvector(matrix: np.ndarray, near: complex) -> np.ndarray:
    """That of the nearest eigenvalue, whose largest entry is 1."""
    if not np.isfinite(matrix).all():
        raise NoSolution
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, np.abs(values - near).argmin()]
    return vector / vector[np.abs(vector).argmax()]


def _carried(slopes: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A disturbance of the first node, at every node."""
    rows = [first]
    for matrix in slopes[:-1]:
        rows.append(matrix @ rows[-1])
    return np.array(rows)
