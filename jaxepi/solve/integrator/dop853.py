"""The default solver: Dormand and Prince's 8(5,3) pair."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, final

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.integrate import DOP853

_TABLEAU: Any = DOP853
_STAGES, _DENSE_STAGES = 12, 16


def _padded(*rows: Any) -> np.ndarray:
    return np.array([np.pad(row, (0, _DENSE_STAGES - len(row))) for row in rows])


# Stage 12 is the slope at the step's end. It and the last three serve the interpolant alone.
_NODES = np.array([*_TABLEAU.C, 1, *_TABLEAU.C_EXTRA])
_WEIGHTS = _padded(*_TABLEAU.A, _TABLEAU.B, *_TABLEAU.A_EXTRA)
_RISE, _AT_START, _AT_END = _WEIGHTS[_STAGES], *np.eye(_DENSE_STAGES)[[0, _STAGES]]
# Two estimates of the error, and then the interpolant's terms, of which the first is the step itself.
_OUTPUTS = _padded(
    _TABLEAU.E5, _TABLEAU.E3, _RISE, _AT_START - _RISE, 2 * _RISE - _AT_START - _AT_END, *_TABLEAU.D
)


@final
class Interpolation(diffrax.AbstractLocalInterpolation):
    """The method's own polynomial of degree 7 across one step."""

    t0: Any
    t1: Any
    y0: Any
    terms: tuple[Any, ...]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        along = (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1, self.t1 - self.t0)

        def polynomial(y0: Array, *terms: Array) -> Array:
            total = 0
            for k, term in reversed(list(enumerate(terms))):
                total = (total + term) * (1 - along if k % 2 else along)
            return y0 + total

        return jax.tree.map(polynomial, self.y0, *self.terms)


@final
class Dop853(diffrax.AbstractAdaptiveSolver):
    """A diffrax solver of order 8. `dense` spends four more evaluations a step on the interpolant.

    By default the stages are a loop over a state that is one vector, which compiles quickly. When
    `unrolled` they are one straight line of arithmetic on any pytree, which XLA vectorises across
    members.
    """

    dense: bool = True
    unrolled: bool = False
    keep: Callable[[Any], Any] = lambda slope: slope
    """Applied to each unrolled stage's slope, to end a kernel there."""

    term_structure: ClassVar[Any] = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Any] = Interpolation

    def order(self, terms: Any) -> int:
        return 8

    def error_order(self, terms: Any) -> int:
        return 8

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        stages = _DENSE_STAGES if self.dense else _STAGES
        outputs = _OUTPUTS[: None if self.dense else 3, :stages]
        method = functools.partial(_unrolled_stages, self.keep) if self.unrolled else _looped_stages
        fifth, third, *polynomial = method(lambda t, y: terms.vf(t, y, args), t0, t1 - t0, y0, outputs)
        y1, error = jax.tree.map(jnp.add, y0, polynomial[0]), jax.tree.map(_blended_error, fifth, third)
        return y1, error, {"y0": y0, "terms": tuple(polynomial)}, None, diffrax.RESULTS.successful


def _looped_stages(
    field: Callable[[Array, Any], Any], t0: Array, h: Array, y0: Array, outputs: np.ndarray
) -> list[Array]:
    stages = outputs.shape[1]

    def add_stage(slopes: Array, stage: Any) -> tuple[Array, None]:
        k, node, weights = stage
        y = y0 + h * jnp.sum(weights[:, None] * slopes, axis=0)
        return jax.lax.dynamic_update_index_in_dim(
            slopes, field(t0 + node * h, y), k, 0, allow_negative_indices=False
        ), None

    table = np.arange(stages), _NODES[:stages].astype(y0.dtype), _WEIGHTS[:stages, :stages].astype(y0.dtype)
    slopes, _ = jax.lax.scan(add_stage, jnp.zeros((stages, len(y0)), y0.dtype), table)
    return list(h * jnp.sum(outputs.astype(y0.dtype)[:, :, None] * slopes, axis=1))


def _unrolled_stages(
    keep: Callable[[Any], Any],
    field: Callable[[Array, Any], Any],
    t0: Array,
    h: Array,
    y0: Any,
    outputs: np.ndarray,
) -> list[Any]:
    slopes = []

    def change(weights: np.ndarray) -> Any:
        used, stages = zip(*((float(w), k) for w, k in zip(weights, slopes, strict=False) if w), strict=True)
        return jax.tree.map(lambda *ks: _weighted_sum(h, used, ks), *stages)

    for k in range(outputs.shape[1]):
        y = jax.tree.map(jnp.add, y0, change(_WEIGHTS[k])) if k else y0
        slopes.append(keep(field(t0 + float(_NODES[k]) * h, y)))
    return list(map(change, outputs))


@jax.jit(static_argnums=1, inline=True)
def _weighted_sum(h: Array, weights: tuple[float, ...], slopes: tuple[Array, ...]) -> Array:
    total = weights[0] * slopes[0]
    for weight, slope in zip(weights[1:], slopes[1:], strict=True):
        total = total + weight * slope
    return h * total


@jax.custom_jvp
def _blended_error(fifth: Array, third: Array) -> Array:
    """The estimate of order 8 from those of orders 5 and 3, without squares, which underflow in a trough."""
    size = jnp.abs(fifth)
    return size * (size / (size + 0.1 * jnp.abs(third) + jnp.finfo(size.dtype).tiny))


@_blended_error.defjvp
def _blended_error_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The step control wants the error of the derivative, not the derivative of the error.
    return _blended_error(*primals), _blended_error(*tangents)
