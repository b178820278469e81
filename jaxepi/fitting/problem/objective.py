"""A model, its data and its unknowns: the function that a fit minimises, for a batch of points."""

import functools
import math
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.data.observations import Observations
from jaxepi.errors import InputError, suggest
from jaxepi.fitting.problem.likelihood import Case, Likelihood, Score
from jaxepi.fitting.problem.observables import with_jumps_of
from jaxepi.fitting.problem.priors import Prior
from jaxepi.fitting.problem.samples import Samples, prepare
from jaxepi.fitting.problem.section import Section
from jaxepi.fitting.problem.space import Space
from jaxepi.model.base import Model
from jaxepi.runtime.blocks import Plan
from jaxepi.runtime.tasks import run_members
from jaxepi.solve.settings import Settings

MOST_FORWARD_DERIVATIVES = 150
# Past this many unknowns in all series together, a matrix for each start costs more than it saves.
_MOST_FOR_SCORING = 500
# A block takes as many steps as its slowest member, so on a CPU narrow ones waste the least.
_BLOCK_WIDTH = 4


@final
class Evaluation(NamedTuple):
    """For each point, in the coordinates `z`. The cost is infinite where there is no usable gradient."""

    cost: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    def take(self, rows: Any) -> "Evaluation":
        return Evaluation(*(part[rows] for part in self))

    def put(self, rows: Any, other: "Evaluation") -> None:
        for part, new in zip(self, other, strict=True):
            part[rows] = new


@final
class Problem:
    def __init__(
        self, model: Model, section: Section, data: Observations, settings: Settings, with_priors: bool
    ) -> None:
        self.model, self.section, self.data, self.settings = model, section, data, settings
        self.labels, self.with_priors = [series.label for series in data.series], with_priors
        self.samples, self.warnings, self.notes = prepare(data, section.observables)
        self.space = Space(model, section, self.labels, with_priors)
        self.known = {name: self._by_series(name, given) for name, given in section.series_values.items()}
        self.likelihood = Likelihood(section.observables, self.space.shapes, section.extras)
        self.reverse = self.space.places.shape[1] > MOST_FORWARD_DERIVATIVES
        self.reverse |= len(self.space.names) > _MOST_FOR_SCORING
        self.shared = with_jumps_of(model, section.observables), settings
        self.priors = tuple(section.priors.get(owner) for owner in self.space.owners)
        self.count = int((~np.isnan(self.samples.values)).sum())

    def __call__(
        self, z: np.ndarray, *, rtol: float = 0.0, max_steps: Any = math.inf, horizon: float = math.inf
    ) -> Evaluation:
        """The negative log-likelihood of the data up to `horizon`, less the log-prior if that is in use.

        `rtol` can only loosen the fit's own setting, and `max_steps` only tighten it.
        """
        space, (ts, at, ends, values) = self.space, self.samples
        x, (points, size), count = space.values(z), z.shape, len(self.labels)
        late = np.take_along_axis(ts, at, axis=1) > horizon
        samples = Samples(np.minimum(ts, horizon), at, ends, np.where(late[..., None], np.nan, values))
        series = np.tile(np.arange(count), points)
        score = self.scores(
            x[:, space.places].reshape(len(series), -1),
            series,
            jax.tree.map(lambda part: part[series], samples),
            rtol,
            np.repeat(np.broadcast_to(max_steps, points), count),
        )
        score = jax.tree.map(lambda part: part.reshape(points, count, *part.shape[1:]), score)
        with np.errstate(all="ignore"):
            cost, gradient = score.cost.sum(axis=1), np.zeros(z.shape)
            curvature = np.zeros((points, 0, 0) if self.reverse else (points, size, size))
            for k, places in enumerate(space.places):
                gradient[:, places] += score.gradient[:, k]
                if not self.reverse:
                    curvature[:, places[:, None], places] += score.information[:, k]
            if self.with_priors:
                height, slope, bend = map(np.asarray, _prior_terms(self.priors, x))
                cost, gradient = cost - height, gradient - slope
                if not self.reverse:
                    curvature[:, np.arange(size), np.arange(size)] += np.abs(bend)
            stretch = space.stretch(x)
            gradient *= stretch
            if not self.reverse:
                curvature *= stretch[:, :, None] * stretch[:, None, :]
            status = score.status.max(axis=1)
            usable = (status == 0) & np.isfinite(cost + (gradient**2).sum(1) + (curvature**2).sum((1, 2)))
        gradient[~usable], curvature[~usable] = 0, 0
        return Evaluation(
            np.where(usable, cost, np.inf), gradient, curvature, status, score.steps.max(axis=1)
        )

    def scores(
        self,
        x: np.ndarray,
        series: np.ndarray,
        samples: Samples,
        rtol: float = 0.0,
        max_steps: Any = math.inf,
    ) -> Score:
        """The compiled likelihood, for rows of one series' parameters, its number, and its samples."""
        cases = Case(
            x,
            {name: values[series] for name, values in self.known.items()},
            samples,
            np.full(len(x), max(rtol, float(self.settings.rtol))),
            np.minimum(np.broadcast_to(max_steps, len(x)), self.settings.max_steps).astype(np.int32),
        )
        plan = Plan(
            False, x.shape[1], width=_BLOCK_WIDTH if jax.default_backend() == "cpu" else 256, unrolled=False
        )
        return run_members(self.likelihood, self.shared, cases, plan, reverse=self.reverse)[0]

    def scores_at(self, z: np.ndarray) -> Score:
        """Each series' score at one point."""
        return self.scores(self.space.values(z)[self.space.places], np.arange(len(self.labels)), self.samples)

    def model_at(self, z: np.ndarray, series: int) -> tuple[Model, dict[str, Any]]:
        known = {name: values[series] for name, values in self.known.items()}
        return self.likelihood.assign(self.model, self.space.values(z)[self.space.places[series]], known)

    def _by_series(self, name: str, given: dict[str, float]) -> np.ndarray:
        if missing := [label for label in self.labels if label not in given]:
            raise InputError(
                f"[fit.series_values] {name}: the series {missing[0]!r} has no value. "
                + suggest(missing[0], given)
            )
        return np.array([given[label] for label in self.labels])


@functools.partial(jax.jit, static_argnums=0)
def log_prior(priors: tuple[Prior | None, ...], x: Array) -> Array:
    """Up to a constant. An unknown without a prior is uniform within its bounds."""
    total = jnp.zeros(())
    for prior in dict.fromkeys(filter(None, priors)):
        total += prior.log_density(x[np.flatnonzero([other == prior for other in priors])]).sum()
    return total


@functools.partial(jax.jit, static_argnums=0)
def _prior_terms(priors: tuple[Prior | None, ...], points: Array) -> tuple[Array, Array, Array]:
    def terms(x: Array) -> tuple[Array, Array, Array]:
        both = jax.value_and_grad(functools.partial(log_prior, priors))
        (height, slope), (_, bend) = jax.jvp(both, (x,), (jnp.ones_like(x),))
        return height, slope, bend

    return jax.vmap(terms)(points)
