"""Systems 1.1, 1.2 and 4.1: susceptible and infected birds S and I, and their predator P."""

from typing import final

from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.numbers import ratio
from jaxepi.papers.toolkit.paper_model import PaperModel


class _Birds(PaperModel):
    """The coefficients of all three systems."""

    Lambda: Coefficient
    beta: Coefficient
    d: Coefficient
    e: Coefficient
    f: Coefficient
    alpha: Coefficient

    infected = ("I",)
    _paper = "fan2016"
    _shortcuts = ("quasi-steady",)

    def initial(self) -> dict[str, float]:
        return {"S": 0.3, "I": 0.3, "P": 0.3}


class _SaturatedRecovery(_Birds):
    """What systems 1.1 and 1.2 share."""

    gamma: Coefficient

    def new_infections(self, t: ScalarLike, S: Array, I: Array, **_: Array) -> dict[str, Array]:
        return {"I": self.beta(t) * S * I / (1 + self.gamma(t) * S)}

    def _without_predation(self, t: ScalarLike, S: Array, I: Array) -> dict[str, Array]:
        infection = self.new_infections(t, S, I)["I"]
        recovery = self.f(t) * I / (1 + self.alpha(t) * I)
        return {
            "S": self.Lambda(t) - infection - self.d(t) * S + recovery,
            "I": infection - self.e(t) * I - recovery,
        }


@final
class NoPredator(_SaturatedRecovery):
    """System 1.1: saturated incidence and recovery."""

    def initial(self) -> dict[str, float]:
        return {"S": 0.3, "I": 0.3}

    def rates(self, t: ScalarLike, S: Array, I: Array) -> dict[str, Array]:
        return self._without_predation(t, S, I)


@final
class LeslieGower(_SaturatedRecovery):
    """System 1.2: system 1.1, and a predator whose capacity grows with its prey."""

    r: Coefficient
    c1: Coefficient
    c2: Coefficient
    c3: Coefficient
    w1: Coefficient
    w2: Coefficient
    sigma: Coefficient

    def rates(self, t: ScalarLike, S: Array, I: Array, P: Array) -> dict[str, Array]:
        birds = self._without_predation(t, S, I)
        pressure = ratio(P, self.w1(t) + S + I)
        return {
            "S": birds["S"] - self.c1(t) * S * pressure,
            "I": birds["I"] - self.c2(t) * I * pressure,
            "P": P * (self.r(t) - self.c3(t) * ratio(P, self.w2(t) + self.sigma(t) * S + I)),
        }


@final
class LinearPredation(_Birds):
    """System 4.1. Here `alpha` saturates the incidence, and recovery is linear."""

    r: Coefficient
    K: Coefficient
    k1: Coefficient
    k2: Coefficient
    k1_prime: Coefficient
    k2_prime: Coefficient

    def rates(self, t: ScalarLike, S: Array, I: Array, P: Array) -> dict[str, Array]:
        infection = self.new_infections(t, S, I, P)["I"]
        return {
            "S": self.Lambda(t) - infection - self.d(t) * S + self.f(t) * I - self.k1(t) * S * P,
            "I": infection - (self.e(t) + self.f(t)) * I - self.k2(t) * I * P,
            "P": P * (self.r(t) * (1 - P / self.K(t)) + self.k1_prime(t) * S - self.k2_prime(t) * I),
        }

    def new_infections(self, t: ScalarLike, S: Array, I: Array, P: Array) -> dict[str, Array]:
        return {"I": self.beta(t) * S * I / (1 + self.alpha(t) * S)}
