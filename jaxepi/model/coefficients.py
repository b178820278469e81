"""Rates that change with time."""

import abc
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxepi.errors import InputError
from jaxepi.model.events import Jumps
from jaxepi.model.numbers import as_floats
from jaxepi.model.trigonometry import cos, sin
from jaxepi.tracing import is_traced, known


def _number(**options: Any) -> Any:
    return eqx.field(converter=lambda value: None if value is None else as_floats(value), **options)


class Coefficient(eqx.Module):
    """A function of time. Any equinox module with this `__call__` serves; subclassing is optional."""

    @abc.abstractmethod
    def __call__(self, t: Any) -> Array:
        """The value at the single time `t`."""

    def jumps(self) -> Jumps | None:
        """When the value jumps or has a corner. The solver steps over a short season that is not declared."""
        return None


@final
class Constant(Coefficient):
    """A value that does not change. A number given for a coefficient becomes one of these."""

    value: Array = _number()

    def __call__(self, t: Any) -> Array:
        return self.value


@final
class Sinusoid(Coefficient):
    """`mean + amplitude * sin(2 pi t / period + phase)`. A phase of pi/2 gives the cosine."""

    mean: Array = _number()
    amplitude: Array = _number()
    period: Array = _number(default=1.0)
    phase: Array = _number(default=0.0)

    def __call__(self, t: Any) -> Array:
        return self.mean + self.amplitude * sin(2 * jnp.pi / self.period * t + self.phase)


@final
class Fourier(Coefficient):
    """`mean + sum over k of cos[k-1] cos(2 pi k t / period) + sin[k-1] sin(2 pi k t / period)`."""

    mean: Array = _number()
    cos: Array = _number(default=())
    sin: Array = _number(default=())
    period: Array = _number(default=1.0)

    def __check_init__(self) -> None:
        if self.cos.ndim == 0 or self.sin.ndim == 0:
            raise InputError("Fourier's cos and sin have wrong shapes: give lists, one entry a harmonic.")

    def __call__(self, t: Any) -> Array:
        angle = 2 * jnp.pi / self.period * t
        waves = [
            weights[k] * wave((k + 1) * angle)
            for weights, wave in ((self.cos, cos), (self.sin, sin))
            for k in range(len(weights))
        ]
        return sum(waves, self.mean)


@final
class Waves(Coefficient):
    """`mean + sum over k of amplitudes[k] sin(2 pi t / periods[k] + phases[k])`.

    With incommensurate periods this is almost periodic.
    """

    mean: Array = _number()
    amplitudes: Array = _number()
    periods: Array = _number()
    phases: Array = _number(default=0.0)

    def __check_init__(self) -> None:
        shape = self.periods.shape
        if len(shape) != 1 or self.amplitudes.shape[:1] != shape or self.phases.shape not in ((), shape):
            raise InputError("Waves has wrong shapes: give one amplitude, period and phase for each wave.")

    def __call__(self, t: Any) -> Array:
        phases = jnp.broadcast_to(self.phases, self.periods.shape)
        waves = zip(self.amplitudes, self.periods, phases, strict=True)
        return sum((size * sin(2 * jnp.pi / period * t + phase) for size, period, phase in waves), self.mean)


def piecewise(t: Any, breaks: Any, values: Any, every: Any = None) -> Array:
    """`values[k]` for `t` in `(breaks[k-1], breaks[k]]`, with `t` taken modulo `every` if that is given."""
    phase = t if every is None else t - every * jnp.floor(t / every)
    if not isinstance(values, list | tuple):
        return values[jnp.searchsorted(breaks, phase, method="scan_unrolled")]
    value = values[0]
    for k, later in enumerate(values[1:]):
        value = jnp.where(phase > breaks[k], later, value)
    return value


def season_jumps(breaks: Array, every: Any) -> Jumps:
    """The jumps of `piecewise`. Repeating seasons also jump where the last one meets the first."""
    if every is None:
        return Jumps(breaks)
    return Jumps(jnp.concatenate([jnp.zeros(1, breaks.dtype), jnp.clip(breaks, 0, every)]), every)


@final
class Seasons(Coefficient):
    """`values[k]` for `t` in `(breaks[k-1], breaks[k]]`, with `t` taken modulo `every` if that is given.

    There is one more value than breaks, and a value may be a coefficient itself.
    """

    breaks: Array = eqx.field(converter=as_floats)
    values: tuple[Coefficient, ...] = eqx.field(converter=lambda values: tuple(map(as_coefficient, values)))
    every: Array | None = _number(default=None)

    def __check_init__(self) -> None:
        if self.breaks.shape != (len(self.values) - 1,):
            raise InputError(
                f"Seasons has {len(self.values)} values and breaks of shape {self.breaks.shape}. "
                "Give a list of breaks, and one more value than breaks."
            )

    def __call__(self, t: Any) -> Array:
        return piecewise(t, self.breaks, [value(t) for value in self.values], self.every)

    def jumps(self) -> Jumps:
        return season_jumps(self.breaks, self.every)


@final
class Table(Coefficient):
    """Straight lines through `(times, values)`. It repeats with `every`; otherwise the end values hold."""

    times: Array = _number()
    values: Array = _number()
    every: Array | None = _number(default=None)

    def __check_init__(self) -> None:
        if self.times.ndim != 1 or self.values.shape[:1] != self.times.shape or len(self.times) < 2:
            raise InputError(
                f"Table has times of shape {self.times.shape} and values of shape {self.values.shape}. "
                "Give two or more times, and a value for each."
            )
        times, every = known(self.times), None if self.every is None else known(self.every)
        if times is not None and not (times[1:] > times[:-1]).all():
            raise InputError("Table's times must increase. Sort them and merge any repeats.")
        if times is not None and every is not None and times[-1] - times[0] > every:
            raise InputError("Table's times span more than `every`. Give one cycle of them.")

    def __call__(self, t: Any) -> Array:
        times, values = self.times, self.values
        if self.every is not None:
            t = t - self.every * jnp.floor((t - times[0]) / self.every)
            times, values = jnp.append(times, times[0] + self.every), jnp.concatenate([values, values[:1]])
        k = jnp.clip(jnp.searchsorted(times, t, method="scan_unrolled"), 1, len(times) - 1)
        width = times[k] - times[k - 1]
        along = (t - times[k - 1]) / jnp.where(width > 0, width, 1)
        along = jnp.where(along < 0, 0, jnp.where(along > 1, 1, along))
        return (1 - along) * values[k - 1] + along * values[k]

    def jumps(self) -> Jumps:
        return Jumps(self.times, self.every)


@final
class _Function(Coefficient):
    function: Callable[[Any], Any] = eqx.field(static=True)

    def __call__(self, t: Any) -> Array:
        return self.function(t)


def as_coefficient(value: Any) -> Any:
    """A module as it is, a plain function of time wrapped in one, or a number as a `Constant`."""
    if isinstance(value, eqx.Module):
        return value
    if not callable(value):
        return Constant(value)
    try:
        captured = jax.make_jaxpr(value)(0.0).consts
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"JAX cannot trace the coefficient {value!r}. Write it with jax.numpy, and jnp.where for `if`."
        ) from error
    if is_traced(captured):
        raise InputError(
            "A coefficient that is a plain function has captured a value under grad, jit or vmap. "
            "Make it an equinox module, with that value as a field."
        )
    return _Function(value)
