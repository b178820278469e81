"""Functions of time on a grid: means, extremes, windowed integrals, and the auxiliary equations.

A function is an array of its values at the Gauss nodes of each panel, so a paper's formula is plain
arithmetic. Panels end at the model's jumps. Known numbers are handled in NumPy, which has nothing to
compile, and traced ones in JAX.
"""

from types import ModuleType
from typing import NamedTuple, TypeAlias, final

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from jaxepi.array_types import AnyArray
from jaxepi.papers.toolkit import polynomials
from jaxepi.papers.toolkit.grid_types import Number, OnGrid, Truth

Edges: TypeAlias = Float[AnyArray, " panels+1"]
PerPanel: TypeAlias = Float[AnyArray, " panels"]
# One function or a stack of them, and a number for each.
Functions: TypeAlias = Float[AnyArray, "*stack panels nodes"]
Numbers: TypeAlias = Float[AnyArray, "*stack"]

WINDOWS_IN_A_RUN = 8
"""A long run is this many default windows, so that a window can slide some way in its second half."""

ROUNDING = 1e-12
"""Relative differences below this are put down to rounding: it is some thousands of float64's units."""

# The taper's formula divides by zero at its ends. This near to them it has already underflowed to 0.
_TAPER_MARGIN = 1e-3
# A polynomial overshoots where it cannot follow the function, so its peak counts only if its tail is
# below this share of the function's size.
_SMOOTH_TAIL = 1e-4


