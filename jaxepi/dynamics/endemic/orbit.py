"""Periodic orbits and their stability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack, final

import numpy as np

from jaxepi.array_types import Numbers
from jaxepi.display import html_notes, html_table
from jaxepi.dynamics.endemic import search
from jaxepi.dynamics.endemic.floquet import Spectrum, spectrum
from jaxepi.dynamics.endemic.segments import PATH_POINTS
from jaxepi.dynamics.endemic.shooting import Loop, states_on
from jaxepi.dynamics.endemic.whole import Whole, peaks
from jaxepi.dynamics.flow.advancing import LONGEST_MULTIPLE
from jaxepi.errors import ComputationError, InputError, require_positive, require_whole
from jaxepi.model.base import Model
from jaxepi.solve.inputs import MOST_TIMES
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.results import Run
from jaxepi.solve.settings import EXACT_RTOL, make_settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas
    import xarray

# A free cycle may have been found as up to this many turns of itself.
_MOST_TURNS = 16
_LONGEST_WANTED_MULTIPLE = 1000


@final
@dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    """One turn of a periodic solution. `orbit["I"]` holds a state at the times `orbit.t`."""

    period: float
    multiple: int | None
    """The period, in periods of the forcing; None on an autonomous cycle."""
    state: dict[str, np.ndarray]
    """The state at `t[0]`, before any pulse there."""
    exponents: np.ndarray
    """The complex Floquet exponents, log(multiplier) / period, the greatest real part first."""
    trivial: np.ndarray
    """Which multipliers must be 1: one for each conserved total, and one along an autonomous cycle."""
    verdict: str
    """ "stable", "unstable" or "neutral", from the multipliers that are not trivial."""
    notes: tuple[str, ...]
    run: Run = field(repr=False)

    @property
    def t(self) -> np.ndarray:
        return np.asarray(self.run.t)

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self.run[name])

    @property
    def stable(self) -> bool:
        return self.verdict == "stable"

    @property
    def multipliers(self) -> np.ndarray:
        """Complex, the largest first. Past the range of floats they are infinite or 0; see `exponents`."""
        angles = np.imag(self.exponents) * self.period
        values = np.zeros(len(self.exponents), complex)
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.exp(np.real(self.exponents) * self.period)
            values.real = sizes * np.cos(angles)
            values.imag = np.where(np.abs(np.sin(angles)) < 1e-14, 0, sizes * np.sin(angles))
        return values

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each time and a column for each state."""
        return self.run.to_pandas()

    def to_xarray(self) -> "xarray.Dataset":
        """The states, with the exponents' parts as coordinates along `floquet_mode`."""
        parts = {"floquet_real": np.real(self.exponents), "floquet_imag": np.imag(self.exponents)}
        dataset = self.run.to_xarray().assign_coords({k: ("floquet_mode", part) for k, part in parts.items()})
        return dataset.assign_attrs(period=self.period, verdict=self.verdict)

    def _repr_html_(self) -> str:
        rows = [
            (f"{value if value.imag else value.real:.6g}", exponent.real, "trivial" * bool(trivial))
            for value, exponent, trivial in zip(self.multipliers, self.exponents, self.trivial, strict=True)
        ]
        title = f"{self.verdict.capitalize()} orbit of period {self.period:.8g}"
        tables = html_table(title, ("multiplier", "growth rate", ""), rows) + self.run._repr_html_()
        return tables + html_notes(self.notes)


@with_solver_options
def periodic_orbit(
    model: Model,
    guess: Mapping[str, Numbers] | None = None,
    *,
    multiple: int | None = None,
    period: float | None = None,
    points: int = 401,
    allow_negative: bool = False,
    **options: Unpack[SolverOptions],
) -> PeriodicOrbit:
    """A periodic solution with its Floquet multipliers: by default, the one on which the model settles.

    Args:
        guess: States near the orbit at the start of a period; others are the model's initial values.
            The orbit that is found from them may be unstable. A conserved total stays the model's own.
        multiple: The orbit's period, in periods of the forcing. By default it is found, or with a guess 1.
        period: For an autonomous model with a guess, an estimate of the cycle's period.
        points: At how many evenly spaced times to give the states.
        allow_negative: Accept an orbit with a negative state, where states are not populations.
    """
    points = require_whole("points", points, 2, MOST_TIMES)
    whole = Whole(model, make_settings(options, rtol=EXACT_RTOL))
    wanted = _wanted_period(whole, multiple, period, has_guess=guess is not None)
    x = None if guess is None else whole.vector(guess, "guess")
    loops = _settled(whole, wanted) if x is None else search.from_guess(whole, x, wanted)
    if not loops:
        raise ComputationError(
            "Shooting did not converge to a periodic orbit. Give a `guess` nearer to it, such as the "
            "`state` of the orbit at nearby parameters, or try another `multiple` or `period`."
        )
    negatives = []
    for loop in loops:
        loop, notes = _least_period(whole, loop)
        negatives.append(_negative(whole, loop))
        if allow_negative or not negatives[-1].any():
            notes += [] if x is None else _strayed(whole, loop, x)
            return _result(whole, loop, spectrum(whole, loop), points, notes)
    raise ComputationError(
        f"The orbit found is negative in {whole.listed(negatives[0])}, so no population follows it. "
        "Give another `guess`, or allow_negative=True if the states are not populations."
    )


