"""An auxiliary solution as a function of time."""

from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxepi.model.coefficients import Coefficient
from jaxepi.papers import polynomials
from jaxepi.papers.grid import locate


@final
class Curve(Coefficient):
    """A polynomial on each panel, continuous from the left. It repeats, or is NaN outside its run."""

    _edges: Array = eqx.field(converter=jnp.asarray)
    _values: Array = eqx.field(converter=jnp.asarray)
    _periodic: bool = eqx.field(static=True)

    @eqx.filter_jit
    def _at(self, t: Array) -> Array:
        span = self._edges[-1]
        if self._periodic:
            t = t - span * (jnp.ceil(t / span) - 1)
        panel, x = locate(jnp, self._edges, t)
        value = polynomials.evaluate(self._values[panel], x)
        return value if self._periodic else jnp.where((t >= 0) & (t <= span), value, jnp.nan)

    def __call__(self, t: Any) -> Array:
        """The value at a time, or at each of an array of times."""
        return self._at(jnp.asarray(t, float))
