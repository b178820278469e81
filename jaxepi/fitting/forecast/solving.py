"""What a model expects of a forecast's targets, at many points. It takes no derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxepi.array_types import Integer
from jaxepi.fitting.forecast.changes import Change, Rule, changed
from jaxepi.fitting.forecast.targets import Target
from jaxepi.fitting.observing.censoring import Range
from jaxepi.fitting.observing.columns import ByEntry, Column
from jaxepi.fitting.observing.noise import Expected
from jaxepi.fitting.observing.samples import Samples, samples_of
from jaxepi.fitting.problem.likelihood import Case, Likelihood, Setting, Shared
from jaxepi.fitting.problem.objective import Problem
from jaxepi.runtime.blocks import shared_length
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.turns import run_in_turn
from jaxepi.solve.settings import Settings
from jaxepi.solve.stiffness import Stiffness

# The number of entries is a power of two, and at least this, so that like forecasts share a compilation.
_FEWEST_ENTRIES = 16
# The changed model takes over this share of the run early. So a pulse at the very time of the change falls
# clearly to it, whether a time or a condition sets that off, and however its time was rounded.
_HEAD_START = 1e-11


@final
class Solved(NamedTuple):
    expected: list[Expected[np.ndarray]]
    """For each column, with axes of points and of its target's rows."""
    status: Int[np.ndarray, " points"]


@final
class _Given(NamedTuple):
    """What is the same at every point of one series."""

    shared: Shared
    fitted: Setting[np.ndarray]
    asked: Samples[np.ndarray]
    numbers: dict[str, np.ndarray]
    since: np.ndarray


@final
@dataclass(frozen=True)
class _Expectation:
    """A task. If it `has_two_legs` the rules act from a later time, and otherwise from the start."""

    likelihood: Likelihood
    rules: tuple[Rule, ...]
    has_two_legs: bool

    def __call__(self, given: _Given, x: Array, mode: Mode) -> tuple[Expected[Array], Integer]:
        shared = given.shared
        settings = shared.settings
        fitted = cast(Setting[Array], given.fitted)
        asked = cast(Samples[Array], given.asked)
        before = self.likelihood.observer(shared.model, x, fitted.known)
        after = changed(before, self.rules, given.numbers)

        first = before if self.has_two_legs else after
        case = Case(x=x, setting=fitted, rtol=settings.rtol, max_steps=settings.max_steps)
        start, resting = self.likelihood.start(first.model, shared, case, mode)
        turn = jnp.maximum(given.since - _HEAD_START * asked.ts[-1], 0) if self.has_two_legs else jnp.inf
        path, outcome = first.follow(
            start, jnp.minimum(asked.ts, turn), fitted.samples.values, settings, mode
        )
        early = first.expected(path, asked)
        status = jnp.where(resting.status > 0, resting.status, outcome.status)
        if not self.has_two_legs:
            return early, status

        # Each leg has all the times, but stands still through those of the other.
        middle = jax.tree.map(lambda states: states[-1], path.states)
        path, outcome = after.follow(
            middle, jnp.maximum(asked.ts, turn), fitted.samples.values, settings, mode
        )
        late = after.expected(path, asked)
        is_rate = np.array([[observable.accumulates for observable in self.likelihood.observables]])
        is_late = (asked.ts[asked.at] > given.since)[:, None]
        both = Expected(
            centre=jnp.where(is_late, late.centre + jnp.where(is_rate, early.centre, 0), early.centre),
            spread=jnp.where(is_late, late.spread, early.spread),
            trials=early.trials,
        )
        return both, jnp.where(status > 0, status, outcome.status)


@final
class Forecaster:
    """Solves for these `targets`, which are by series and column."""

    def __init__(self, problem: Problem, targets: Sequence[Sequence[Target]], change: Change) -> None:
        self._problem = problem
        self._change = change
        self._stiffness = Stiffness()
        self._stiffness.needs_both = problem.shared.settings.solver == "both"
        merged = [_merged(own) for own in targets]
        self._places = [places for _, places in merged]
        entries = max(_entries_needed(t, own) for (t, _), own in zip(merged, targets, strict=True))
        columns = [
            [_as_column(target, t, place, entries) for target, place in zip(own, places, strict=True)]
            for own, (t, places) in zip(targets, merged, strict=True)
        ]
        self._asked = samples_of(columns, problem.section.observables)

    def __call__(self, series: int, x: Float[np.ndarray, "points unknowns"]) -> Solved:
        problem = self._problem
        rules, numbers, since = self._change
        task = _Expectation(problem.likelihood, rules, has_two_legs=bool(0 < since[series] < np.inf))
        fitted, asked = jax.tree.map(lambda part: part[series], (problem.setting, self._asked))
        # Points that differ only in another series' unknowns are solved once.
        own, which = np.unique(x[:, problem.space.places[series]], axis=0, return_inverse=True)

        def solve(settings: Settings) -> tuple[Expected[np.ndarray], np.ndarray]:
            shared = problem.shared._replace(settings=settings)
            given = _Given(shared, fitted, asked, numbers, since=np.asarray(since[series]))
            # The runtime hands NumPy's arrays to the task as JAX's, and gives NumPy's back.
            solved = run_in_turn(task, given, cast(Array, own), reverse=False)
            return cast(tuple[Expected[np.ndarray], np.ndarray], solved)

        expected, status = self._stiffness.solving(solve, problem.settings, status_of=lambda both: both[1])
        which = which.ravel()
        return Solved(
            expected=[
                Expected(*(part[:, place, k][which] for part in expected))
                for k, place in enumerate(self._places[series])
            ],
            status=status[which],
        )


def _merged(targets: Sequence[Target]) -> tuple[ByEntry, list[np.ndarray]]:
    """The entries that a series' columns share, and the places among them of each one's rows."""
    entries: dict[tuple[float, int], int] = {}
    places = []
    for target in targets:
        seen: dict[float, int] = {}
        own = []
        for t in target.t.tolist():
            seen[t] = seen.get(t, 0) + 1
            own.append(entries.setdefault((t, seen[t]), len(entries)))
        places.append(np.array(own, int))
    return np.array([t for t, _ in entries], float), places


def _entries_needed(t: ByEntry, targets: Sequence[Target]) -> int:
    """Enough for the intervals' starts too, lest their number change the shape."""
    times = np.unique(np.concatenate([t, *(target.starts for target in targets)]))
    return shared_length(max(_FEWEST_ENTRIES, len(t), len(times)))


def _as_column(target: Target, t: ByEntry, place: np.ndarray, entries: int) -> Column:
    def spread_out(values: ByEntry | float) -> ByEntry:
        whole = np.full(entries, np.nan)
        whole[place] = values
        return whole

    nothing = spread_out(np.nan)
    return Column(
        source="",
        name="",
        t=np.pad(t, (0, entries - len(t))),
        rows=np.zeros(entries, int),
        values=nothing,
        starts=spread_out(target.starts),
        within=Range(low=nothing, high=nothing),
        trials=spread_out(target.trials),
        covariates={name: spread_out(values) for name, values in target.covariates.items()},
    )
