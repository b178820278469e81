"""The value of one parameter at which the growth rate is zero, and so R0 = 1."""

from collections.abc import Callable
from typing import NamedTuple, Unpack, cast, final

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxepi.array_types import Integer, Numbers, Scalar
from jaxepi.errors import ComputationError, InputError, JaxepiError
from jaxepi.invasion.stages.derivatives import change
from jaxepi.invasion.threshold import Threshold, ThresholdOptions, one_threshold, warn_of_nonsense
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.model.numbers import as_host_floats
from jaxepi.solve.options import with_solver_options
from jaxepi.tracing import frozen, inside_jit, is_traced

LOWEST_RATE = -1e30
"""It stands for a growth rate of minus infinity, on which a root finder could not interpolate."""

# With strides that lengthen, these reach about fifteen decades each way.
_MOST_WIDENINGS = 30
# Twice what halving alone would need for every digit, as Brent's method may take.
_MOST_TRIALS = 120
_HALVINGS = 50
# In these a growth rate is mostly rounding, and its check may fail. Those before have found the root.
_LAST_HALVINGS = 12
# Across a bracket this many times narrower, a gap that has not fallen below this share of itself is a jump.
_MUCH_NARROWER, _LASTING_GAP = 100, 0.3
# A jump is suspected within the first relative width, and placed to the second: seven digits.
_SUSPECT_WIDTH, _JUMP_WIDTH = 1e-4, 3e-8
# The relative step of the difference that gives the growth rate's slope at the root.
_SLOPE_STEP = 1e-4


def checked_bracket(name: str, bracket: Numbers | None) -> tuple[float, float]:
    ends = as_host_floats(() if bracket is None else bracket, f"The range of {name!r}")
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(
            f"The range of {name!r} must be two finite numbers, the lower first, not {bracket!r:.60}."
        )
    return float(ends[0]), float(ends[1])


@with_solver_options
def critical_value(
    model: Model, name: str, bracket: tuple[float, float] | None = None, **options: Unpack[ThresholdOptions]
) -> Array:
    """The value of one parameter at which R0 = 1. It can be differentiated by the others.

    Without a `bracket`, the search widens from the present value and keeps its sign. Where R0 jumps across
    1, the error says where. Under `jit` and `vmap` a bracket is needed, and a failure or a jump gives NaN.
    `options` are those of `threshold`.
    """
    require_model(model)
    access.require_one_number(model, name)
    fixed = frozen(model)

    def growth(value: Scalar | float) -> Scalar:
        return jnp.asarray(one_threshold(fixed.replace({name: value}), options).growth_rate)

    if is_traced(fixed) or inside_jit():
        low, high = checked_bracket(name, bracket)
        root = _bisect(growth, low, high)
    else:
        search = _Search(fixed, name, options)
        low, high = search.widened() if bracket is None else checked_bracket(name, bracket)
        root = search.root(low, high)
        warn_of_nonsense(search.at(root).threshold)
    if not is_traced(model):
        return jnp.asarray(root)

    step = _SLOPE_STEP * abs(root) + 1e-9 * (high - low)
    if is_traced(root):
        below, above = lax.map(growth, root + step * jnp.array([-1.0, 1.0]))
    else:
        below, above = growth(root - step), growth(root + step)
    at_root = jnp.asarray(one_threshold(model.replace({name: root}), options).growth_rate)
    return root - change(at_root) * 2 * step / (above - below)


@final
class _Point(NamedTuple):
    value: float
    rate: float
    threshold: Threshold


@final
class _Bracket(NamedTuple):
    low: _Point
    high: _Point

    @property
    def width(self) -> float:
        return self.high.value - self.low.value

    @property
    def gap(self) -> float:
        return abs(self.high.rate - self.low.rate)

    def with_point(self, point: _Point) -> "_Bracket":
        if not self.low.value < point.value < self.high.value:
            return self
        return (
            self._replace(low=point) if (point.rate > 0) == (self.low.rate > 0) else self._replace(high=point)
        )


