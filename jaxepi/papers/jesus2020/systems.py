"""System 1: susceptible and infected prey S and I, and a predator P."""

import abc
from collections.abc import Callable
from typing import NamedTuple, final

import jax.numpy as jnp
from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.model.coefficients import Coefficient
from jaxepi.papers.toolkit.paper_model import PROBE, PaperModel


@final
class Predation(NamedTuple):
    """For each predator, on the susceptible prey."""

    taken: Array | float
    """a f(S, P)"""
    gained: Array | float
    """gamma a f(S, P)"""


class InfectedPrey(PaperModel):
    """The disease's part of system 1. A subclass gives the ecology of the uninfected."""

    beta: Coefficient
    eta: Coefficient
    c: Coefficient
    theta: Coefficient

    infected = ("I",)
    _paper = "jesus2020"

    @abc.abstractmethod
    def _g(self, t: ScalarLike, S: Array) -> Array:
        """The prey's growth without predators."""

    @abc.abstractmethod
    def _h(self, t: ScalarLike, P: Array) -> Array:
        """The predator's growth per head without prey."""

    @abc.abstractmethod
    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        """What each predator takes, and what it gains from that."""

    def initial(self) -> dict[str, float]:
        return {"S": 0.5, "I": 0.1, "P": 0.4}

    def rates(self, t: ScalarLike, S: Array, I: Array, P: Array) -> dict[str, Array]:
        taken, gained = self._predation(t, S, P)
        infection = self.beta(t) * S * I
        culled = self.eta(t) * P * I
        return {
            "S": self._g(t, S) - taken * P - infection,
            "I": infection - culled - self.c(t) * I,
            "P": self._h(t, P) * P + gained * P + self.theta(t) * culled,
        }

    def new_infections(self, t: ScalarLike, S: Array, I: Array, P: Array) -> dict[str, Array]:
        return {"I": self.beta(t) * S * I}


@final
class GeneralResponse(InfectedPrey):
    """System 1 with any g(t, S), f(S, P) and h(t, P).

    Each may be a plain function, or an equinox module whose fields then become parameters.
    """

    g: Callable[[ScalarLike, Array], Array]
    f: Callable[[Array, Array], Array]
    h: Callable[[ScalarLike, Array], Array]
    a: Coefficient
    gamma: Coefficient

    def _g(self, t: ScalarLike, S: Array) -> Array:
        return self.g(t, S)

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return self.h(t, P)

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        taken = self.a(t) * self.f(S, P)
        return Predation(taken=taken, gained=self.gamma(t) * taken)

    def _coefficients(self, t: ScalarLike) -> dict[str, ScalarLike]:
        density = jnp.asarray(PROBE)
        return super()._coefficients(t) | dict(g=self.g(t, density), h=self.h(t, density))
