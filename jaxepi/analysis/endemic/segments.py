"""The two solves from which an orbit is found: a path, and short stretches with their derivatives."""

from dataclasses import dataclass
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.analysis.endemic.motion import Motion, vector_system
from jaxepi.runtime.jacobian import Jacobian
from jaxepi.runtime.mode import Mode
from jaxepi.runtime.tasks import run_once
from jaxepi.solve.integrator.integrate import integrate

# Every call is filled up to these lengths, so that each solve is compiled once.
PATH_POINTS, _BATCH = 2049, 16


class Path(NamedTuple):
    xs: np.ndarray
    status: int
    steps: int
    last: np.ndarray


class Segments(NamedTuple):
    """For each stretch: the state at its end, and that state's derivatives by the start and by time."""

    ends: Any
    slopes: Any
    rates: Any
    status: Any
    steps: Any


def follow(motion: Motion, x: np.ndarray, ts: np.ndarray) -> Path:
    """The states at the times `ts`, from `x` at the first."""
    pieces, status, steps = [x[None]], 0, 0
    for first in range(0, len(ts) - 1, PATH_POINTS - 1):
        times = ts[first : first + PATH_POINTS]
        padded = np.pad(times, (0, PATH_POINTS - len(times)), mode="edge")
        run = run_once(_Follow(motion.names), (motion.model, motion.settings, pieces[-1][-1], padded))[1]
        pieces.append(np.asarray(run.ys, float)[1 : len(times)])
        status, steps, x = status or int(run.status), steps + int(run.steps), np.asarray(run.last, float)
    return Path(np.concatenate(pieces), status, steps, x)


def shoot(
    motion: Motion, xs: np.ndarray, starts: np.ndarray, ends: np.ndarray, budget: Any = None
) -> Segments:
    """From each row of `xs`, at its time in `starts`, to its time in `ends`. `budget` lowers `max_steps`."""
    settings, batches = motion.settings, []
    if budget is not None:
        budget = np.asarray(min(budget, settings.max_steps), np.int32)
        settings = eqx.tree_at(lambda s: s.max_steps, settings, budget)
    for first in range(0, len(xs), _BATCH):
        rows = np.arange(first, first + _BATCH)
        kept = np.minimum(rows, len(xs) - 1)
        stretches = xs[kept], np.stack([starts, ends], axis=1)[kept], rows < len(xs)
        batches.append(run_once(_Shoot(motion.names), (motion.model, settings, stretches))[1])
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(xs)], *batches)


@final
@dataclass(frozen=True)
class _Follow:
    names: tuple[str, ...]

    def __call__(self, shared: Any, _: None, mode: Mode) -> tuple[None, Any]:
        model, settings, x, ts = shared
        return None, integrate(vector_system(model, self.names)[0], x, ts, settings, mode)


@final
@dataclass(frozen=True)
class _Shoot:
    names: tuple[str, ...]

    def __call__(self, shared: Any, _: None, mode: Mode) -> tuple[None, Segments]:
        model, settings, stretches = shared
        system = vector_system(model, self.names)[0]

        def one(stretch: tuple[Array, Array, Array]) -> Segments:
            x, ts, active = stretch

            def flow(x: Array, _: None, mode: Mode) -> tuple[Array, Any]:
                run = integrate(system, x, ts, settings, mode, active)
                return run.last, (run.status, run.steps)

            (end, slope), facts = Jacobian(flow, (0,))(x, None, mode)
            return Segments(end, slope, system.rates(model, ts[1], jnp.asarray(end)), *facts)

        return None, jax.vmap(one)(stretches)
