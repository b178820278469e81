"""A model, its data and its unknowns: the function that a fit minimises, for a batch of points."""

import math
from typing import cast, final

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxepi.data.observations import Observations
from jaxepi.errors import InputError, suggest
from jaxepi.fitting.problem.data_checks import check_data
from jaxepi.fitting.problem.evaluation import Evaluation
from jaxepi.fitting.problem.likelihood import Case, Likelihood, Score, Shared
from jaxepi.fitting.problem.observables import Extras, with_jumps_of
from jaxepi.fitting.problem.priors import prior_terms
from jaxepi.fitting.problem.samples import Samples, samples_of, selected, up_to
from jaxepi.fitting.problem.section import Section
from jaxepi.fitting.problem.shapes import Matrices, PerPoint, Point, Points
from jaxepi.fitting.problem.space import Space
from jaxepi.model.base import Model
from jaxepi.runtime.blocks import Plan
from jaxepi.runtime.tasks import run_members
from jaxepi.solve.settings import Settings
from jaxepi.solve.status import Status
from jaxepi.solve.stiffness import Stiffness, with_default

# Forward mode gives the information too, but its work grows with the number of a series' parameters.
MOST_FORWARD_DERIVATIVES = 150
# Past this many unknowns in all series together, a matrix for each start costs more than it saves.
_MOST_FOR_SCORING = 500
# A block takes as many steps as its slowest member, so on a CPU narrow ones waste the least.
_BLOCK_WIDTH_ON_CPU = 4
_BLOCK_WIDTH_ON_ACCELERATOR = 256
# A point that is allowed fewer steps is a wild trial, whose stiffness does not repay a second compilation.
_STEPS_WORTH_A_STIFF_SOLVER = 5000


