"""What a model expects of each entry of a series: the one solve that a fit compiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxepi.array_types import Integer, Scalar
from jaxepi.errors import blaming
from jaxepi.fitting.observing.noise import Expected
from jaxepi.fitting.observing.observables import Observable
from jaxepi.fitting.observing.samples import Samples
from jaxepi.model.base import Model, State
from jaxepi.model.evaluate import rates
from jaxepi.model.files.formulas import Extras, Formula, evaluate
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import System
from jaxepi.solve.settings import Settings

# A count starts from zero, where no error is small in relative terms. So below this share of the
# column's smallest value, its error is absolute.
_NEGLIGIBLE_COUNT = 1e-3

_ByEntry = Float[Array, " entries"]


@final
class Outcome(NamedTuple):
    status: Integer
    steps: Integer


@final
class Counting(NamedTuple):
    """The state that is integrated: the model's own, and a count for each integral of a rate."""

    states: State
    counts: dict[int, list[Array]]
    """By the column's number."""


@final
@dataclass(frozen=True)
class Observer:
    """A model at one point, with what is observed of it."""

    observables: Sequence[Observable]
    model: Model
    extras: Extras

    def follow(
        self, start: State, ts: Array, values: Array, settings: Settings, mode: Mode
    ) -> tuple[Counting, Outcome]:
        """The states at each time, and the counts since the time before. `values` sets the counts' scale."""
        system, first = self._counting_system(start, values)
        solution = integrate(system, first, ts, settings, mode)
        return solution.ys, Outcome(status=solution.status, steps=solution.steps)

    def expected(self, path: Counting, samples: Samples[Array]) -> Expected[Array]:
        """For each entry and column."""
        centres = [self._centre(k, path, samples) for k in range(len(self.observables))]
        spreads = [self._at_entries(k, o.spread, path, samples) for k, o in enumerate(self.observables)]
        return Expected(
            centre=jnp.stack(centres, axis=1) * samples.trials,
            spread=jnp.stack(spreads, axis=1),
            trials=samples.trials,
        )

    def _centre(self, k: int, path: Counting, samples: Samples[Array]) -> _ByEntry:
        observable = self.observables[k]
        if not observable.accumulates:
            return self._at_entries(k, observable.quantity, path, samples)

        def over_intervals(counts: Array) -> _ByEntry:
            by_piece = jnp.zeros_like(samples.ts).at[samples.ends[:, k]].add(counts, mode="drop")
            return by_piece.at[samples.pieces[:, k]].get(mode="fill", fill_value=0).sum(axis=1)

        integrals = [over_intervals(counts) for counts in path.counts[k]]
        if not observable.terms:
            return integrals[0]
        weights = [self._at_entries(k, term.weight, path, samples) for term in observable.terms]
        return (jnp.stack(weights) * jnp.stack(integrals)).sum(axis=0)

    def _at_entries(self, k: int, formula: Formula, path: Counting, samples: Samples[Array]) -> _ByEntry:
        covariates = {name: samples.covariates[name][:, k] for name in self.observables[k].covariates}
        ts, states = jax.tree.map(lambda leaf: leaf[samples.at], (samples.ts, path.states))
        return jax.vmap(lambda *at: self._read(k, formula, self.model, *at))(ts, states, covariates)

    def _read(
        self, k: int, formula: Formula, model: Model, t: Scalar, states: State, covariates: State
    ) -> Scalar:
        with blaming(f"[fit.observe] {self.observables[k].column}"):
            return evaluate(formula, model, self.extras, t, states, covariates)

    def _counting_system(self, states: State, values: Array) -> tuple[System, Counting]:
        """The model's equations with the counts beside them, and their first state.

        A count starts again from zero at each time, so a small one is not the difference of two great ones.
        """
        counted = {k: o.integrands for k, o in enumerate(self.observables) if o.accumulates}
        start = Counting(states=states, counts={k: [jnp.zeros(())] * len(own) for k, own in counted.items()})

        def field(model: Model, t: Scalar, y: Counting) -> Counting:
            counts = {
                k: [self._read(k, rate, model, t, y.states, {}) for rate in own] for k, own in counted.items()
            }
            return Counting(states=rates(model, t, y.states), counts=counts)

        def restart(y: Counting) -> Counting:
            return y._replace(counts=start.counts)

        smallest = jnp.min(jnp.abs(values), axis=0, where=jnp.abs(values) > 0, initial=jnp.inf)
        negligible = jnp.where(jnp.isfinite(smallest), _NEGLIGIBLE_COUNT * smallest, 0)

        def size_of(k: int) -> Array:
            """An integral that is yet to be multiplied has no scale in common with the values."""
            observable = self.observables[k]
            return jnp.zeros(()) if observable.terms or observable.noise.has_trials else negligible[k]

        sizes = Counting(
            states=dict.fromkeys(start.states, jnp.zeros(())),
            counts={k: [size_of(k)] * len(own) for k, own in counted.items()},
        )
        system = System(
            self.model,
            field,
            pulse=lambda kick, t, y: y._replace(states=kick(y.states)),
            restart=restart if counted else None,
            sizes=sizes if counted else None,
            states=lambda y: y.states,
            may_add_switches=bool(counted),
        )
        return system, start
