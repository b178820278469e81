"""Rates that change with time."""

import abc
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxepi.array_types import Numbers, Scalar, ScalarLike
from jaxepi.errors import InputError
from jaxepi.model.events import Jumps, declared
from jaxepi.model.numbers import as_floats
from jaxepi.model.trigonometry import cos, sin
from jaxepi.tracing import is_traced, known

CoefficientLike: TypeAlias = Numbers | Callable[..., ArrayLike]
"""What a user may give for a coefficient: one of these, any other function of time, or a constant."""


class Coefficient(eqx.Module):
    """A function of time. Any equinox module with this `__call__` serves; subclassing is optional."""

    @abc.abstractmethod
    def __call__(self, t: ScalarLike) -> Array:
        """The value at the single time `t`."""

    def jumps(self) -> Jumps | None:
        """When the value jumps or has a corner. Declaring it saves work, and gives it a derivative."""
        return None


@final
class Constant(Coefficient):
    """A value that does not change. A number given for a coefficient becomes one of these."""

    value: Float[Array, "..."]

    def __init__(self, value: Numbers) -> None:
        self.value = as_floats(value)

    def __call__(self, t: ScalarLike) -> Array:
        return self.value


def _same_rank(*arrays: Array) -> list[Array]:
    """The arrays with the leading axes that broadcasting would add. Single numbers need none."""
    ranks = [np.ndim(array) for array in arrays]
    highest = max(ranks)
    return [
        array if rank in (0, highest) else jnp.expand_dims(array, range(highest - rank))
        for array, rank in zip(arrays, ranks, strict=True)
    ]


def _plus_wave(total: Array, size: Array, wave: Array) -> Array:
    total, size, wave = _same_rank(total, size, wave)
    return total + size * wave


@final
class Sinusoid(Coefficient):
    """`mean + amplitude * sin(2 pi t / period + phase)`. A phase of pi/2 gives the cosine."""

    mean: Float[Array, "..."]
    amplitude: Float[Array, "..."]
    period: Float[Array, "..."]
    phase: Float[Array, "..."]

    def __init__(
        self, mean: Numbers, amplitude: Numbers, period: Numbers = 1.0, phase: Numbers = 0.0
    ) -> None:
        self.mean = as_floats(mean)
        self.amplitude = as_floats(amplitude)
        self.period = as_floats(period)
        self.phase = as_floats(phase)

    def __call__(self, t: ScalarLike) -> Array:
        period, phase = _same_rank(self.period, self.phase)
        return _plus_wave(self.mean, self.amplitude, sin(2 * jnp.pi / period * t + phase))


@final
class Fourier(Coefficient):
    """`mean + sum over k of cos[k-1] cos(2 pi k t / period) + sin[k-1] sin(2 pi k t / period)`."""

    mean: Float[Array, "..."]
    cos: Float[Array, "cosines ..."]
    sin: Float[Array, "sines ..."]
    period: Float[Array, "..."]

    def __init__(self, mean: Numbers, cos: Numbers = (), sin: Numbers = (), period: Numbers = 1.0) -> None:
        self.mean = as_floats(mean)
        self.cos = as_floats(cos)
        self.sin = as_floats(sin)
        self.period = as_floats(period)

    def __check_init__(self) -> None:
        if self.cos.ndim == 0 or self.sin.ndim == 0:
            raise InputError("Fourier's cos and sin have wrong shapes: give lists, one entry a harmonic.")

    def __call__(self, t: ScalarLike) -> Array:
        angle = 2 * jnp.pi / self.period * t
        total = self.mean
        for k in range(len(self.cos)):
            total = _plus_wave(total, self.cos[k], cos((k + 1) * angle))
        for k in range(len(self.sin)):
            total = _plus_wave(total, self.sin[k], sin((k + 1) * angle))
        return total


@final
class Waves(Coefficient):
    """`mean + sum over k of amplitudes[k] sin(2 pi t / periods[k] + phases[k])`.

    With incommensurate periods this is almost periodic.
    """

    mean: Float[Array, "..."]
    amplitudes: Float[Array, "waves ..."]
    periods: Float[Array, " waves"]
    phases: Float[Array, " *waves"]

    def __init__(self, mean: Numbers, amplitudes: Numbers, periods: Numbers, phases: Numbers = 0.0) -> None:
        self.mean = as_floats(mean)
        self.amplitudes = as_floats(amplitudes)
        self.periods = as_floats(periods)
        self.phases = as_floats(phases)

    def __check_init__(self) -> None:
        shape = self.periods.shape
        if len(shape) != 1 or self.amplitudes.shape[:1] != shape or self.phases.shape not in ((), shape):
            raise InputError("Waves has wrong shapes: give one amplitude, period and phase for each wave.")

    def __call__(self, t: ScalarLike) -> Array:
        phases = jnp.broadcast_to(self.phases, self.periods.shape)
        total = self.mean
        for amplitude, period, phase in zip(self.amplitudes, self.periods, phases, strict=True):
            total = _plus_wave(total, amplitude, sin(2 * jnp.pi / period * t + phase))
        return total