@final
class Problem:
    """Call it with a batch of points, in the coordinates of its `space`.

    Attributes:
        labels: The series' names.
        known: Each name of [fit.series_values], with its value for each series.
        reverse: Whether gradients come by reverse mode, and so without the information.
        values_used: How many observed values the likelihood has a term for.
    """

    def __init__(
        self, model: Model, section: Section, data: Observations, settings: Settings, with_priors: bool
    ) -> None:
        self.model = model
        self.section = section
        self.data = data
        self.settings = settings
        self.with_priors = with_priors

        self.labels = [series.label for series in data.series]
        self.samples = samples_of(data, section.observables)
        self.remarks = check_data(data, section.observables, self.samples)
        self.values_used = int((~np.isnan(self.samples.values)).sum())

        self.space = Space(model, section, self.labels, with_priors)
        self.priors = tuple(section.priors.get(owner) for owner in self.space.owners)
        self.known = {name: self._by_series(name, given) for name, given in section.series_values.items()}

        self.likelihood = Likelihood(section.observables, self.space.shapes, section.extras)
        self._solved_model = with_jumps_of(model, section.observables)
        self._stiffness = Stiffness()
        in_a_series = self.space.places.shape[1]
        self.reverse = in_a_series > MOST_FORWARD_DERIVATIVES or len(self.space.names) > _MOST_FOR_SCORING

    @property
    def shared(self) -> Shared:
        """For a compiled sampler, which cannot give up and change its solver."""
        settings = with_default(self._stiffness.applied(self.settings), "explicit")
        return Shared(model=self._solved_model, settings=settings)

    def __call__(
        self,
        z: Points,
        *,
        rtol: float = 0.0,
        max_steps: float | PerPoint = math.inf,
        horizon: float = math.inf,
    ) -> Evaluation:
        """The negative log-likelihood of the data up to `horizon`, less the log-prior if that is in use.

        `rtol` can only loosen the fit's own setting, and `max_steps` only tighten it.
        """
        x = self.space.values(z)
        score = self._scores_of_every_series(x, up_to(self.samples, horizon), rtol, max_steps)
        status = score.status.max(axis=1)
        # A failed solve leaves NaN and infinities, which are sorted out below.
        with np.errstate(all="ignore"):
            cost = score.cost.sum(axis=1)
            gradient, curvature = self._summed_derivatives(score)
            if self.with_priors:
                prior = prior_terms(self.priors, x)
                cost -= np.asarray(prior.value)
                gradient -= np.asarray(prior.slope)
                if not self.reverse:
                    diagonal = np.arange(len(self.space.names))
                    curvature[:, diagonal, diagonal] += np.abs(np.asarray(prior.bend))

            stretch = self.space.stretch(x)
            gradient *= stretch
            if not self.reverse:
                curvature *= stretch[:, :, None] * stretch[:, None, :]
            # The search squares the derivatives, so their squares must be finite too.
            is_finite = np.isfinite(cost + (gradient**2).sum(axis=1) + (curvature**2).sum(axis=(1, 2)))

        unusable = (status != Status.OK) | ~is_finite
        cost[unusable] = np.inf
        gradient[unusable] = 0
        curvature[unusable] = 0
        return Evaluation(
            cost=cost, gradient=gradient, curvature=curvature, status=status, steps=score.steps.max(axis=1)
        )

    def scores(
        self,
        x: Float[np.ndarray, "cases parameters"],
        series: Int[np.ndarray, " cases"],
        samples: Samples[np.ndarray],
        rtol: float = 0.0,
        max_steps: float | Float[np.ndarray, " cases"] = math.inf,
    ) -> Score[np.ndarray]:
        """The compiled likelihood, for rows of one series' parameters, its number, and its samples."""
        count, parameters = x.shape
        cases = Case(
            x=x,
            known={name: values[series] for name, values in self.known.items()},
            samples=samples,
            rtol=np.full(count, max(rtol, float(self.settings.rtol))),
            max_steps=np.minimum(np.broadcast_to(max_steps, count), self.settings.max_steps).astype(np.int32),
        )
        width = _BLOCK_WIDTH_ON_CPU if jax.default_backend() == "cpu" else _BLOCK_WIDTH_ON_ACCELERATOR
        plan = Plan(shared_clock=False, cost=parameters, width=width, unrolled=False)
        # The runtime hands NumPy's arrays to the task as JAX's, and gives NumPy's back.
        own = cast(Case[Array], cases)
        is_patient = cases.max_steps >= _STEPS_WORTH_A_STIFF_SOLVER

        def solve(settings: Settings) -> Score[np.ndarray]:
            shared = Shared(model=self._solved_model, settings=settings)
            score, _ = run_members(self.likelihood, shared, own, plan, reverse=self.reverse)
            status = np.where((score.status == Status.STIFF) & ~is_patient, Status.STEP_BUDGET, score.status)
            return cast(Score[np.ndarray], score)._replace(status=status)

        return self._stiffness.solving(solve, self.settings, status_of=lambda score: score.status)

    def scores_at(self, z: Point) -> Score[np.ndarray]:
        """Each series' score at one point."""
        x = self.space.values(z)
        return self.scores(x[self.space.places], np.arange(len(self.labels)), self.samples)

    def model_at(self, z: Point, series: int) -> tuple[Model, Extras]:
        x = self.space.values(z)
        known = {name: values[series] for name, values in self.known.items()}
        return self.likelihood.assign(self.model, x[self.space.places[series]], known)

    def _scores_of_every_series(
        self, x: Points, samples: Samples[np.ndarray], rtol: float, max_steps: float | PerPoint
    ) -> Score[np.ndarray]:
        """One batch holds every pair of a point and a series. The result has an axis for each."""
        points = len(x)
        count = len(self.labels)
        series = np.tile(np.arange(count), points)
        score = self.scores(
            x[:, self.space.places].reshape(len(series), -1),
            series,
            selected(samples, series),
            rtol,
            np.repeat(np.broadcast_to(max_steps, points), count),
        )
        return jax.tree.map(lambda part: part.reshape(points, count, *part.shape[1:]), score)

    def _summed_derivatives(self, score: Score[np.ndarray]) -> tuple[Points, Matrices]:
        """The gradient and the information by `x`, to which each series adds at its own places."""
        points = len(score.cost)
        size = len(self.space.names)
        gradient = np.zeros((points, size))
        information = np.zeros((points, 0, 0) if self.reverse else (points, size, size))
        for series, places in enumerate(self.space.places):
            gradient[:, places] += score.gradient[:, series]
            if score.information is not None:
                information[:, places[:, None], places] += score.information[:, series]
        return gradient, information

    def _by_series(self, name: str, given: dict[str, float]) -> Float[np.ndarray, " series"]:
        for label in self.labels:
            if label not in given:
                raise InputError(
                    f"[fit.series_values] {name}: the series {label!r} has no value. {suggest(label, given)}"
                )
        return np.array([given[label] for label in self.labels])