@final
class _Search:
    """Brent's method on plain numbers, which watches its brackets for a jump."""

    def __init__(self, model: Model, name: str, options: ThresholdOptions) -> None:
        self.model = model
        self.name = name
        self.options = options
        self.points: dict[float, _Point] = {}
        self.brackets: list[_Bracket] = []

    def at(self, value: float, *, exact_only: bool = False) -> _Point:
        if value not in self.points:
            try:
                found = one_threshold(
                    self.model.replace({self.name: value}), self.options, exact_only=exact_only
                )
            except JaxepiError as error:
                raise type(error)(f"At {self.name} = {value:g}: {error}") from None
            self.points[value] = _Point(value, float(np.maximum(found.growth_rate, LOWEST_RATE)), found)
        return self.points[value]

    def widened(self) -> tuple[float, float]:
        start = float(self.model.get(self.name))
        if start == 0 or not np.isfinite(start):
            raise InputError(
                f"{self.name!r} is {start:g}, which gives no scale to search on. Give a bracket."
            )
        sign = np.sign(self.at(start).rate)
        reached = {1.5: start, 1 / 1.5: start}
        for count in range(_MOST_WIDENINGS):
            for factor, last in list(reached.items()):
                # The strides lengthen, from 1.5 times to 3 times and more.
                reached[factor] = value = last * factor ** (1 + count // 6)
                try:
                    if np.sign(self.at(value).rate) != sign:
                        return min(last, value), max(last, value)
                except JaxepiError:
                    del reached[factor]
        raise ComputationError(
            f"The growth rate kept its sign for every value of {self.name!r} that was tried, up and down "
            f"from {start:g}. Give a bracket, or choose another parameter."
        )

    def root(self, low: float, high: float) -> float:
        from scipy.optimize import brentq

        ends = _Bracket(self.at(low), self.at(high))
        if np.sign(ends.low.rate) * np.sign(ends.high.rate) > 0:
            raise ComputationError(
                f"The growth rate is {ends.low.rate:.4g} at {self.name} = {low:g} and {ends.high.rate:.4g} "
                f"at {high:g}: the same sign at both ends. Choose a bracket with R0 = 1 inside, and only "
                "once. To see whether it crosses twice, use a sweep of this parameter."
            )
        self.brackets = [ends]
        tolerances = {"xtol": 1e-15 * ends.width, "rtol": np.float64(1e-11)}
        root = cast(
            float, brentq(self.watched_rate, low, high, maxiter=_MOST_TRIALS, disp=False, **tolerances)
        )
        if self.has_jump():
            raise self.jump_error()
        return root

    def watched_rate(self, value: float) -> float:
        is_suspect = self.is_within(_SUSPECT_WIDTH) and self.has_jump()
        if is_suspect and self.is_within(_JUMP_WIDTH):
            raise self.jump_error()
        # Beside a fold the residents linger for ever longer, and a long run there would tell nothing new.
        ends_are_exact = all(end.threshold.method != "long-run" for end in self.brackets[-1])
        point = self.at(value, exact_only=is_suspect and ends_are_exact)
        if np.isnan(point.rate):
            raise self.jump_error()
        self.brackets.append(self.brackets[-1].with_point(point))
        return point.rate

    def is_within(self, relative_width: float) -> bool:
        now = self.brackets[-1]
        size = max(abs(now.low.value), _SUSPECT_WIDTH * self.brackets[0].width)
        return now.width <= relative_width * size

    def has_jump(self) -> bool:
        now = self.brackets[-1]
        wider = [bracket for bracket in self.brackets if bracket.width >= _MUCH_NARROWER * now.width]
        errors = sum(float(end.threshold.error) for end in now if end.rate > LOWEST_RATE)
        return bool(wider) and now.gap > 10 * errors and now.gap >= _LASTING_GAP * wider[-1].gap

    def jump_error(self) -> ComputationError:
        now = self.brackets[-1]
        below, above = now.low.threshold, now.high.threshold
        if below.r0 is None or above.r0 is None:
            jump = (
                f"The growth rate jumps from {float(below.growth_rate):.4g} to {float(above.growth_rate):.4g}"
            )
        else:
            jump = f"R0 jumps from {round(float(below.r0), 9):.4g} to {round(float(above.r0), 9):.4g}"
        middle = now.low.value + now.width / 2
        return ComputationError(
            f"{jump} at {self.name} = {middle:.7g} (± {now.width / 2:.1g}), as when the attractor changes, "
            "so R0 is never 1. The verdict changes there; a sweep of this parameter shows both sides."
        )


class _Halving(NamedTuple):
    low: Scalar
    high: Scalar
    sign_at_low: Scalar


def _bisect(growth: Callable[[Scalar], Scalar], low: float, high: float) -> Array:
    """Both ends and then the midpoints, as one scan so that the threshold is compiled once."""

    def halve(now: _Halving, k: Integer) -> tuple[_Halving, Scalar]:
        value = jnp.where(k == 0, now.low, jnp.where(k == 1, now.high, (now.low + now.high) / 2))
        rate = growth(value).astype(value.dtype)
        sign_at_low = jnp.where(k == 0, jnp.sign(rate), now.sign_at_low)
        is_on_low_side = jnp.sign(rate) == sign_at_low
        # A threshold that failed tells neither side, and the search stays where it is.
        tells = (k > 1) & ~jnp.isnan(rate)
        narrower = _Halving(
            low=jnp.where(tells & is_on_low_side, value, now.low),
            high=jnp.where(tells & ~is_on_low_side, value, now.high),
            sign_at_low=sign_at_low,
        )
        return narrower, rate

    end, rates = lax.scan(halve, _Halving(*jnp.array([low, high, 0])), jnp.arange(2 + _HALVINGS))
    at_ends = rates[:2]
    scale = jnp.where(jnp.isinf(at_ends), 0, jnp.abs(at_ends)).max()
    is_root = (jnp.sign(at_ends).prod() <= 0) & (
        jnp.nanmin(jnp.abs(rates[-_LAST_HALVINGS:])) <= _SUSPECT_WIDTH * scale
    )
    return jnp.where(is_root, (end.low + end.high) / 2, jnp.nan)
