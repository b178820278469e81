"""The particular cases of system 1, each with the paper's own names."""

from collections.abc import Callable
from typing import final

import jax.numpy as jnp
from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.numbers import ratio
from jaxepi.papers.jesus2020.systems import InfectedPrey, Predation
from jaxepi.papers.toolkit.paper_model import PROBE


@final
class LinearRecruitment(InfectedPrey):
    """System 26 (Example 1): only infected prey are eaten, and the predator has other food."""

    Lambda: Coefficient
    mu: Coefficient
    b: Coefficient
    r: Coefficient

    def _g(self, t: ScalarLike, S: Array) -> Array:
        return self.Lambda(t) - self.mu(t) * S

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return self.b(t) - self.r(t) * P

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        return Predation(taken=0.0, gained=0.0)


@final
class SelfLimitedPrey(InfectedPrey):
    """System 27 (Example 1): only infected prey are eaten, and the prey grow at k(t, S) per head."""

    k: Callable[[ScalarLike, Array], Array]
    delta1: Coefficient
    delta2: Coefficient

    def _g(self, t: ScalarLike, S: Array) -> Array:
        return self.k(t, S) * S

    def _coefficients(self, t: ScalarLike) -> dict[str, ScalarLike]:
        return super()._coefficients(t) | dict(k=self.k(t, jnp.asarray(PROBE)))

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return -(self.delta1(t) + self.delta2(t) * P)

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        return Predation(taken=0.0, gained=0.0)


class _LogisticPrey(InfectedPrey):
    """What Examples 2 to 4 share."""

    Lambda: Coefficient
    mu: Coefficient
    a: Coefficient
    gamma: Coefficient

    def _g(self, t: ScalarLike, S: Array) -> Array:
        return (self.Lambda(t) - self.mu(t) * S) * S

    def _with_response(self, t: ScalarLike, f: Array) -> Predation:
        return Predation(taken=self.a(t) * f, gained=self.gamma(t) * self.a(t) * f)


@final
class BilinearPredation(_LogisticPrey):
    """System 29 (Example 2): both species are logistic, and f = S."""

    b: Coefficient
    r: Coefficient

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return self.b(t) - self.r(t) * P

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        return self._with_response(t, S)


@final
class HollingPredation(_LogisticPrey):
    """System 36 (Example 3): f = S / (m + S)."""

    m: Coefficient
    d: Coefficient

    _shortcuts = ("closed-form",)

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return -self.d(t)

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        return self._with_response(t, ratio(S, self.m(t) + S))


@final
class RatioDependent(_LogisticPrey):
    """System 38 (Example 4): f = S / (m P + S)."""

    m: Coefficient
    d: Coefficient

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return -self.d(t)

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        return self._with_response(t, ratio(S, self.m(t) * P + S))


class _VaryingEnvironment(InfectedPrey):
    """What Examples 5 and 6 share."""

    p: Coefficient
    q: Coefficient
    h: Coefficient
    b: Coefficient
    d: Coefficient

    _shortcuts = ("closed-form",)

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        return Predation(taken=self.b(t) * S, gained=self.d(t) * S)


@final
class VaryingPrey(_VaryingEnvironment):
    """System 40 (Example 5): the environment h(t) acts on the prey."""

    def _g(self, t: ScalarLike, S: Array) -> Array:
        return (self.p(t) + self.q(t) * self.h(t) - self.d(t) * self.h(t) * S) * S

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return -self.q(t)


@final
class VaryingPredator(_VaryingEnvironment):
    """System 44 (Example 6): the environment h(t) acts on the predator."""

    def _g(self, t: ScalarLike, S: Array) -> Array:
        return self.q(t) * S

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return -self.p(t) + self.q(t) * self.h(t) - self.b(t) * self.h(t) * P


@final
class LotkaVolterra(InfectedPrey):
    """System 48: without disease, the classical neutral cycles."""

    alpha: Coefficient
    a: Coefficient
    gamma: Coefficient
    b: Coefficient

    def _g(self, t: ScalarLike, S: Array) -> Array:
        return self.alpha(t) * S

    def _h(self, t: ScalarLike, P: Array) -> Array:
        return -self.b(t)

    def _predation(self, t: ScalarLike, S: Array, P: Array) -> Predation:
        return Predation(taken=self.a(t) * S, gained=self.gamma(t) * self.a(t) * S)
