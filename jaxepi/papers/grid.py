"""Functions of time on a grid: means, extremes, windowed integrals, and the auxiliary equations.

A function is an array of its values at the Gauss nodes of each panel, so a paper's formula is plain
arithmetic. Panels end at the model's jumps. Known numbers are handled in NumPy, which has nothing to
compile, and traced ones in JAX.
"""

import itertools
from typing import Any, final

import numpy as np
from jax import lax

from jaxepi.papers import polynomials


@final
class Grid:
    """One period, or else a long run from time 0 whose second half stands for the limit."""

    def __init__(self, xp: Any, edges: Any, periodic: bool, window: float | None = None) -> None:
        self.xp, self.edges, self.periodic, self.span = xp, edges, periodic, edges[-1]
        self.window = window if window is not None else self.span if periodic else self.span / 8
        self.half = xp.diff(edges)[:, None] / 2
        self.middles = edges[:-1] + self.half[:, 0]
        self.t = self.middles[:, None] + self.half * polynomials.NODES
        self.late = (self.half[:, 0] > 0) & (periodic or self.middles > self.span / 2)
        weights = self.half * polynomials.WEIGHTS
        if not periodic:
            # Tapering both ends makes the mean of an almost periodic function converge very fast.
            along = xp.clip(2 * self.t / self.span - 1, 1e-3, 1 - 1e-3)
            weights = weights * xp.exp(-1 / (along * (1 - along)))
        self._weights = weights / weights.sum()
        self._watched: dict[int, Any] = {}
        self._solutions: list[Any] = []
        self.memory = xp.zeros(())
        """How much of its arbitrary start any auxiliary solution still holds halfway through a long run."""

    def watch(self, f: Any) -> Any:
        """`f`, which the grid must from now on be fine enough for."""
        self._watched[id(f)] = f
        return f

    def roughness(self) -> Any:
        """For each panel, the worst relative error that it may have brought into anything so far."""
        xp, watched = self.xp, [f.reshape(-1, *self.t.shape) for f in self._watched.values()]
        stack = xp.concatenate([*watched, *(x[None] for x in self._solutions)])
        sizes = abs(stack).max(axis=-1)
        # A solution may pass through a deep trough, so its error is judged against its size there.
        is_solution = np.arange(len(stack))[:, None] >= len(stack) - len(self._solutions)
        errors = polynomials.tail(stack) / xp.where(is_solution, sizes, sizes.max(axis=-1, keepdims=True))
        return xp.where(xp.isfinite(errors), errors, 0).max(axis=0) * 2 * self.half[:, 0] / self.span

    def mean(self, f: Any) -> Any:
        return self.rough_mean(self.watch(f))

    def rough_mean(self, f: Any) -> Any:
        """The mean, on the grid as it is."""
        return (self._weights * f).sum(axis=(-2, -1))

    def sup(self, f: Any) -> Any:
        """The limit superior, of one function or of each in a stack."""
        return self._greatest(self.watch(f), self.late)

    def inf(self, f: Any) -> Any:
        return -self.sup(-f)

    def stay_positive(self, *functions: Any) -> Any:
        return (self.inf(self.xp.stack(functions)) > 0).all()

    def nonnegative(self, *functions: Any) -> Any:
        """Whether each is at least 0, to rounding, at every node."""
        stack = self.xp.stack(functions)
        slack = 1e-12 * abs(stack).max(axis=(1, 2), keepdims=True)
        return ((stack >= -slack) | (self.half == 0)).all()

    def positive_on_average(self, *functions: Any) -> Any:
        """Whether, for each, the integral over some window has a positive limit inferior."""
        if self.periodic:
            return (self.mean(self.xp.stack(functions)) > 0).all()
        return (self.xp.stack([self.liminf(f, self.span / 8) for f in functions]) > 0).all()

    def limsup(self, f: Any, window: Any = None) -> Any:
        """The limit superior of the integral from t to t + window."""
        window = self.window if window is None else window
        if self.periodic and window is self.span:
            return self.mean(f) * self.span
        integrals = self._integral(self.watch(f), self.t + window) - self._integral(f, self.t)
        fits = self.periodic or self.edges[1:] + window <= self.span
        return self._greatest(integrals, self.late & fits)

    def liminf(self, f: Any, window: Any = None) -> Any:
        return -self.limsup(-f, window)

    def linear(self, source: Any, decay: Any, kicks: Any = 0.0, *, rough: bool = False) -> Any:
        """The attracting solution of `x' = source - decay x`, or NaN if there is none.

        `kicks` are added at the start of each panel. A `rough` solution asks for no finer grid.
        """
        xp = self.xp
        exists = self.rough_mean(decay) > 0
        decay = xp.where(exists, decay, 1.0)
        forced, free = polynomials.responses(xp, self.half * source, self.half * decay)
        gain = free @ polynomials.RIGHT
        gain, shift = self._compose(gain, forced @ polynomials.RIGHT + gain * kicks)
        if self.periodic:
            start = shift[-1] / (1 - gain[-1])
        else:
            start = self.rough_mean(source) / self.rough_mean(decay)
            forgotten = xp.where(self.late, 0, (self.half * decay) @ polynomials.WEIGHTS).sum()
            self.memory = xp.maximum(self.memory, xp.where(exists, xp.exp(-forgotten), 0))
        entering = xp.concatenate([start[None], (gain * start + shift)[:-1]]) + kicks
        x = xp.where(exists, forced + free * entering[:, None], xp.nan)
        if not rough:
            self._solutions.append(x)
        return x

    def logistic(self, rate: Any, crowding: Any, *, rough: bool = False) -> Any:
        """The attracting solution of `x' = x (rate - crowding x)`, whose reciprocal is linear."""
        xp = self.xp
        dies = self.rough_mean(rate) <= 0
        reciprocal = self.linear(xp.where(dies, 1.0, crowding), xp.where(dies, 1.0, rate), rough=rough)
        return xp.where(dies, 0.0, 1 / reciprocal)

    def _compose(self, gain: Any, shift: Any) -> tuple[Any, Any]:
        """The running composition of the maps `x -> gain x + shift`."""

        def then(first: Any, second: Any) -> Any:
            return second[0] * first[0], second[0] * first[1] + second[1]

        if self.xp is np:
            return tuple(np.array(list(itertools.accumulate(zip(gain, shift, strict=True), then))).T)
        return lax.scan(lambda done, step: (then(done, step),) * 2, (1.0, 0.0), (gain, shift))[1]

    def _greatest(self, f: Any, panels: Any) -> Any:
        # A polynomial overshoots where it cannot follow the function.
        smooth = polynomials.tail(f) <= 1e-4 * abs(f).max(axis=(-2, -1))[..., None]
        peaks = self.xp.where(smooth, polynomials.maximum(self.xp, f), f.max(axis=-1))
        return self.xp.where(panels, peaks, -self.xp.inf).max(axis=-1)

    def _integral(self, f: Any, t: Any) -> Any:
        """The integral from 0 to each of `t`."""
        parts = (self.half * f) @ polynomials.WEIGHTS
        cycles = self.xp.floor(t / self.span) if self.periodic else 0
        panel, x = locate(self.xp, self.edges, t - cycles * self.span)
        within = polynomials.integral((self.half * f)[panel], x)
        return cycles * parts.sum() + (parts.cumsum() - parts)[panel] + within


def locate(xp: Any, edges: Any, t: Any) -> tuple[Any, Any]:
    """The panel of each time, and its place there from -1 to 1. An edge belongs to the panel before it."""
    panel = xp.clip(xp.searchsorted(edges, t) - 1, 0, len(edges) - 2)
    width = edges[panel + 1] - edges[panel]
    return panel, 2 * (t - edges[panel]) / xp.where(width > 0, width, 1) - 1
