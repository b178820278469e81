"""System E."""

from typing import final

import jax.numpy as jnp
from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.numbers import ratio
from jaxepi.papers.toolkit.paper_model import PaperModel


@final
class Anorexia(PaperModel):
    """System E: sound and infected prey x1 and x2, and a predator y. Infinite `tau` gives system 4.1.

    The paper asks whether the predator survives, so it is the predator whose threshold is computed.
    """

    a10: Coefficient
    a11: Coefficient
    a20: Coefficient
    a21: Coefficient
    a30: Coefficient
    a31: Coefficient
    b: Coefficient
    c1: Coefficient
    c2: Coefficient
    d1: Coefficient
    d2: Coefficient
    k1: Coefficient
    k2: Coefficient
    tau: Array

    infected = ("y",)
    _paper = "huang2006"

    def initial(self) -> dict[str, float]:
        return {"x1": 1.0, "x2": 1.0, "y": 3.0}

    def rates(self, t: ScalarLike, x1: Array, x2: Array, y: Array) -> dict[str, Array]:
        infection = self.b(t) * x1 * x2
        births = self.new_infections(t, x1, x2, y)["y"]
        return {
            "x1": x1 * (self.a10(t) - self.a11(t) * x1) - infection - self._holling(t, x1) * y,
            "x2": x2 * (self.a20(t) - self.a21(t) * x2 - self.d2(t)) + infection - self._h(t, x2) * y,
            "y": y * (-self.a30(t) - self.a31(t) * y) + births,
        }

    def new_infections(self, t: ScalarLike, x1: Array, x2: Array, y: Array) -> dict[str, Array]:
        """The predator's births."""
        return {"y": y * (self.k1(t) * self._holling(t, x1) + self.k2(t) * self._h(t, x2))}

    def _holling(self, t: ScalarLike, x1: Array) -> Array:
        return self.c1(t) * ratio(x1, self.d1(t) + x1)

    def _h(self, t: ScalarLike, x2: Array) -> Array:
        """The anorexia response: c2 x2 up to tau, and c2 tau^2 / x2 above it."""
        sated = x2 > self.tau
        # Neither branch may meet an infinite tau or a zero x2, or a reverse derivative would be NaN.
        falling = jnp.where(sated, self.tau, 0) ** 2 / jnp.where(sated, x2, 1)
        return self.c2(t) * jnp.where(sated, falling, x2)
