"""The likelihood of one series at one point, with its derivatives: the only solve that a fit compiles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxepi.array_types import AnyArray, Integer, Scalar
from jaxepi.errors import blaming
from jaxepi.fitting.problem.observables import Extras, Formula, Observable, evaluate
from jaxepi.fitting.problem.samples import Samples
from jaxepi.fitting.problem.shapes import ArrayT
from jaxepi.model.base import Model, State
from jaxepi.model.evaluate import rates
from jaxepi.runtime.jacobian import Jacobian
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import System
from jaxepi.solve.settings import Settings

# A count starts from zero, where no error is small in relative terms. So below this share of the
# column's smallest value, its error is absolute.
_NEGLIGIBLE_COUNT = 1e-3

_Table = Float[Array, "entries columns"]


@final
class Shared(NamedTuple):
    """What is the same for every series and point."""

    model: Model
    settings: Settings


@final
class Case(NamedTuple, Generic[ArrayT]):
    """One series at one point. All of it is an argument, so none of it can cause a compilation."""

    x: ArrayT
    known: dict[str, ArrayT]
    """This series' values from [fit.series_values]."""
    samples: Samples[ArrayT]
    rtol: AnyArray
    max_steps: AnyArray


@final
class Score(NamedTuple, Generic[ArrayT]):
    """The negative log-likelihood, its derivatives by `x`, and what the model expects of each value."""

    cost: ArrayT
    gradient: ArrayT
    information: ArrayT | None
    """Fisher's. Reverse mode does not give it."""
    centre: ArrayT
    spread: ArrayT
    status: ArrayT
    steps: ArrayT


@final
class _Expected(NamedTuple):
    centre: _Table
    spread: _Table


@final
class _Outcome(NamedTuple):
    status: Integer
    steps: Integer


@final
class _Counting(NamedTuple):
    """The state that is integrated: the model's own, and a count for each column that accumulates."""

    states: State
    counts: dict[int, Array]


