"""A model as a function of one parameter."""

import functools
from typing import final

import numpy as np

from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.continuation.span import Span
from jaxepi.dynamics.endemic.weights import solved_for, weights_of
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.flow.probing import probe
from jaxepi.dynamics.roles import declared_infected
from jaxepi.dynamics.samples import GOLDEN, sample_states, sample_times
from jaxepi.dynamics.totals import sampled_changes, totals_of
from jaxepi.errors import InputError, blaming
from jaxepi.model.base import Model
from jaxepi.solve.settings import Settings

# The model's structure is read at these shares of the range. None is a round number, such as a zero rate.
_SHARES_READ = (GOLDEN, GOLDEN**9, 1 - GOLDEN**9)
# Newton's method returns only to its last few values.
_VALUES_KEPT = 8
# The weights of a total agree to this if the parameter does not enter them.
_SAME_WEIGHTS = 1e-9
# A rate at zero is negative, and not rounded, beyond this share of the rate at the state's own size.
_ROUNDING = 1e-12


@final
class Family:
    """Attributes:
    typical: The model at a value of no special kind.
    infected: A mask of the infected states.
    signed: A mask of the states that may pass through zero. The rest are populations.
    sizes: Each state's size at the start.
    """

    def __init__(self, model: Model, name: str, span: Span, settings: Settings) -> None:
        self.model = model
        self.name = name
        self.span = span
        wholes = [self._checked(span.inside(share), settings) for share in _SHARES_READ]
        typical = self.typical = wholes[0]
        if any(len(whole.totals) != len(typical.totals) for whole in wholes):
            raise InputError(
                f"The model conserves a total for some values of {name} and not for others. "
                "Continue over each part of the range by itself."
            )
        self.is_forced = any(whole.forcing == "periodic" for whole in wholes)
        if self.is_forced:
            typical = self.typical = next(whole for whole in wholes if whole.forcing == "periodic")
        self.sizes = peaks(np.stack([whole.x0 for whole in wholes]))
        self._pivots = solved_for(typical.totals, self.sizes).pivots
        self._weights_move = not all(self._has_typical_totals(whole) for whole in wholes)
        self.infected_names = tuple(name for name in declared_infected(model) if name in typical.layout.names)
        self.infected = typical.layout.mask(self.infected_names)
        self.signed = _signed(wholes, self.infected)
        self.at = functools.lru_cache(_VALUES_KEPT)(self._at)

    def place(self, value: float) -> str:
        return f"{self.name} = {value:.7g}"

    def _checked(self, value: float, settings: Settings) -> Whole:
        with blaming(f"At {self.place(value)}"):
            whole = Whole(self.model.replace({self.name: value}), settings)
        if whole.forcing == "aperiodic":
            raise InputError(
                "The model changes with time but declares no `period`, so it has no equilibrium or periodic "
                "orbit to follow. Declare the period with which its rates and pulses repeat."
            )
        return whole

    def _has_typical_totals(self, whole: Whole) -> bool:
        own, typical = (self._arranged(one.totals) * self.sizes for one in (whole, self.typical))
        return bool(np.all(np.abs(own - typical) <= _SAME_WEIGHTS * self.sizes[self._pivots, None]))

    def _arranged(self, totals: np.ndarray) -> np.ndarray:
        """The same totals in a form that is continuous in the parameter."""
        return np.linalg.pinv(totals[:, self._pivots]) @ totals

    def _at(self, value: float) -> Whole:
        whole = self.typical.with_numbers(self.model.replace({self.name: value}))
        if self._weights_move:
            with on_host():
                changes = sampled_changes(whole.motion, whole.places)
                totals = weights_of(totals_of(whole.motion, changes.rows, changes.units))
            # At a special value there may be others, and then no solution is found there.
            if len(totals) == len(whole.totals):
                whole.totals = self._arranged(totals)
        return whole


def _signed(wholes: list[Whole], infected: np.ndarray) -> np.ndarray:
    """Those that start below zero, those that can fall below it, and those that these can take with them."""
    signed = np.any([whole.x0 < 0 for whole in wholes], axis=0)
    while True:
        more = np.any([falls_through_zero(whole, _samples(whole, signed)) for whole in wholes], axis=0)
        if not (more & ~infected & ~signed).any():
            return signed
        signed = signed | (more & ~infected)


def _samples(whole: Whole, signed: np.ndarray) -> np.ndarray:
    with on_host():
        xs = np.asarray(sample_states(whole.motion, len(sample_times(whole.motion))))[:, whole.places]
    return xs * np.where(signed, np.random.default_rng(0).choice([-1, 1], xs.shape), 1)


def falls_through_zero(whole: Whole, xs: np.ndarray) -> np.ndarray:
    """The states whose rate is negative when they alone are set to zero, in some row of `xs`."""
    count, size = xs.shape
    zeroed = (xs[:, None] * (1 - np.eye(size))).reshape(-1, size)
    with on_host():
        times = np.resize(sample_times(whole.motion), count)
        ts = xp.asarray(np.concatenate([times, times.repeat(size)]))
        rates = np.asarray(probe(whole.motion, ts, xp.asarray(whole.filled(np.vstack([xs, zeroed])))).rates)
    usual, at_zero = np.split(rates[:, whole.places], [count])
    own_rates = np.einsum("kii->ki", at_zero.reshape(count, size, size))
    return (own_rates < -_ROUNDING * np.abs(usual)).any(axis=0)
