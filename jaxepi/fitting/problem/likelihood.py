"""The likelihood of one series at one point, with its derivatives: the only thing that a fit compiles."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxepi.errors import blaming
from jaxepi.fitting.problem.noise import NOISES
from jaxepi.fitting.problem.observables import Formula, Observable, evaluate
from jaxepi.fitting.problem.samples import Samples
from jaxepi.model.base import Model, State
from jaxepi.model.evaluate import rates
from jaxepi.runtime.jacobian import Jacobian
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import System
from jaxepi.solve.settings import Settings


@final
class Case(NamedTuple):
    """One series at one point. All of it is an argument, so none of it can cause a compilation."""

    x: Any
    known: dict[str, Any]
    samples: Samples
    rtol: Any
    max_steps: Any


@final
class Score(NamedTuple):
    cost: Any
    gradient: Any
    information: Any
    """Fisher's. Reverse mode does not give it."""
    centre: Any
    spread: Any
    status: Any
    steps: Any


@final
@dataclass(frozen=True)
class Likelihood:
    """A task. `shapes` names the pieces of `x`; those in `extras` are not the model's."""

    observables: tuple[Observable, ...]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    extras: tuple[str, ...]

    def __call__(self, shared: tuple[Model, Settings], case: Case, mode: Mode) -> tuple[Score, None]:
        values = case.samples.values
        if mode.reverse:

            def total(x: Array) -> tuple[Array, Any]:
                expected, facts = self.predict(shared, case._replace(x=x), mode)
                return self.cost(expected, values), (*expected, *facts)

            (cost, rest), gradient = jax.value_and_grad(total, has_aux=True)(case.x)
            return Score(cost, gradient, None, *rest), None

        by_x = Jacobian(lambda x, _, mode: self.predict(shared, case._replace(x=x), mode), (0,))
        (expected, slopes), facts = by_x(case.x, None, mode)
        cost, pulls = jax.value_and_grad(self.cost)(expected, values)
        present = ~jnp.isnan(values)[..., None]
        slopes = jnp.where(present, jnp.stack(slopes), 0)
        gradient = jnp.einsum("snk,snkp->p", jnp.stack(pulls), slopes)
        precisions = [
            jnp.stack(NOISES[o.noise].precision(expected[0][:, k], expected[1][:, k]))
            for k, o in enumerate(self.observables)
        ]
        roots = jnp.where(present, jnp.stack(precisions, axis=-1)[..., None] * slopes, 0)
        return Score(cost, gradient, jnp.einsum("snkp,snkq->pq", roots, roots), *expected, *facts), None

    def cost(self, expected: tuple[Array, Array], values: Array) -> Array:
        present = ~jnp.isnan(values)
        values, centre, spread = (jnp.where(present, part, 1) for part in (values, *expected))
        costs = [
            NOISES[o.noise].cost(values[:, k], centre[:, k], spread[:, k])
            for k, o in enumerate(self.observables)
        ]
        return jnp.where(present, jnp.where(spread > 0, jnp.stack(costs, axis=1), jnp.inf), 0).sum()

    def assign(self, model: Model, x: Any, known: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
        """The model at the point `x`, and the values of the extras."""
        values, start = dict(known), 0
        for name, shape in self.shapes:
            values[name] = x[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        extras = {name: values.pop(name) for name in self.extras}
        # Initial values come last: setting one element of a state freezes the others as they then are.
        return model.replace(dict(sorted(values.items(), key=lambda item: _is_state(model, item[0])))), extras

    def predict(self, shared: tuple[Model, Settings], case: Case, mode: Mode) -> tuple[Any, Any]:
        """The centre and the spread for each entry and column; and the solve's status and steps."""
        model, extras = self.assign(shared[0], case.x, case.known)
        settings = eqx.tree_at(lambda s: (s.rtol, s.max_steps), shared[1], (case.rtol, case.max_steps))
        ts, at, ends, values = case.samples
        counted = {k: o for k, o in enumerate(self.observables) if o.accumulates}

        def read(o: Observable, formula: Formula, model: Model, t: Array, y: State) -> Array:
            with blaming(f"[fit.observe] {o.column}"):
                return evaluate(formula, model, extras, t, y)

        def field(model: Model, t: Array, y: tuple[State, Any]) -> tuple[State, Any]:
            return rates(model, t, y[0]), {k: read(o, o.quantity, model, t, y[0]) for k, o in counted.items()}

        # A count starts again from zero at each time, so a small one is not the difference of two great ones.
        states, zeros = model.initial_state, dict.fromkeys(counted, jnp.zeros(()))
        smallest = jnp.min(jnp.abs(values), axis=0, where=jnp.abs(values) > 0, initial=jnp.inf)
        floors = {k: jnp.where(jnp.isfinite(smallest[k]), 1e-3 * smallest[k], 0) for k in counted}
        system = System(
            model,
            field,
            pulse=lambda kick, t, y: (kick(y[0]), y[1]),
            restart=(lambda y: (y[0], zeros)) if counted else None,
            sizes=(dict.fromkeys(states, 0.0), floors) if counted else None,
        )
        solution = integrate(system, (states, zeros), ts, settings, mode)
        ys, counts = solution.ys

        def at_entries(o: Observable, formula: Formula) -> Array:
            return jax.vmap(lambda t, y: read(o, formula, model, t, y))(ts, ys)[at]

        centres = [
            jnp.zeros_like(ts).at[ends[:, k]].add(counts[k], mode="drop")[at]
            if o.accumulates
            else at_entries(o, o.quantity)
            for k, o in enumerate(self.observables)
        ]
        spreads = [at_entries(o, o.spread) for o in self.observables]
        return (jnp.stack(centres, axis=1), jnp.stack(spreads, axis=1)), (solution.status, solution.steps)


def _is_state(model: Model, name: str) -> bool:
    return name.partition("[")[0].removeprefix("initial.") in model.states
