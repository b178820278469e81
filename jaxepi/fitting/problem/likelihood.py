"""The likelihood of one series at one point, with its derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxepi.array_types import AnyArray, ArrayT, Scalar
from jaxepi.fitting.observing.censoring import range_cost, range_precision
from jaxepi.fitting.observing.noise import Expected, Precision
from jaxepi.fitting.observing.observables import Observable
from jaxepi.fitting.observing.samples import Samples
from jaxepi.fitting.problem.expectation import Observer, Outcome
from jaxepi.fitting.problem.steady_start import SteadyStart, steady_state
from jaxepi.model.base import Model, State
from jaxepi.model.dimensions import split_by_shapes
from jaxepi.runtime.derivatives.jacobian import Jacobian
from jaxepi.runtime.mode import Mode
from jaxepi.solve.settings import Settings


@final
class Shared(NamedTuple):
    """What is the same for every series and point."""

    model: Model
    settings: Settings


@final
class Setting(NamedTuple, Generic[ArrayT]):
    """What sets one series apart, or several along a first axis."""

    samples: Samples[ArrayT]
    known: dict[str, ArrayT]
    """Its values from [fit.series_values]."""
    varied: ArrayT
    """The places in `x` to differentiate by. They include all that the series depends on."""
    steady: SteadyStart[ArrayT] | None


@final
class Case(NamedTuple, Generic[ArrayT]):
    """One series at one point. All of it is an argument, so none of it can cause a compilation."""

    x: ArrayT
    setting: Setting[ArrayT]
    rtol: AnyArray
    max_steps: AnyArray


@final
class Score(NamedTuple, Generic[ArrayT]):
    """The negative log-likelihood, and what the model expects of each value."""

    cost: ArrayT
    gradient: ArrayT
    """By the places of `x` that are `varied`."""
    information: ArrayT | None
    """Fisher's, in the same. Reverse mode does not give it."""
    expected: Expected[ArrayT]
    status: ArrayT
    steps: ArrayT


