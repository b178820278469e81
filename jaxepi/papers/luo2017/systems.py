"""Systems 1.1 and 1.2."""

from typing import final

from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.numbers import ratio
from jaxepi.papers.toolkit.paper_model import Forced, PaperModel


@final
class SaturatedPredation(PaperModel):
    """System 1.2: prey X, and susceptible and infected predators S and I."""

    A: Coefficient
    d: Coefficient
    c: Coefficient
    h: Coefficient
    e: Coefficient
    r: Coefficient
    b: Coefficient
    sigma: Coefficient
    alpha: Coefficient
    rho0: Coefficient

    infected = ("I",)
    _paper = "luo2017"
    _shortcuts = ("quasi-steady", "M2")

    def initial(self) -> dict[str, float]:
        return {"X": 4.0, "S": 0.4, "I": 0.2}

    def rates(self, t: ScalarLike, X: Array, S: Array, I: Array) -> dict[str, Array]:
        predation = self.c(t) * ratio(X, self.h(t) + X)
        growth = self.r(t) - self.b(t) * (S + I)
        infection = self.sigma(t) * ratio(S, S + I) * I
        return {
            "X": self.A(t) - self.d(t) * X - predation * (S + self.rho0(t) * I),
            "S": S * growth + self.e(t) * predation * S - infection,
            "I": I * growth + self.rho0(t) * self.e(t) * predation * I + infection - self.alpha(t) * I,
        }

    def new_infections(self, t: ScalarLike, X: Array, S: Array, I: Array) -> dict[str, Array]:
        """The infected breed true, so their births count as well as transmission."""
        births = self.r(t) + self.rho0(t) * self.e(t) * self.c(t) * ratio(X, self.h(t) + X)
        return {"I": (births + self.sigma(t) * ratio(S, S + I)) * I}


@final
class PlantPest(Forced):
    """System 1.1: a plant x, and susceptible and infected pests y1 and y2."""

    r1: Coefficient
    a: Coefficient
    b1: Coefficient
    b2: Coefficient
    r2: Coefficient
    c: Coefficient
    d1: Coefficient
    d2: Coefficient
    beta: Coefficient

    infected = ("y2",)

    def initial(self) -> dict[str, float]:
        return {"x": 1.0, "y1": 0.5, "y2": 0.1}

    def rates(self, t: ScalarLike, x: Array, y1: Array, y2: Array) -> dict[str, Array]:
        return {
            "x": x * (self.r1(t) - self.a(t) * x - self.b1(t) * y1 - self.b2(t) * y2),
            "y1": y1 * (self.r2(t) + self.c(t) * x - self.d1(t) * (y1 + y2) - self.beta(t) * y2),
            "y2": y2 * (self.beta(t) * y1 - self.d2(t) * (y1 + y2)),
        }

    def new_infections(self, t: ScalarLike, x: Array, y1: Array, y2: Array) -> dict[str, Array]:
        return {"y2": self.beta(t) * y1 * y2}
