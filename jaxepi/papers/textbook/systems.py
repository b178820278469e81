"""Three epidemics, in shares of a population, and two predators with their prey."""

from typing import final

import equinox as eqx
from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.model.base import Model
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.events import Pulse
from jaxepi.papers.toolkit.paper_model import Forced


@final
class SIR(Forced):
    """An outbreak in a closed population."""

    beta: Coefficient
    gamma: Coefficient

    infected = ("I",)

    def initial(self) -> dict[str, float]:
        return {"S": 0.999, "I": 0.001, "R": 0.0}

    def rates(self, t: ScalarLike, S: Array, I: Array, R: Array) -> dict[str, Array]:
        infection = self.beta(t) * S * I
        recovery = self.gamma(t) * I
        return {
            "S": -infection,
            "I": infection - recovery,
            "R": recovery,
        }

    def new_infections(self, t: ScalarLike, S: Array, I: Array, R: Array) -> dict[str, Array]:
        return {"I": self.beta(t) * S * I}


@final
class SEIR(Forced):
    """A latent stage, and births and deaths at the rate `mu`."""

    beta: Coefficient
    sigma: Coefficient
    gamma: Coefficient
    mu: Coefficient

    infected = ("E", "I")

    def initial(self) -> dict[str, float]:
        return {"S": 0.06, "E": 0.001, "I": 0.001, "R": 0.938}

    def rates(self, t: ScalarLike, S: Array, E: Array, I: Array, R: Array) -> dict[str, Array]:
        infection = self.beta(t) * S * I
        onset = self.sigma(t) * E
        recovery = self.gamma(t) * I
        mu = self.mu(t)
        return {
            "S": mu - infection - mu * S,
            "E": infection - onset - mu * E,
            "I": onset - recovery - mu * I,
            "R": recovery - mu * R,
        }

    def new_infections(self, t: ScalarLike, S: Array, E: Array, I: Array, R: Array) -> dict[str, Array]:
        return {"E": self.beta(t) * S * I}


@final
class PulseVaccination(Model):
    """SIR with births, where a share `p` of the susceptible is vaccinated after every `interval`."""

    beta: Coefficient
    gamma: Coefficient
    mu: Coefficient
    p: Array
    interval: Array
    intervals_per_period: int | None = eqx.field(default=1, kw_only=True, static=True)
    """How many intervals the coefficients take to repeat. None if they never do."""

    infected = ("I",)

    @property
    def period(self) -> Array | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return None if self.intervals_per_period is None else self.intervals_per_period * self.interval

    def initial(self) -> dict[str, float]:
        return {"S": 0.06, "I": 0.001, "R": 0.939}

    def rates(self, t: ScalarLike, S: Array, I: Array, R: Array) -> dict[str, Array]:
        infection = self.beta(t) * S * I
        recovery = self.gamma(t) * I
        mu = self.mu(t)
        return {
            "S": mu - infection - mu * S,
            "I": infection - recovery - mu * I,
            "R": recovery - mu * R,
        }

    def new_infections(self, t: ScalarLike, S: Array, I: Array, R: Array) -> dict[str, Array]:
        return {"I": self.beta(t) * S * I}

    def pulses(self) -> list[Pulse]:
        def vaccinate(t: ScalarLike, S: Array, I: Array, R: Array) -> dict[str, Array]:
            return {"S": (1 - self.p) * S, "R": R + self.p * S}

        return [Pulse(vaccinate, at=self.interval, every=self.interval)]


@final
class LotkaVolterra(Forced):
    """Prey x and predator y on neutral cycles."""

    alpha: Coefficient
    beta: Coefficient
    gamma: Coefficient
    delta: Coefficient

    def initial(self) -> dict[str, float]:
        return {"x": 10.0, "y": 5.0}

    def rates(self, t: ScalarLike, x: Array, y: Array) -> dict[str, Array]:
        return {
            "x": x * (self.alpha(t) - self.beta(t) * y),
            "y": y * (self.delta(t) * x - self.gamma(t)),
        }


@final
class RosenzweigMacArthur(Forced):
    """Logistic prey x, and a predator y with handling time `h`. The threshold is the predator's."""

    r: Coefficient
    K: Coefficient
    a: Coefficient
    h: Coefficient
    e: Coefficient
    m: Coefficient

    infected = ("y",)

    def initial(self) -> dict[str, float]:
        return {"x": 1.0, "y": 0.5}

    def rates(self, t: ScalarLike, x: Array, y: Array) -> dict[str, Array]:
        eaten = self._eaten(t, x, y)
        return {
            "x": self.r(t) * x * (1 - x / self.K(t)) - eaten,
            "y": self.e(t) * eaten - self.m(t) * y,
        }

    def new_infections(self, t: ScalarLike, x: Array, y: Array) -> dict[str, Array]:
        return {"y": self.e(t) * self._eaten(t, x, y)}

    def _eaten(self, t: ScalarLike, x: Array, y: Array) -> Array:
        return self.a(t) * x * y / (1 + self.a(t) * self.h(t) * x)