@final
@dataclass(frozen=True)
class Likelihood:
    """A task. `shapes` names the pieces of `x`; those in `extras` are not the model's."""

    observables: tuple[Observable, ...]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    extras: tuple[str, ...]

    def __call__(self, shared: Shared, case: Case[Array], mode: Mode) -> tuple[Score[Array], None]:
        samples = case.setting.samples
        varied = case.setting.varied

        def expected_at(values: Array, _: None, mode: Mode) -> tuple[Expected[Array], Outcome]:
            return self.expected(shared, case._replace(x=case.x.at[varied].set(values)), mode)

        def cost_at(values: Array) -> tuple[Scalar, tuple[Expected[Array], Outcome]]:
            expected, outcome = expected_at(values, None, mode)
            return self._cost(expected, samples), (expected, outcome)

        values = case.x[varied]
        information = None
        if not varied.size:
            cost, (expected, outcome) = cost_at(values)
            gradient = values
        elif mode.reverse:
            (cost, (expected, outcome)), gradient = jax.value_and_grad(cost_at, has_aux=True)(values)
        else:
            (expected, slopes), outcome = Jacobian(expected_at, (0,))(values, None, mode)
            cost, gradient, information = self._with_information(expected, slopes, samples)
        score = Score(
            cost=cost,
            gradient=gradient,
            information=information,
            expected=expected,
            status=outcome.status,
            steps=outcome.steps,
        )
        return score, None

    def observer(self, model: Model, x: AnyArray, known: Mapping[str, AnyArray]) -> Observer:
        """The model at the point `x`, with the values of the extras."""
        values = {**known, **split_by_shapes(x, self.shapes)}
        extras = {name: values.pop(name) for name in self.extras}
        return Observer(self.observables, model.replace(values), extras)

    def expected(self, shared: Shared, case: Case[Array], mode: Mode) -> tuple[Expected[Array], Outcome]:
        samples = case.setting.samples
        observer = self.observer(shared.model, case.x, case.setting.known)
        settings = eqx.tree_at(lambda s: (s.rtol, s.max_steps), shared.settings, (case.rtol, case.max_steps))
        start, before = self.start(observer.model, shared._replace(settings=settings), case, mode)
        path, outcome = observer.follow(start, samples.ts, samples.values, settings, mode)
        status = jnp.where(before.status > 0, before.status, outcome.status)
        return observer.expected(path, samples), Outcome(status=status, steps=before.steps + outcome.steps)

    def start(self, model: Model, shared: Shared, case: Case[Array], mode: Mode) -> tuple[State, Outcome]:
        """The state at time 0 of the series' own `model`, and how the way there went."""
        steady = case.setting.steady
        initial = model.initial_state
        if steady is None:
            return initial, Outcome(status=jnp.zeros((), jnp.int32), steps=jnp.asarray(0))
        resting = self.observer(shared.model, case.x, steady.known).model
        span = case.setting.samples.ts[-1]
        at_rest, outcome = steady_state(resting, span, steady.is_wanted, shared.settings, mode)
        return {
            name: jnp.where(steady.is_reset[name], initial[name], at_rest[name]) for name in initial
        }, outcome

    def _with_information(
        self, expected: Expected[Array], slopes: Expected[Array], samples: Samples[Array]
    ) -> tuple[Scalar, Array, Array]:
        """In the subscripts, s is centre or spread, n an entry, k a column, and p and q are parts of `x`."""
        cost, by_expected = jax.value_and_grad(self._cost)(expected, samples)
        is_present = ~jnp.isnan(samples.values)[None, :, :, None]
        both = jnp.where(is_present, jnp.stack([slopes.centre, slopes.spread]), 0)
        gradient = jnp.einsum("snk,snkp->p", jnp.stack([by_expected.centre, by_expected.spread]), both)

        precisions = []
        for k, observable in enumerate(self.observables):
            precision = observable.noise.precision(_column(expected, k))
            if k in samples.within:
                of_range = range_precision(precision, Precision(*_column(by_expected, k)[:2]))
                is_exact = jnp.isnan(samples.within[k].low)
                precision = jax.tree.map(
                    lambda a, b, exact=is_exact: jnp.where(exact, a, b), precision, of_range
                )
            precisions.append(jnp.stack(precision))
        roots = jnp.where(is_present, jnp.stack(precisions, axis=-1)[..., None] * both, 0)
        return cost, gradient, jnp.einsum("snkp,snkq->pq", roots, roots)

    def _cost(self, expected: Expected[Array], samples: Samples[Array]) -> Scalar:
        # Ones stand in where a value is missing, since a NaN would reach the gradient even if masked later.
        is_present = ~jnp.isnan(samples.values)
        values = jnp.where(is_present, samples.values, 1)
        expected = Expected(*(jnp.where(is_present, part, 1) for part in expected))
        by_column = [
            self._costs_of(k, values[:, k], _column(expected, k), samples) for k in range(values.shape[1])
        ]
        costs = jnp.where(expected.spread > 0, jnp.stack(by_column, axis=1), jnp.inf)
        return jnp.where(is_present, costs, 0).sum()

    def _costs_of(self, k: int, values: Array, expected: Expected[Array], samples: Samples[Array]) -> Array:
        noise = self.observables[k].noise
        if k not in samples.within:
            return noise.cost(values, expected)
        within = samples.within[k]
        is_exact = jnp.isnan(within.low)
        # Each kind of cost is computed for every entry, and gets harmless numbers where it is not wanted.
        for_values = Expected(*(jnp.where(is_exact, part, 1) for part in expected))
        for_ranges = Expected(*(jnp.where(is_exact, 1, part) for part in expected))
        of_values = noise.cost(jnp.where(is_exact, values, 1), for_values)
        return jnp.where(is_exact, of_values, range_cost(noise, within, for_ranges, samples.offsets[k]))


def _column(tables: Expected[Array], k: int) -> Expected[Array]:
    return Expected(*(table[:, k] for table in tables))