def _wanted_period(
    whole: Whole, multiple: int | None, period: float | None, *, has_guess: bool
) -> float | None:
    if whole.forcing == "aperiodic":
        raise InputError(
            "The model changes with time but declares no `period`, so it has no periodic orbit. "
            "Declare in the model itself, as in period = 365, when its rates and pulses repeat."
        )
    if whole.forcing == "none":
        if multiple not in (None, 1):
            raise InputError(
                "Nothing in this model changes with time, so it has no period to take a multiple of."
            )
        if period is not None and not has_guess:
            raise InputError("`period` is an estimate that goes with a `guess`. Give both, or neither.")
        return None if period is None else require_positive("period", period)
    if period is not None:
        raise InputError(f"A forced orbit's period is a whole multiple of {whole.period:g}. Give `multiple`.")
    if multiple is None and not has_guess:
        return None
    return (
        require_whole("multiple", 1 if multiple is None else multiple, 1, _LONGEST_WANTED_MULTIPLE)
        * whole.unit
    )


def _settled(whole: Whole, wanted: float | None) -> list[Loop]:
    loop, recent = search.settled(whole)
    if wanted is not None and (loop is None or abs(loop.period / wanted - 1) > 1e-9):
        # An orbit that has lost its stability lies amid the motion that took its place.
        guesses = (
            search.from_guess(whole, x, wanted) for x in (recent[-1], recent[-2], np.median(recent, axis=0))
        )
        return next(filter(None, guesses), [])
    if loop is None:
        beyond = f", repeat only after more than {LONGEST_MULTIPLE} periods" * (whole.forcing == "periodic")
        raise ComputationError(
            f"The model did not settle on a periodic orbit. It may be chaotic or quasi-periodic (see "
            f"lyapunov_exponent){beyond}, grow without bound, or settle slowly (raise max_steps). "
            "To find an unstable orbit, give a `guess`."
        )
    if whole.forcing == "none" and not loop.is_free and whole.period is None:
        state = ", ".join(
            f"{label} = {value:.6g}"
            for label, value in zip(whole.layout.labels[:8], loop.nodes[0], strict=False)
        )
        raise ComputationError(
            f"The model settles at an equilibrium ({state}), not on a cycle. "
            "To seek a cycle elsewhere, give a `guess`."
        )
    return [loop]


def _least_period(whole: Whole, loop: Loop) -> tuple[Loop, list[str]]:
    """One turn of a cycle that was found as several. A forced orbit keeps the period asked for."""
    most = _MOST_TURNS if loop.is_free else round(loop.period / (whole.period or loop.period))
    turns = [k for k in range(most, 1, -1) if loop.is_free or most % k == 0]
    later = states_on(whole, loop, loop.start + loop.period / np.array(turns))
    sizes = np.where((loop.nodes > 0).all(axis=0), loop.nodes[0], peaks(loop.nodes))
    for count, x in zip(turns, later, strict=True):
        if (np.abs(x - loop.nodes[0]) <= whole.rtol**0.5 * sizes).all():
            if not loop.is_free:
                return loop, [f"The orbit already repeats after {most // count} of its {most} periods."]
            once = loop._replace(period=loop.period / count)
            return once._replace(nodes=states_on(whole, loop, once.times[:-1])), []
    return loop, []


def _strayed(whole: Whole, loop: Loop, guess: np.ndarray) -> list[str]:
    far = np.abs(loop.nodes[0] - guess) > 0.9 * peaks(np.vstack([loop.nodes, guess]))
    if not far.any():
        return []
    return [f"The orbit is far from the guess in {whole.listed(far)}; it may not be the one meant."]


def _negative(whole: Whole, loop: Loop) -> np.ndarray:
    xs = states_on(whole, loop, np.linspace(loop.start, loop.times[-1], PATH_POINTS))
    return xs.min(axis=0) < -100 * whole.rtol * peaks(xs)


def _result(whole: Whole, loop: Loop, found: Spectrum, points: int, notes: list[str]) -> PeriodicOrbit:
    ts = np.linspace(loop.start, loop.times[-1], points)
    run = Run(
        ts,
        tuple(whole.split(states_on(whole, loop, ts)).values()),
        np.asarray(Status.OK, np.int32),
        whole.layout.names,
        _labels=whole.layout.of_axes,
    )
    if (absent := ~np.any(loop.nodes, axis=0)).any():
        notes.append(f"The orbit lies on the boundary: it has no {whole.listed(absent)}.")
    if found.verdict == "neutral":
        notes.append("A multiplier has size 1 within its error, so the orbit may be one of a family.")
    exponents = np.real(found.logs) / loop.period + 1j * (np.imag(found.logs) / loop.period)
    if found.unresolved:
        notes.append("The smallest multipliers are too small to resolve, so their exponents are -inf.")
        exponents[-found.unresolved :] = -np.inf
    return PeriodicOrbit(
        period=loop.period,
        multiple=None if loop.is_free else round(loop.period / (whole.period or loop.period)),
        state={name: value[()] for name, value in whole.split(loop.nodes[0]).items()},
        exponents=exponents,
        trivial=found.is_trivial,
        verdict=found.verdict,
        notes=(*notes, *whole.notes),
        run=run,
    )
