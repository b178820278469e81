"""The parameter values at which the growth rate is zero, and so R0 = 1."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxepi.analysis.derivatives import change
from jaxepi.analysis.threshold import threshold, thresholds
from jaxepi.errors import ComputationError, InputError, JaxepiError
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.model.numbers import as_host_floats
from jaxepi.runtime.blocks import filled_up
from jaxepi.tracing import frozen, inside_jit, is_traced

if TYPE_CHECKING:
    import pandas

_MOST_WIDENINGS, _SCAN_POINTS = 30, 17


def checked_bracket(name: str, bracket: Any) -> tuple[float, float]:
    ends = as_host_floats(bracket, f"The range of {name!r}")
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(
            f"The range of {name!r} must be two finite numbers, the lower first, not {bracket!r}."
        )
    return float(ends[0]), float(ends[1])


def critical_value(
    model: Model, name: str, bracket: tuple[float, float] | None = None, **options: Any
) -> Array:
    """The value of one parameter at which R0 = 1. It can be differentiated by the others.

    Without a `bracket`, the search widens from the present value and keeps its sign. Under `jit` and
    `vmap` a bracket is needed, and a failure gives NaN. `options` are those of `threshold`.
    """
    require_model(model)
    if model.get(name).shape != ():
        raise InputError(f"{name!r} has shape {model.get(name).shape}. Name one element, as in '{name}[0]'.")
    fixed = frozen(model)

    def growth(value: Any) -> Any:
        return threshold(fixed.replace({name: value}), **options).growth_rate

    if is_traced(fixed) or inside_jit():
        low, high = checked_bracket(name, bracket)
        root = _bisect(growth, low, high)
    else:
        remembered = functools.cache(growth)
        low, high = (
            _widened(remembered, name, float(fixed.get(name)))
            if bracket is None
            else checked_bracket(name, bracket)
        )
        root = _brent(remembered, name, low, high)
    if not is_traced(model):
        return jnp.asarray(root)
    step = 1e-4 * abs(root) + 1e-9 * (high - low)
    ends = (
        lax.map(growth, root + step * jnp.array([-1, 1]))
        if is_traced(root)
        else [growth(root - step), growth(root + step)]
    )
    at_root = threshold(model.replace({name: root}), **options).growth_rate
    return root - change(at_root) * 2 * step / (ends[1] - ends[0])


def _widened(growth: Callable[[float], Any], name: str, start: float) -> tuple[float, float]:
    if start == 0 or not np.isfinite(start):
        raise InputError(f"{name!r} is {start:g}, which gives no scale to search on. Give a bracket.")
    sign, reached = np.sign(growth(start)), {1.5: start, 1 / 1.5: start}
    for count in range(_MOST_WIDENINGS):
        for factor, last in list(reached.items()):
            # The strides lengthen, from 1.5 times to 3 times and more.
            reached[factor] = value = last * factor ** (1 + count // 6)
            try:
                if np.sign(growth(value)) != sign:
                    return min(last, value), max(last, value)
            except JaxepiError:
                del reached[factor]
    raise ComputationError(
        f"The growth rate kept its sign for every value of {name!r} that was tried, up and down from "
        f"{start:g}. Give a bracket, or choose another parameter."
    )


def _brent(growth: Callable[[float], Any], name: str, low: float, high: float) -> float:
    from scipy.optimize import brentq

    at_ends = np.array([growth(low), growth(high)])
    if np.sign(at_ends).prod() > 0:
        raise ComputationError(
            f"The growth rate is {at_ends[0]:.4g} at {name} = {low:g} and {at_ends[1]:.4g} at {high:g}: "
            "the same sign at both ends. Choose a bracket with R0 = 1 inside."
        )
    root: Any = brentq(
        lambda value: max(float(growth(value)), -1e30),
        low,
        high,
        xtol=1e-15 * (high - low),
        rtol=np.float64(1e-11),
        maxiter=300,
    )
    if _is_jump(growth(root), at_ends):
        raise ComputationError(
            f"The growth rate jumps across zero at {name} = {root:.8g}, as when the attractor changes, so R0 "
            "is never 1. Look at a sweep of this parameter."
        )
    return root


def _is_jump(at_root: Any, at_ends: Any) -> Any:
    return ~(abs(at_root) <= 1e-4 * jnp.where(jnp.isinf(at_ends), 0, abs(at_ends)).max(axis=0))


def _bisect(growth: Callable[[Any], Any], low: float, high: float) -> Array:
    """Both ends and then 50 midpoints, as one scan so that the threshold is compiled once."""

    def halve(carry: Any, k: Array) -> Any:
        (left, right), sign = carry
        value = jnp.where(k == 0, left, jnp.where(k == 1, right, (left + right) / 2))
        rate = growth(value)
        sign = jnp.where(k == 0, jnp.sign(rate), sign)
        halved = jnp.where(jnp.sign(rate) == sign, jnp.stack([value, right]), jnp.stack([left, value]))
        return (jnp.where(k < 2, carry[0], halved), sign), rate

    (ends, _), rates = lax.scan(halve, (jnp.array([low, high]), jnp.zeros(())), jnp.arange(52))
    return jnp.where((rates[0] * rates[1] > 0) | _is_jump(rates[-1], rates[:2]), jnp.nan, ends.mean())


def critical_curve(
    model: Model, along: Mapping[str, Any], name: str, bracket: tuple[float, float], **options: Any
) -> "pandas.DataFrame":
    """The curve R0 = 1 in the plane of two parameters, as a table with a column for each.

    For each value of the one parameter in `along`, it finds every value of `name` at which the growth
    rate changes sign between 17 even points of the bracket. Where there is none the row has NaN, and
    its `note` says why. `options` are those of `threshold`.
    """
    import pandas
    from scipy.optimize.elementwise import find_root

    if not isinstance(along, Mapping) or len(along) != 1 or name in along:
        raise InputError(
            '`along` must hold one other parameter and its values, as in {"amplitude": [0, 0.5, 1]}.'
        )
    ((other, values),) = along.items()
    xs = np.atleast_1d(as_host_floats(values, repr(other)))
    ys = np.linspace(*checked_bracket(name, bracket), _SCAN_POINTS)

    def at(x: np.ndarray, y: np.ndarray) -> Any:
        return thresholds(model, dict(zip((other, name), filled_up((x, y), len(xs)), strict=True)), **options)

    def growth(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        # Batches of one size share one compilation.
        parts = [at(x[k : k + len(xs)], y[k : k + len(xs)]).growth_rate for k in range(0, len(x), len(xs))]
        return np.maximum(np.concatenate(parts)[: len(x)], -1e30)

    scan = [at(xs, np.full(len(xs), y)) for y in ys]
    rates = np.maximum([found.growth_rate for found in scan], -1e30)
    column, row = np.nonzero((((rates[:-1] > 0) != (rates[1:] > 0)) & ~np.isnan(rates[:-1] + rates[1:])).T)
    rows: list[tuple[Any, float, str]] = []
    if len(row):
        roots = find_root(
            growth,
            (ys[row], ys[row + 1]),
            args=(xs[column],),
            tolerances={"xrtol": 1e-10, "xatol": 1e-14 * np.ptp(ys)},
        )
        jumps = np.asarray(_is_jump(roots.f_x, np.stack([rates[row, column], rates[row + 1, column]])))
        lost = "the growth rate jumps across zero, or could not be computed near the crossing"
        rows += [
            (k, np.nan if jump else y, lost if jump else "")
            for k, y, jump in zip(column, roots.x, jumps, strict=True)
        ]
    for k in set(range(len(xs))) - set(column):
        failures = [found.reason[k] for found in scan if not found.ok[k]]
        rows.append(
            (k, np.nan, failures[0] if failures else "the growth rate keeps its sign across the bracket")
        )
    rows.sort(key=lambda entry: entry[0])
    return pandas.DataFrame(
        [(xs[k], y, note) for k, y, note in rows], columns=pandas.Index([other, name, "note"])
    )