@final
@dataclass(frozen=True)
class Likelihood:
    """A task. `shapes` names the pieces of `x`; those in `extras` are not the model's."""

    observables: tuple[Observable, ...]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    extras: tuple[str, ...]

    def __call__(self, shared: Shared, case: Case[Array], mode: Mode) -> tuple[Score[Array], None]:
        differentiate = self._by_reverse_mode if mode.reverse else self._by_forward_mode
        return differentiate(shared, case, mode), None

    def assign(self, model: Model, x: AnyArray, known: Mapping[str, AnyArray]) -> tuple[Model, Extras]:
        """The model at the point `x`, and the values of the extras."""
        values = dict(known)
        start = 0
        for name, shape in self.shapes:
            end = start + math.prod(shape)
            values[name] = x[start:end].reshape(shape)
            start = end
        extras = {name: values.pop(name) for name in self.extras}
        # Initial values come last: setting one element of a state freezes the others as they then are.
        order = sorted(values, key=lambda name: _is_state(model, name))
        return model.replace({name: values[name] for name in order}), extras

    def _by_reverse_mode(self, shared: Shared, case: Case[Array], mode: Mode) -> Score[Array]:
        def cost_at(x: Array) -> tuple[Scalar, tuple[_Expected, _Outcome]]:
            expected, outcome = self._predict(shared, case._replace(x=x), mode)
            return self._cost(expected, case.samples.values), (expected, outcome)

        (cost, (expected, outcome)), gradient = jax.value_and_grad(cost_at, has_aux=True)(case.x)
        return _score(cost, gradient, None, expected, outcome)

    def _by_forward_mode(self, shared: Shared, case: Case[Array], mode: Mode) -> Score[Array]:
        """In the subscripts, s is centre or spread, n an entry, k a column, and p and q are parts of `x`."""

        def predict_at(x: Array, _: None, mode: Mode) -> tuple[_Expected, _Outcome]:
            return self._predict(shared, case._replace(x=x), mode)

        (expected, slopes), outcome = Jacobian(predict_at, (0,))(case.x, None, mode)
        cost, by_expected = jax.value_and_grad(self._cost)(expected, case.samples.values)
        is_present = ~jnp.isnan(case.samples.values)[None, :, :, None]
        slopes = jnp.where(is_present, jnp.stack(slopes), 0)
        gradient = jnp.einsum("snk,snkp->p", jnp.stack(by_expected), slopes)

        precisions = [
            jnp.stack(observable.noise.precision(expected.centre[:, k], expected.spread[:, k]))
            for k, observable in enumerate(self.observables)
        ]
        roots = jnp.where(is_present, jnp.stack(precisions, axis=-1)[..., None] * slopes, 0)
        information = jnp.einsum("snkp,snkq->pq", roots, roots)
        return _score(cost, gradient, information, expected, outcome)

    def _cost(self, expected: _Expected, values: _Table) -> Scalar:
        # Ones stand in where a value is missing, since a NaN would reach the gradient even if masked later.
        is_present = ~jnp.isnan(values)
        values = jnp.where(is_present, values, 1)
        centre = jnp.where(is_present, expected.centre, 1)
        spread = jnp.where(is_present, expected.spread, 1)
        by_column = [
            observable.noise.cost(values[:, k], centre[:, k], spread[:, k])
            for k, observable in enumerate(self.observables)
        ]
        costs = jnp.where(spread > 0, jnp.stack(by_column, axis=1), jnp.inf)
        return jnp.where(is_present, costs, 0).sum()

    def _predict(self, shared: Shared, case: Case[Array], mode: Mode) -> tuple[_Expected, _Outcome]:
        model, extras = self.assign(shared.model, case.x, case.known)
        settings = eqx.tree_at(lambda s: (s.rtol, s.max_steps), shared.settings, (case.rtol, case.max_steps))
        samples = case.samples
        system, start = self._counting_system(model, extras, samples.values)
        solution = integrate(system, start, samples.ts, settings, mode)
        path: _Counting = solution.ys

        def at_entries(observable: Observable, formula: Formula) -> Array:
            read = jax.vmap(lambda t, states: _read(observable, formula, model, extras, t, states))
            return read(samples.ts, path.states)[samples.at]

        def centre_of(k: int, observable: Observable) -> Array:
            if not observable.accumulates:
                return at_entries(observable, observable.quantity)
            totals = jnp.zeros_like(samples.ts).at[samples.ends[:, k]].add(path.counts[k], mode="drop")
            return totals[samples.at]

        centres = [centre_of(k, observable) for k, observable in enumerate(self.observables)]
        spreads = [at_entries(observable, observable.spread) for observable in self.observables]
        expected = _Expected(centre=jnp.stack(centres, axis=1), spread=jnp.stack(spreads, axis=1))
        return expected, _Outcome(status=solution.status, steps=solution.steps)

    def _counting_system(self, model: Model, extras: Extras, values: _Table) -> tuple[System, _Counting]:
        """The model's equations with the counts beside them, and their state at time 0.

        A count starts again from zero at each time, so a small one is not the difference of two great ones.
        """
        counted = {k: o for k, o in enumerate(self.observables) if o.accumulates}
        start = _Counting(states=model.initial_state, counts=dict.fromkeys(counted, jnp.zeros(())))

        def field(model: Model, t: Scalar, y: _Counting) -> _Counting:
            return _Counting(
                states=rates(model, t, y.states),
                counts={k: _read(o, o.quantity, model, extras, t, y.states) for k, o in counted.items()},
            )

        def restart(y: _Counting) -> _Counting:
            return y._replace(counts=start.counts)

        smallest = jnp.min(jnp.abs(values), axis=0, where=jnp.abs(values) > 0, initial=jnp.inf)
        negligible = jnp.where(jnp.isfinite(smallest), _NEGLIGIBLE_COUNT * smallest, 0)
        sizes = _Counting(
            states=dict.fromkeys(start.states, jnp.zeros(())),
            counts={k: negligible[k] for k in counted},
        )
        system = System(
            model,
            field,
            pulse=lambda kick, t, y: y._replace(states=kick(y.states)),
            restart=restart if counted else None,
            sizes=sizes if counted else None,
            states=lambda y: y.states,
            may_add_switches=bool(counted),
        )
        return system, start


def _score(
    cost: Scalar, gradient: Array, information: Array | None, expected: _Expected, outcome: _Outcome
) -> Score[Array]:
    return Score(
        cost=cost,
        gradient=gradient,
        information=information,
        centre=expected.centre,
        spread=expected.spread,
        status=outcome.status,
        steps=outcome.steps,
    )


def _read(
    observable: Observable, formula: Formula, model: Model, extras: Extras, t: Scalar, states: State
) -> Scalar:
    with blaming(f"[fit.observe] {observable.column}"):
        return evaluate(formula, model, extras, t, states)


def _is_state(model: Model, name: str) -> bool:
    whole, _, _ = name.partition("[")
    return whole.removeprefix("initial.") in model.states
