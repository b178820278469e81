"""An equilibrium or a periodic orbit, and the vector of unknowns that stands for it.

The vector holds the nodes' states, then the logarithm of a free period, and last the parameter. A population
enters by its logarithm. That resolves deep troughs, and hides the solution in which it is absent.
"""

from typing import NamedTuple, final

import numpy as np

from jaxepi.dynamics.continuation.family import Family
from jaxepi.dynamics.endemic.shooting import Loop

# In a distance, the parameter's unit counts as this many e-folds of a state.
_PARAMETER_WEIGHT = 4
# A node that lies this many e-folds below its state's peak counts half.
_HALVING_DEPTH = 2


@final
class Solution(NamedTuple):
    value: float
    nodes: np.ndarray
    """The states at evenly spaced times. An equilibrium has one row."""
    signed: np.ndarray
    multiple: int = 0
    """Its periods of the forcing, or its turns about the cycle that it doubled from; 0 at an equilibrium."""
    free_period: float | None = None
    """That of a cycle without forcing, where it is an unknown."""
    phase: float = 0.0
    """The time of the first node, in periods of the forcing after the first pulse."""

    @property
    def is_equilibrium(self) -> bool:
        return self.multiple == 0

    @property
    def is_free(self) -> bool:
        return self.free_period is not None

    @property
    def present(self) -> np.ndarray:
        """The rest are zero throughout, and are no unknowns."""
        return self.signed | self.nodes.any(axis=0)

    @property
    def in_logs(self) -> np.ndarray:
        return self.present & ~self.signed

    @property
    def vector(self) -> np.ndarray:
        states = np.where(self.in_logs, np.log(np.where(self.in_logs, self.nodes, 1)), self.nodes)
        return self.packed(states, np.log(self.free_period or 1), self.value)

    def packed(self, states: np.ndarray, period: float = 0, value: float = 0) -> np.ndarray:
        """A vector of the unknowns' form."""
        entries = np.broadcast_to(states, self.nodes.shape)[:, self.present].ravel()
        return np.concatenate([entries, [period] * self.is_free, [value]])

    def states_in(self, vector: np.ndarray) -> np.ndarray:
        """The part of such a vector that is about the states, in the shape of `nodes`."""
        states = np.zeros_like(self.nodes)
        states[:, self.present] = vector[: len(vector) - 1 - self.is_free].reshape(len(states), -1)
        return states

    def moved_to(self, vector: np.ndarray) -> "Solution":
        states = self.states_in(vector)
        return self._replace(
            value=float(vector[-1]),
            nodes=np.where(self.in_logs, np.exp(np.where(self.in_logs, states, 0)), states),
            free_period=float(np.exp(vector[-2])) if self.is_free else None,
        )


def loop_of(family: Family, solution: Solution) -> Loop:
    if solution.free_period is not None:
        return Loop(solution.nodes, start=0.0, period=solution.free_period, is_free=True)
    whole = family.at(solution.value)
    # Nodes move with the first pulse, since one that a pulse passed would jump.
    pulses = whole.motion.timetable.pulses
    anchor = float(pulses[0].at[0]) if pulses else 0.0
    start = whole.first_whole_period + (anchor + solution.phase * whole.unit) % whole.unit
    return Loop(solution.nodes, start, solution.multiple * whole.unit, is_free=False)


def signed_sizes(family: Family, solution: Solution) -> np.ndarray:
    """What a change in a state is measured by if it may pass through zero."""
    return np.maximum(np.abs(solution.nodes).max(axis=0), family.sizes)


def units_of(family: Family, solution: Solution) -> np.ndarray:
    """A large change in each unknown."""
    states = np.where(solution.signed, signed_sizes(family, solution), 1)
    return solution.packed(states, period=1, value=family.span.unit(solution.value))


def weights_at(family: Family, solution: Solution) -> np.ndarray:
    """Distances along a branch are lengths of the vector's changes, multiplied by these."""
    logs = np.where(solution.in_logs, solution.states_in(solution.vector), 0)
    shares = 1 / (1 + (logs.max(axis=0) - logs) / _HALVING_DEPTH) / np.sqrt(len(logs))
    return solution.packed(shares, period=1, value=_PARAMETER_WEIGHT) / units_of(family, solution)