@final
class Grid:
    """One period, or else a long run whose second half stands for the limit.

    It remembers the functions that it has been asked about, so that `roughness` can say where it is too
    coarse for them. Whatever is called `rough` is left out of that.
    """

    def __init__(
        self, xp: ModuleType, edges: Edges, periodic: bool, window: float | None, origin: Number | float
    ) -> None:
        self.xp = xp
        """`numpy` or `jax.numpy`."""
        self.edges = edges
        self.periodic = periodic
        self.origin = origin
        """When the period or the run begins. Earlier panels lead up to the model's last change."""
        self.span: Number = edges[-1] - origin
        self.halfway: Number = origin + self.span / 2
        default_window = self.span if periodic else self.span / WINDOWS_IN_A_RUN
        self.window = default_window if window is None else window

        self._half_widths: Float[AnyArray, "panels 1"] = xp.diff(edges)[:, None] / 2
        self.middles: PerPanel = edges[:-1] + self._half_widths[:, 0]
        self.t: OnGrid = self.middles[:, None] + self._half_widths * polynomials.NODES[None]
        self.late: Bool[AnyArray, " panels"] = self._half_widths[:, 0] > 0
        """The panels that stand for the limit. Traced jumps that coincide leave empty ones, which do not."""
        if not periodic:
            self.late = self.late & (self.middles > self.halfway)
        self._weights = self._weights_of_a_mean()

        self._watched: dict[int, Functions] = {}
        self._solutions: list[OnGrid] = []
        self.memory: Number = xp.zeros(())
        """How much of its arbitrary start any auxiliary solution still holds halfway through a long run."""

    def mean(self, f: Functions) -> Numbers:
        return self.rough_mean(self.watch(f))

    def rough_mean(self, f: Functions) -> Numbers:
        """The mean, on the grid as it is."""
        return (self.xp.broadcast_to(self._weights, f.shape) * f).sum(axis=(-2, -1))

    def sup(self, f: Functions) -> Numbers:
        """The limit superior."""
        return self._greatest(self.watch(f), self.late)

    def inf(self, f: Functions) -> Numbers:
        """The limit inferior."""
        return -self.sup(-f)

    def limsup(self, f: OnGrid, window: Number | float | None = None) -> Number:
        """The limit superior of the integral from t to t + window."""
        if window is None:
            window = self.window
        # `is`, since a traced period cannot be compared.
        if self.periodic and window is self.span:
            return self.mean(f) * self.span
        self.watch(f)
        integrals = self._integral(f, self.t + window) - self._integral(f, self.t)
        starts = self.late
        if not self.periodic:
            starts = starts & (self.edges[1:] + window <= self.edges[-1])
        return self._greatest(integrals, starts)

    def liminf(self, f: OnGrid, window: Number | float | None = None) -> Number:
        """The limit inferior of the integral from t to t + window."""
        return -self.limsup(-f, window)

    def stay_positive(self, *functions: OnGrid) -> Truth:
        """Whether each has a positive limit inferior."""
        return (self.inf(self.xp.stack(functions)) > 0).all()

    def nonnegative(self, *functions: OnGrid) -> Truth:
        """Whether each is at least 0, to rounding, at every node."""
        stack = self.xp.stack(functions)
        slack = ROUNDING * abs(stack).max(axis=(1, 2), keepdims=True)
        empty = self._half_widths[None] == 0
        return ((stack >= -slack) | empty).all()

    def positive_on_average(self, *functions: OnGrid) -> Truth:
        """Whether, for each, the integral over some window has a positive limit inferior."""
        if self.periodic:
            return (self.mean(self.xp.stack(functions)) > 0).all()
        integrals = [self.liminf(f, self.span / WINDOWS_IN_A_RUN) for f in functions]
        return (self.xp.stack(integrals) > 0).all()

    def linear(
        self, source: OnGrid, decay: OnGrid, kicks: PerPanel | float = 0.0, *, rough: bool = False
    ) -> OnGrid:
        """The attracting solution of `x' = source - decay x`, or NaN if there is none.

        `kicks` are added at the start of each panel. A `rough` solution asks for no finer grid.
        """
        xp = self.xp
        exists = self.rough_mean(decay) > 0
        # Where there is no solution, a harmless decay keeps the arithmetic finite.
        decay = xp.where(exists, decay, 1.0)
        forced, free = polynomials.responses(xp, self._half_widths * source, self._half_widths * decay)
        gain = polynomials.at_right_end(free)
        across_each = _Affine(gain=gain, shift=polynomials.at_right_end(forced) + gain * kicks)
        from_zero = _compose(xp, across_each)
        if self.periodic:
            # The fixed point of the map across the whole period.
            start = from_zero.shift[-1] / (1 - from_zero.gain[-1])
        else:
            start = self.rough_mean(source) / self.rough_mean(decay)
            self.memory = xp.maximum(self.memory, xp.where(exists, self._left_at_halfway(decay), 0))
        leaving = from_zero.gain * start + from_zero.shift
        entering = xp.concatenate([start[None], leaving[:-1]]) + kicks
        x = xp.where(exists, forced + free * entering[:, None], xp.nan)
        if not rough:
            self._solutions.append(x)
        return x

    def logistic(self, rate: OnGrid, crowding: OnGrid, *, rough: bool = False) -> OnGrid:
        """The attracting solution of `x' = x (rate - crowding x)`, whose reciprocal is linear."""
        xp = self.xp
        dies = self.rough_mean(rate) <= 0
        reciprocal = self.linear(xp.where(dies, 1.0, crowding), xp.where(dies, 1.0, rate), rough=rough)
        return xp.where(dies, 0.0, 1 / reciprocal)

    def watch(self, f: Functions) -> Functions:
        """`f`, which the grid must from now on be fine enough for."""
        self._watched[id(f)] = f
        return f

    def roughness(self) -> PerPanel:
        """For each panel, the worst relative error that it may have brought into anything so far."""
        xp = self.xp
        watched = [f.reshape(-1, *self.t.shape) for f in self._watched.values()]
        solutions = [x[None] for x in self._solutions]
        stack = xp.concatenate([*watched, *solutions])
        local_sizes = abs(stack).max(axis=-1)
        # A solution may pass through a deep trough, so its error is judged against its size there.
        is_solution = np.arange(len(stack))[:, None] >= len(stack) - len(solutions)
        sizes = xp.where(is_solution, local_sizes, local_sizes.max(axis=-1, keepdims=True))
        errors = polynomials.tail(stack) / sizes
        worst = xp.where(xp.isfinite(errors), errors, 0).max(axis=0)
        widths = 2 * self._half_widths[:, 0]
        return worst * widths / self.span

    def _weights_of_a_mean(self) -> OnGrid:
        weights = self._half_widths * polynomials.WEIGHTS[None]
        if not self.periodic:
            # Tapering both ends makes the mean of an almost periodic function converge very fast.
            along = self.xp.clip(2 * (self.t - self.halfway) / self.span, _TAPER_MARGIN, 1 - _TAPER_MARGIN)
            weights = weights * self.xp.exp(-1 / (along * (1 - along)))
        return weights / weights.sum()

    def _left_at_halfway(self, decay: OnGrid) -> Number:
        """The share of its start, or of any state in the lead-in, that a solution keeps until halfway."""
        xp = self.xp
        integrals = xp.where(self.late, 0, (self._half_widths * decay) @ polynomials.WEIGHTS)
        from_each = integrals[::-1].cumsum()[::-1]
        since_origin = xp.where(self.middles > self.origin, integrals, 0).sum()
        return xp.exp(-xp.where(self.middles < self.origin, from_each, since_origin).min())

    def _greatest(self, f: Functions, panels: Bool[AnyArray, " panels"]) -> Numbers:
        xp = self.xp
        size = abs(f).max(axis=(-2, -1))
        if xp is np:
            # Known panels need no mask, which spares the search in the others.
            f, panels = f[..., panels, :], panels[panels]
        smooth = polynomials.tail(f) <= _SMOOTH_TAIL * size[..., None]
        peaks = xp.where(smooth, polynomials.maximum(xp, f), f.max(axis=-1))
        return xp.where(xp.broadcast_to(panels, peaks.shape), peaks, -xp.inf).max(axis=-1)

    def _integral(self, f: OnGrid, t: OnGrid) -> OnGrid:
        """The integral from the first edge to each of `t`."""
        scaled = self._half_widths * f
        over_each = scaled @ polynomials.WEIGHTS
        before_each = over_each.cumsum() - over_each
        cycles = self.xp.floor(t / self.span) if self.periodic else 0
        place = locate(self.xp, self.edges, t - cycles * self.span)
        within = polynomials.integral(scaled[place.panel], place.x)
        return cycles * over_each.sum() + before_each[place.panel] + within


