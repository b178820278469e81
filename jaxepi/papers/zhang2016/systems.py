"""Systems 1, 2 and 7."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.array_types import ScalarLike
from jaxepi.errors import InputError
from jaxepi.model.coefficients import Coefficient, piecewise
from jaxepi.model.events import Jumps, Pulse
from jaxepi.papers.evaluation.auxiliary_solutions import auxiliary
from jaxepi.papers.toolkit.paper_model import PROBE, PaperModel
from jaxepi.tracing import known


class _Calendar(PaperModel):
    """The times that divide each cycle into seasons."""

    times: Array
    """When in each cycle the pulses fall. Season i ends at `times[i]`, and the first wraps around."""
    omega: Array
    """The length of the cycle."""

    _paper = "zhang2016"

    def __check_init__(self) -> None:
        self._check_calendar()

    def jumps(self) -> list[Jumps]:
        # `replace` runs no constructor, so the calendar is checked again where it is used.
        self._check_calendar()
        return [Jumps(self.times, self.omega)]

    def _check_calendar(self) -> None:
        times = known(self.times)
        omega = known(self.omega)
        if times is None or omega is None:
            return
        if times.ndim != 1 or not times.size or (np.diff(times, prepend=0, append=omega) < 0).any():
            raise InputError(f"times must be a list that rises from 0 to omega ({omega}), not {times}.")


class _Releases(_Calendar):
    """The toxicant's part of system 1."""

    k: Coefficient
    g: Coefficient
    m: Coefficient
    h: Coefficient
    p: Array
    """The size of each pulse."""

    def __check_init__(self) -> None:
        if np.shape(self.p) not in ((), np.shape(self.times)):
            raise InputError("p must be one size for all the pulses, or a size for each of `times`.")

    def pulses(self) -> list[Pulse]:
        def release(t: ScalarLike, p: Array, CE: Array, **_: Array) -> dict[str, Array]:
            return {"CE": CE + p}

        return [Pulse(release, at=self.times, every=self.omega, size=self.p)]

    def _toxicant(self, t: ScalarLike, C0: Array, CE: Array) -> dict[str, Array]:
        return {
            "C0": self.k(t) * CE - self.g(t) * C0 - self.m(t) * C0,
            "CE": -self.h(t) * CE,
        }


class _Fish(_Calendar):
    """The fish's part of system 1."""

    Lambda: Coefficient
    mu: Coefficient
    d1: Coefficient
    d2: Coefficient
    d3: Coefficient
    alpha1: Coefficient
    alpha2: Coefficient
    alpha3: Coefficient
    beta: tuple[Coefficient, ...]
    """Each season's rate of transmission. With `f`, it is the bound f_i <= beta_i S I of hypothesis A."""
    f: tuple[Callable[[ScalarLike, Array, Array], Array], ...] | None = eqx.field(default=None, kw_only=True)
    """Each season's incidence f_i(t, S, I). By default it is beta_i(t) S I."""
    gamma: tuple[Coefficient, ...] | None = eqx.field(default=None, kw_only=True)
    """With `f`, the bound f_i >= gamma_i S I of hypothesis B."""

    infected = ("I",)

    def __check_init__(self) -> None:
        count = np.size(self.times)
        for name, seasons in dict(beta=self.beta, f=self.f, gamma=self.gamma).items():
            if seasons is None:
                continue
            if not isinstance(seasons, list | tuple) or len(seasons) != count:
                raise InputError(f"{name} must be a list with an entry for each of the {count} seasons.")

    def new_infections(self, t: ScalarLike, S: Array, I: Array, **_: Array) -> dict[str, Array]:
        if self.f is None:
            return {"I": self._in_season(t, self.beta) * S * I}
        return {"I": self._in_season(t, self.f, S, I)}

    def _fish(self, t: ScalarLike, S: Array, I: Array, R: Array, C0: Array) -> dict[str, Array]:
        infection = self.new_infections(t, S, I)["I"]
        return {
            "S": self.Lambda(t) - infection - self.d1(t) * S - self.alpha1(t) * C0 * S,
            "I": infection - self.d2(t) * I - self.alpha2(t) * C0 * I - self.mu(t) * I,
            "R": self.mu(t) * I - self.d3(t) * R - self.alpha3(t) * C0 * R,
        }

    def _in_season(self, t: ScalarLike, functions: Sequence[Callable[..., Array]], *states: Array) -> Array:
        values = [function(t, *states) for function in functions]
        # After the last pulse of a cycle, the first season has begun again.
        return piecewise(t, self.times, [*values, values[0]], self.omega)

    def _coefficients(self, t: ScalarLike) -> dict[str, ScalarLike]:
        beta = self._in_season(t, self.beta)
        if self.gamma:
            gamma = self._in_season(t, self.gamma)
        elif self.f is None:
            gamma = beta
        else:
            # No lower bound was given for f, so hypothesis B fails.
            gamma = 0.0
        density = jnp.asarray(PROBE)
        f = self.new_infections(t, density, density)["I"]
        return super()._coefficients(t) | dict(beta=beta, gamma=gamma, f=f)


@final
class Toxicant(_Releases):
    """Subsystem 2: the toxicant in the fish, C0, and in the water, CE."""

    def initial(self) -> dict[str, float]:
        return {"C0": 0.5, "CE": 0.5}

    def rates(self, t: ScalarLike, C0: Array, CE: Array) -> dict[str, Array]:
        return self._toxicant(t, C0, CE)


@final
class LimitSystem(_Fish):
    """System 7: the fish alone, under a given burden of toxicant."""

    C0_star: Coefficient

    def initial(self) -> dict[str, float]:
        return {"S": 40.0, "I": 5.0, "R": 1.0}

    def rates(self, t: ScalarLike, S: Array, I: Array, R: Array) -> dict[str, Array]:
        return self._fish(t, S, I, R, self.C0_star(t))

    def _nodes(self) -> dict[str, Any]:
        # The table behind a computed burden is no parameter.
        return {name: node for name, node in super()._nodes().items() if "._" not in name}


@final
class PollutedLake(_Fish, _Releases):
    """System 1: susceptible, infected and removed fish, and the toxicant."""

    def initial(self) -> dict[str, float]:
        return {"S": 40.0, "I": 5.0, "R": 1.0, "C0": 0.5, "CE": 0.5}

    def rates(self, t: ScalarLike, S: Array, I: Array, R: Array, C0: Array, CE: Array) -> dict[str, Array]:
        return self._fish(t, S, I, R, C0) | self._toxicant(t, C0, CE)

    def limit_system(self) -> LimitSystem:
        """System 7, with the toxicant on its periodic solution (Lemma 2)."""
        if self.period is None:
            raise InputError("The limit system needs periodic coefficients. Give the model its `period`.")
        shared = {field.name: getattr(self, field.name) for field in dataclasses.fields(_Fish)}
        # The lake's replaced initial values may name states that the limit system lacks.
        shared |= {"_start": None, "_set_in_part": None}
        limit = LimitSystem(**shared, C0_star=auxiliary(self)["C0_star"])
        return limit.replace({f"initial.{name}": self.initial_state[name] for name in limit.states})
