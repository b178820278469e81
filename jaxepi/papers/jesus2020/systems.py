"""System 1: susceptible and infected prey S and I, and a predator P."""

import abc
from collections.abc import Callable
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from jaxepi.model.coefficients import Coefficient
from jaxepi.papers.base import PROBE, PaperModel


class InfectedPrey(PaperModel):
    """The disease's part of system 1. A subclass gives the ecology of the uninfected."""

    beta: Coefficient
    eta: Coefficient
    c: Coefficient
    theta: Coefficient

    infected = ("I",)
    _paper = "jesus2020"

    @abc.abstractmethod
    def _g(self, t: Any, S: Array) -> Array:
        """The prey's growth without predators."""

    @abc.abstractmethod
    def _h(self, t: Any, P: Array) -> Array:
        """The predator's growth per head without prey."""

    @abc.abstractmethod
    def _predation(self, t: Any, S: Array, P: Array) -> tuple[Any, Any]:
        """What each predator takes, a f(S, P), and what it gains from that, gamma a f(S, P)."""

    def initial(self) -> dict[str, Any]:
        return {"S": 0.5, "I": 0.1, "P": 0.4}

    def rates(self, t: Any, S: Array, I: Array, P: Array) -> dict[str, Array]:
        taken, gained = self._predation(t, S, P)
        infection, culled = self.beta(t) * S * I, self.eta(t) * P * I
        return {
            "S": self._g(t, S) - taken * P - infection,
            "I": infection - culled - self.c(t) * I,
            "P": self._h(t, P) * P + gained * P + self.theta(t) * culled,
        }

    def new_infections(self, t: Any, S: Array, I: Array, P: Array) -> dict[str, Array]:
        return {"I": self.beta(t) * S * I}


@final
class GeneralResponse(InfectedPrey):
    """System 1 with any g(t, S), f(S, P) and h(t, P).

    Each may be a plain function, or an equinox module whose fields then become parameters.
    """

    g: Callable[[Any, Array], Array]
    f: Callable[[Array, Array], Array]
    h: Callable[[Any, Array], Array]
    a: Coefficient
    gamma: Coefficient

    def _g(self, t: Any, S: Array) -> Array:
        return self.g(t, S)

    def _h(self, t: Any, P: Array) -> Array:
        return self.h(t, P)

    def _predation(self, t: Any, S: Array, P: Array) -> tuple[Any, Any]:
        taken = self.a(t) * self.f(S, P)
        return taken, self.gamma(t) * taken

    def _coefficients(self, t: Any) -> dict[str, Any]:
        density = jnp.asarray(PROBE)
        return super()._coefficients(t) | dict(g=self.g(t, density), h=self.h(t, density))