@final
class Place(NamedTuple):
    panel: Int[AnyArray, "*times"]
    x: Float[AnyArray, "*times"]
    """From -1 at the panel's start to 1 at its end."""


def locate(xp: ModuleType, edges: Edges, t: Float[AnyArray, "*times"]) -> Place:
    """Where each time lies on the grid. An edge belongs to the panel before it."""
    panel = xp.clip(xp.searchsorted(edges, t) - 1, 0, len(edges) - 2)
    width = edges[panel + 1] - edges[panel]
    return Place(panel=panel, x=2 * (t - edges[panel]) / xp.where(width > 0, width, 1) - 1)


@final
class _Affine(NamedTuple):
    """The map `x -> gain x + shift`, or one for each panel."""

    gain: AnyArray
    shift: AnyArray


def _compose(xp: ModuleType, maps: _Affine) -> _Affine:
    """For each panel, the composition of the maps up to and including its own."""
    if xp is np:
        # Python's floats are quicker than NumPy's, one at a time.
        shifts = maps.shift.tolist()
        for panel, gain in enumerate(maps.gain[1:].tolist(), start=1):
            shifts[panel] += gain * shifts[panel - 1]
        return _Affine(gain=np.cumprod(maps.gain), shift=np.array(shifts))

    def extend(so_far: _Affine, step: _Affine) -> tuple[_Affine, _Affine]:
        composed = _Affine(gain=step.gain * so_far.gain, shift=step.gain * so_far.shift + step.shift)
        return composed, composed

    identity = _Affine(gain=xp.asarray(1.0), shift=xp.asarray(0.0))
    _, running = lax.scan(extend, identity, maps)
    return running