@declared
def piecewise(
    t: ScalarLike,
    breaks: Float[Array, " breaks"] | Sequence[Scalar | float],
    values: Float[Array, " breaks+1"] | Sequence[Array | float],
    every: Scalar | float | None = None,
) -> Array:
    """`values[k]` for `t` in `(breaks[k-1], breaks[k]]`, with `t` taken modulo `every` if that is given.

    An array of values is searched. A list is gone through one by one, so its entries may differ in shape.
    """
    t = jnp.asarray(t)
    phase = t if every is None else t - every * jnp.floor(t / every)
    if not isinstance(values, Sequence):
        return values[jnp.searchsorted(jnp.asarray(breaks), phase, method="scan_unrolled")]
    value = values[0]
    for k, later in enumerate(values[1:]):
        value = jnp.where(phase > breaks[k], later, value)
    return jnp.asarray(value)


def season_jumps(breaks: Float[Array, " breaks"], every: ScalarLike | None) -> Jumps:
    """The jumps of `piecewise`. Repeating seasons also jump where the last one meets the first."""
    if every is None:
        return Jumps(breaks)
    new_cycle = jnp.zeros(1, breaks.dtype)
    return Jumps(jnp.concatenate([new_cycle, jnp.clip(breaks, 0, every)]), every)


@final
class Seasons(Coefficient):
    """`values[k]` for `t` in `(breaks[k-1], breaks[k]]`, with `t` taken modulo `every` if that is given.

    There is one more value than breaks, and a value may be a coefficient itself.
    """

    breaks: Float[Array, " breaks"]
    values: tuple[Coefficient, ...]
    every: Scalar | None = None

    def __init__(
        self, breaks: Numbers, values: Iterable[CoefficientLike], every: ScalarLike | None = None
    ) -> None:
        self.breaks = as_floats(breaks)
        self.values = tuple(map(as_coefficient, values))
        self.every = None if every is None else as_floats(every)

    def __check_init__(self) -> None:
        if self.breaks.shape != (len(self.values) - 1,):
            raise InputError(
                f"Seasons has {len(self.values)} values and breaks of shape {self.breaks.shape}. "
                "Give a list of breaks, and one more value than breaks."
            )

    def __call__(self, t: ScalarLike) -> Array:
        return piecewise(t, self.breaks, [value(t) for value in self.values], self.every)

    def jumps(self) -> Jumps:
        return season_jumps(self.breaks, self.every)


@declared
def along_lines(
    t: ScalarLike, times: Float[Array, " times"], values: Float[Array, "times ..."], every: ScalarLike | None
) -> Array:
    """The value on straight lines through these points."""
    t = _in_first_cycle(t, times, every)
    if every is not None:
        # The last line leads to the first point of the next cycle.
        times = jnp.append(times, times[0] + every)
        values = jnp.concatenate([values, values[:1]])
    k = jnp.clip(jnp.searchsorted(times, t, method="scan_unrolled"), 1, len(times) - 1)
    # That last line has no width if the times span a whole cycle.
    width = times[k] - times[k - 1]
    along = (t - times[k - 1]) / jnp.where(width > 0, width, 1)
    # `jnp.clip` would halve the derivative at either end of a line.
    along = jnp.where(along < 0, 0, jnp.where(along > 1, 1, along))
    return (1 - along) * values[k - 1] + along * values[k]


@declared
def along_steps(
    t: ScalarLike, times: Float[Array, " times"], values: Float[Array, "times ..."], every: ScalarLike | None
) -> Array:
    """Each value holds from its own time until the next."""
    passed = jnp.searchsorted(times, _in_first_cycle(t, times, every), side="right", method="scan_unrolled")
    return values[jnp.maximum(passed - 1, 0)]


def _in_first_cycle(t: ScalarLike, times: Float[Array, " times"], every: ScalarLike | None) -> Scalar:
    t = jnp.asarray(t)
    return t if every is None else t - every * jnp.floor((t - times[0]) / every)


@final
class Table(Coefficient):
    """Straight lines through `(times, values)`. It repeats with `every`; otherwise the end values hold."""

    times: Float[Array, " times"]
    values: Float[Array, "times ..."]
    every: Scalar | None = None

    def __init__(self, times: Numbers, values: Numbers, every: ScalarLike | None = None) -> None:
        self.times = as_floats(times)
        self.values = as_floats(values)
        self.every = None if every is None else as_floats(every)

    def __check_init__(self) -> None:
        if self.times.ndim != 1 or self.values.shape[:1] != self.times.shape or len(self.times) < 2:
            raise InputError(
                f"Table has times of shape {self.times.shape} and values of shape {self.values.shape}. "
                "Give two or more times, and a value for each."
            )
        times = known(self.times)
        if times is None:
            return
        if not np.all(times[1:] > times[:-1]):
            raise InputError("Table's times must increase. Sort them and merge any repeats.")
        every = None if self.every is None else known(self.every)
        if every is not None and times[-1] - times[0] > every:
            raise InputError("Table's times span more than `every`. Give one cycle of them.")

    def __call__(self, t: ScalarLike) -> Array:
        return along_lines(t, self.times, self.values, self.every)

    def jumps(self) -> Jumps:
        return Jumps(self.times, self.every)


@final
class _Function(Coefficient):
    function: Callable[[ScalarLike], PyTree] = eqx.field(static=True)

    def __call__(self, t: ScalarLike) -> Array:
        return self.function(t)


def as_coefficient(value: CoefficientLike) -> Coefficient:
    """A module as it is, a plain function of time wrapped in one, or a number as a `Constant`."""
    if isinstance(value, eqx.Module):
        return value  # pyright: ignore[reportReturnType]  # A user's module serves without subclassing.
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
