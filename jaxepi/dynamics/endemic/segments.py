"""The two solves from which an orbit is closed: a path, and short stretches with their derivatives."""

from dataclasses import dataclass
from typing import NamedTuple, final

import numpy as np
from jaxtyping import Array, Float

from jaxepi.dynamics.backend import on_host, xp
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.flow.advancing import system_of_part
from jaxepi.dynamics.flow.layout import Layout
from jaxepi.dynamics.flow.levels import levels_of
from jaxepi.dynamics.flow.linearising import Linearised, linearise
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import stretch
from jaxepi.dynamics.flow.perturbations import Perturbations
from jaxepi.dynamics.flow.probing import probe
from jaxepi.model.base import Model, State
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.integrate import integrate
from jaxepi.solve.integrator.system import Solution, Vector
from jaxepi.solve.settings import Settings

PATH_POINTS = 2049
"""Every path is filled up to this many times, so that its solve is compiled once."""


@final
class Path(NamedTuple):
    xs: np.ndarray
    status: int
    steps: int


def follow(whole: Whole, x: np.ndarray, ts: np.ndarray) -> Path:
    """The states at the times `ts`, from `x` at the first."""
    kernel = _Follow(whole.motion.layout, whole.layout)
    path = Path(x[None], status=0, steps=0)
    for first in range(0, len(ts) - 1, PATH_POINTS - 1):
        times = ts[first : first + PATH_POINTS]
        padded = np.pad(times, (0, PATH_POINTS - len(times)), mode="edge")
        with on_host():
            run = whole.motion.run(kernel, (xp.asarray(whole.filled(path.xs[-1])), xp.asarray(padded)))
        xs = np.hstack([run.ys[name].reshape(PATH_POINTS, -1) for name in whole.layout.names])
        path = Path(
            xs=np.concatenate([path.xs, xs[1 : len(times)]]),
            status=path.status or int(run.status),
            steps=path.steps + int(run.steps),
        )
    return path


@final
@dataclass(frozen=True)
class _Follow:
    layout: Layout
    carried: Layout

    def __call__(
        self, model: Model, settings: Settings, given: tuple[Vector, Float[Array, " times"]], mode: Mode
    ) -> Solution[State]:
        y, ts = given
        held = self.layout.split(y)
        start = {name: held[name] for name in self.carried.names}
        return integrate(system_of_part(model, held, self.carried.names), start, ts, settings, mode)


@final
class Segments(NamedTuple):
    """For each stretch: the state at its end, and that state's derivatives by the start and by time."""

    ends: np.ndarray
    slopes: np.ndarray
    rates: np.ndarray
    status: np.ndarray
    steps: np.ndarray


def shoot(
    whole: Whole,
    xs: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    budget: int | None = None,
    floors: np.ndarray | float = 1.0,
) -> Segments:
    """From each row of `xs`, at its time in `starts`, to its time in `ends`.

    Args:
        budget: Lowers `max_steps`.
        floors: The share of each state's size below which a derivative's error is absolute.
    """
    sizes = peaks(xs)
    with on_host():
        motion = whole.motion.with_settings(max_steps=min(budget or whole.budget, whole.budget))
        motion = motion if budget is None else motion.for_trials()
        stretches = zip(xs, starts, ends, strict=True)
        runs = [_linearised(motion, *stretch, sizes, floors * sizes) for stretch in stretches]
        ys = xp.stack([run.y for run in runs])
        rates = probe(motion, xp.asarray(ends), ys).rates
        slopes = np.stack([np.transpose(run.directions) * np.exp(run.log_sizes) / sizes for run in runs])
    arrivals = np.asarray(ys)[:, whole.places]
    # A state that stays at zero was linearised just above it, where the others seem to move it a little.
    is_absent = (xs == 0) & (arrivals == 0)
    is_trace = np.abs(slopes) < levels_of(motion).resident * sizes[:, None] / sizes
    return Segments(
        ends=arrivals,
        slopes=np.where(is_absent[:, :, None] & is_trace, 0, slopes),
        rates=np.asarray(rates)[:, whole.places],
        status=np.array([run.status for run in runs]),
        steps=np.array([run.steps for run in runs]),
    )


def _linearised(
    motion: Motion, x: np.ndarray, start: float, end: float, sizes: np.ndarray, floors: np.ndarray
) -> Linearised:
    perturbations = Perturbations(
        directions=xp.diag(xp.asarray(sizes)),
        floors=xp.asarray(floors),
        lift=lift_at_zeros(motion, x, sizes),
        factor=motion.floats(1),
        is_rescaled=xp.asarray(True),
    )
    passage = stretch(motion.floats(start), motion.floats(end - start))
    y = motion.whole(xp.asarray(x))
    return linearise(motion, y, passage, motion.roles.residents, perturbations, xp.asarray(True))


def lift_at_zeros(motion: Motion, x: np.ndarray, sizes: np.ndarray) -> Vector:
    """Only a state that is exactly zero is lifted, since a trough may be deeper than any level."""
    return motion.whole(xp.asarray(np.where(x == 0, levels_of(motion).infected * sizes, 0)))
