"""A paper's auxiliary solutions, as functions of time."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxepi.model.base import Model
from jaxepi.model.coefficients import Coefficient
from jaxepi.papers.evaluation.options import checked_options
from jaxepi.papers.evaluation.refinement import apply_theorems
from jaxepi.papers.toolkit import polynomials
from jaxepi.papers.toolkit.grid import Grid, locate
from jaxepi.papers.toolkit.paper_model import PaperModel
from jaxepi.papers.toolkit.theorem_results import TheoremResults


def auxiliary(
    model: Model,
    *,
    shortcut: str | Sequence[str] = (),
    horizon: float | None = None,
    panels: int | None = None,
    eta: float = 0.0,
) -> dict[str, Coefficient]:
    """The attracting solutions of the paper's comparison equations, each a function of time.

    One that does not exist is NaN. Options are as for `criteria`.
    """
    options = checked_options(model, shortcut=shortcut, horizon=horizon, panels=panels, eta=eta)
    if not isinstance(model, PaperModel):
        return {}
    return dict(apply_theorems(model, options, _curves))


@final
class Curve(Coefficient):
    """A polynomial on each panel, continuous from the left. It repeats, or is NaN outside its run."""

    _edges: Array = eqx.field(converter=jnp.asarray)
    _values: Array = eqx.field(converter=jnp.asarray)
    _periodic: bool = eqx.field(static=True)

    def __call__(self, t: ArrayLike) -> Array:
        """The value at a time, or at each of an array of times."""
        return self._at(jnp.asarray(t, float))

    @eqx.filter_jit
    def _at(self, t: Float[Array, "*times"]) -> Float[Array, "*times"]:
        span = self._edges[-1]
        if self._periodic:
            # Into (0, span], so that the end of a period takes its value from the left.
            t = t - span * (jnp.ceil(t / span) - 1)
        place = locate(jnp, self._edges, t)
        value = jnp.asarray(polynomials.evaluate(self._values[place.panel], place.x))
        if self._periodic:
            return value
        return jnp.where((t >= self._edges[0]) & (t <= span), value, jnp.nan)


def _curves(results: TheoremResults, grid: Grid) -> OrderedDict[str, Curve]:
    return OrderedDict((name, Curve(grid.edges, f, grid.periodic)) for name, f in results.auxiliary.items())
