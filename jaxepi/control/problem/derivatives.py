"""One goal's rows with their slopes: compiled once where that pays, and otherwise called as it is written."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.control.problem.goals import Goal
from jaxepi.control.problem.peaks import NO_ROW, Opened
from jaxepi.control.problem.points import Pieces, Point, Vector
from jaxepi.control.problem.unknowns import Unknowns
from jaxepi.dynamics.backend import noting_host_use
from jaxepi.errors import ComputationError, InputError

# Under `jit` the adjoint takes three times as long to compile as forward derivatives, which only many repay.
_FEWEST_FOR_THE_ADJOINT = 150
# A scalar between two limits has two rows.
_MOST_ROWS_ONE_BY_ONE = 2
_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)

_Rows: TypeAlias = Callable[[Array], Array]


@final
class Untraceable(InputError):
    """Unlike other errors in a goal, this one would be met at every point."""


@final
class _Raw(NamedTuple):
    values: Array
    slopes: Array
    samples: Pieces | None


@final
class Differentiated:
    """A goal as a function of the unknowns. Making it calls the goal at the first of `points` that serves.

    Attributes:
        shape: That of the goal's own value.
    """

    def __init__(
        self, goal: Goal, unknowns: Unknowns, points: Sequence[Vector], tick: Callable[[], None]
    ) -> None:
        self.goal = goal
        self._unknowns = unknowns
        with noting_host_use() as host:
            x, self.shape = self._first_success(points, tick)
        # A threshold compiles only its flow when it is called plainly, but every method under `jit`.
        compiled = None if host.has_searched else _compiled(self._rows, jnp.asarray(x))
        self._evaluate = compiled or self._plainly

    def __call__(self, x: Vector) -> Point:
        """The goal's own rows and pieces. A failure raises an error, or gives NaN."""
        raw = self._evaluate(jnp.asarray(x))
        values, slopes = np.asarray(raw.values), np.asarray(raw.slopes)
        whole = Pieces(values, slopes, np.arange(len(values)))
        if raw.samples is None:
            return Point(x, values, slopes, whole)
        return Point(x, values, slopes, _pieces(whole, Pieces(*map(np.asarray, raw.samples))))

    def _rows(self, x: Array) -> Array:
        return self.goal.excesses(self._unknowns.model_at(x))

    def _first_success(
        self, points: Sequence[Vector], tick: Callable[[], None]
    ) -> tuple[Vector, tuple[int, ...]]:
        errors = []
        for x in points:
            try:
                return x, self.goal.value(self._unknowns.model_at(x)).shape
            except (ComputationError, InputError) as error:
                errors.append(error)
            # The same complaint at two points does not come from their values.
            if len(errors) > 1 and isinstance(errors[0], InputError) and str(errors[0]) == str(errors[-1]):
                raise errors[0]
            tick()
        raise type(errors[0])(
            f"At all {len(errors)} points tried, {self.goal.label} failed. Narrow the bounds to where it "
            f"works. At the model's own values: {errors[0]}"
        )

    def _plainly(self, x: Array) -> _Raw:
        try:
            values, pull_back = jax.vjp(self._rows, x)
            basis = jnp.eye(len(values), dtype=values.dtype)
            if len(values) <= _MOST_ROWS_ONE_BY_ONE:
                return _Raw(values, jnp.stack([pull_back(row)[0] for row in basis]), samples=None)
            return _Raw(values, jax.vmap(pull_back)(basis)[0], samples=None)
        except _UNTRACEABLE as error:
            raise Untraceable(
                f"JAX cannot differentiate {self.goal.label}. Write it with jax.numpy in place of NumPy, "
                "SciPy, pandas or math, and without float() or .item(). For example, return "
                'jnp.trapezoid(run["I"], run.t) or je.threshold(model).r0 as it is.'
            ) from error


def _compiled(rows: _Rows, like: Array) -> Callable[[Array], _Raw] | None:
    """None for a function that needs its values, as with `if`, or that has only a gradient."""
    try:
        opened = Opened(rows, like)
        is_one_number = opened.rows == 1 and not opened.has_peaks
        jacobian = jax.jacrev if is_one_number and like.size >= _FEWEST_FOR_THE_ADJOINT else jax.jacfwd

        def differentiated(x: Array) -> _Raw:
            def twice(x: Array) -> tuple[tuple[Array, Array], tuple]:
                values, samples = opened(x)
                return (values, samples.values), (values, samples)

            (slopes, of_samples), (values, samples) = jacobian(twice, has_aux=True)(x)
            pieces = Pieces(samples.values, of_samples, samples.rows) if opened.has_peaks else None
            return _Raw(values, slopes, pieces)

        return jax.jit(differentiated).lower(like).compile()
    # Whatever the fault, it arises again in the plain call unless it comes from compiling alone.
    except (TypeError, InputError, *_UNTRACEABLE):
        return None


def _pieces(whole: Pieces, samples: Pieces) -> Pieces:
    """A row that has samples is left out, since it is now one of them and now another."""
    is_sound = np.isfinite(samples.values) & np.isfinite(samples.slopes).all(axis=1)
    counts = is_sound & (samples.rows != NO_ROW)
    has_samples = np.isin(whole.rows, samples.rows[counts])
    return Pieces(
        values=np.append(
            np.where(has_samples, -np.inf, whole.values), np.where(counts, samples.values, -np.inf)
        ),
        slopes=np.vstack([whole.slopes, np.where(is_sound[:, None], samples.slopes, 0)]),
        rows=np.append(whole.rows, np.maximum(samples.rows, 0)),
    )
