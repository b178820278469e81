"""Periodic orbits and their stability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Unpack, final

import numpy as np

from jaxepi.analysis.endemic import search
from jaxepi.analysis.endemic.floquet import Spectrum, spectrum
from jaxepi.analysis.endemic.motion import Motion, peaks, positive_number, whole_number
from jaxepi.analysis.endemic.segments import PATH_POINTS, follow
from jaxepi.analysis.endemic.shooting import Loop
from jaxepi.analysis.flows import LONGEST_MULTIPLE
from jaxepi.analysis.threshold import threshold_settings
from jaxepi.display import html_table
from jaxepi.errors import ComputationError, InputError
from jaxepi.model.base import Model
from jaxepi.solve.failures import failure
from jaxepi.solve.inputs import MOST_TIMES
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.results import Run
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas
    import xarray


@final
@dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    """One turn of a periodic solution. `orbit["I"]` holds a state at the times `orbit.t`."""

    period: float
    multiple: int | None
    """The period, in periods of the forcing; None on an autonomous cycle."""
    state: dict[str, Any]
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
        angles, values = np.imag(self.exponents) * self.period, np.zeros(len(self.exponents), complex)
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
        return tables + html_table("", (), [("note", note) for note in self.notes])


@with_solver_options
def periodic_orbit(
    model: Model,
    guess: Mapping[str, Any] | None = None,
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
    points = whole_number("points", points, 2, MOST_TIMES)
    motion = Motion(model, threshold_settings(options))
    wanted = _wanted_period(motion, guess, multiple, period)
    loops = (
        _settled(motion, wanted)
        if guess is None
        else search.from_guess(motion, motion.vector(guess, "guess"), wanted)
    )
    if not loops:
        raise ComputationError(
            "Shooting did not converge to a periodic orbit. Give a `guess` nearer to it, such as the "
            "`state` of the orbit at nearby parameters, or try another `multiple` or `period`."
        )
    negatives = []
    for loop in loops:
        loop, notes = _least_period(motion, loop)
        negatives.append(_negative(motion, loop))
        if allow_negative or not negatives[-1].any():
            notes += [] if guess is None else _strayed(motion, loop, motion.vector(guess, "guess"))
            return _result(motion, loop, spectrum(motion, loop), points, notes)
    raise ComputationError(
        f"The orbit found is negative in {motion.listed(negatives[0])}, so no population follows it. "
        "Give another `guess`, or allow_negative=True if the states are not populations."
    )


def _wanted_period(motion: Motion, guess: Any, multiple: int | None, period: float | None) -> float | None:
    if motion.forcing == "aperiodic":
        raise InputError(
            "The model changes with time but declares no `period`, so it has no periodic orbit. "
            "Declare the period with which its rates and pulses repeat."
        )
    if motion.forcing == "none":
        if multiple not in (None, 1):
            raise InputError(
                "Nothing in this model changes with time, so it has no period to take a multiple of."
            )
        if period is not None and guess is None:
            raise InputError("`period` is an estimate that goes with a `guess`. Give both, or neither.")
        return None if period is None else positive_number("period", period)
    if period is not None:
        raise InputError(
            f"A forced orbit's period is a whole multiple of {motion.period:g}. Give `multiple`."
        )
    if multiple is None and guess is None:
        return None
    return whole_number("multiple", 1 if multiple is None else multiple, 1, 1000) * float(motion.period or 0)


def _settled(motion: Motion, wanted: float | None) -> list[Loop]:
    loop, recent = search.settled(motion)
    if wanted is not None and (loop is None or abs(loop.period / wanted - 1) > 1e-9):
        # An orbit that has lost its stability lies amid the motion that took its place.
        guesses = (
            search.from_guess(motion, x, wanted) for x in (recent[-1], recent[-2], np.median(recent, axis=0))
        )
        return next(filter(None, guesses), [])
    if loop is None:
        beyond = f", repeat only after more than {LONGEST_MULTIPLE} periods" * (motion.forcing == "periodic")
        raise ComputationError(
            f"The model did not settle on a periodic orbit. It may be chaotic or quasi-periodic (see "
            f"lyapunov_exponent){beyond}, grow without bound, or settle slowly (raise max_steps). "
            "To find an unstable orbit, give a `guess`."
        )
    if motion.forcing == "none" and not loop.is_free and motion.period is None:
        state = ", ".join(
            f"{label} = {value:.6g}" for label, value in zip(motion.labels[:8], loop.nodes[0], strict=False)
        )
        raise ComputationError(
            f"The model settles at an equilibrium ({state}), not on a cycle. "
            "To seek a cycle elsewhere, give a `guess`."
        )
    return [loop]


def _least_period(motion: Motion, loop: Loop) -> tuple[Loop, list[str]]:
    """One turn of a cycle that was found as several. A forced orbit keeps the period asked for."""
    most = 16 if loop.is_free else round(loop.period / (motion.period or loop.period))
    turns = [k for k in range(most, 1, -1) if loop.is_free or most % k == 0]
    later = _states(motion, loop, loop.start + loop.period / np.array(turns))
    sizes = np.where((loop.nodes > 0).all(axis=0), loop.nodes[0], peaks(loop.nodes))
    for count, x in zip(turns, later, strict=True):
        if (np.abs(x - loop.nodes[0]) <= motion.rtol**0.5 * sizes).all():
            if not loop.is_free:
                return loop, [f"The orbit already repeats after {most // count} of its {most} periods."]
            once = loop._replace(period=loop.period / count)
            return once._replace(nodes=_states(motion, loop, once.times[:-1])), []
    return loop, []


def _states(motion: Motion, loop: Loop, ts: np.ndarray) -> np.ndarray:
    """The orbit at increasing times, each reached from the node before it, however unstable the whole is."""
    edges, parts = [0, *np.searchsorted(ts, loop.times[1:-1]), len(ts)], [loop.nodes[:0]]
    for node, start, (first, last) in zip(loop.nodes, loop.times, pairwise(edges), strict=False):
        path = follow(motion, node, np.append(start, ts[first:last]))
        if path.status:
            raise failure(path.status, "The orbit could not be followed")
        parts.append(path.xs[1:])
    return np.concatenate(parts)


def _strayed(motion: Motion, loop: Loop, guess: np.ndarray) -> list[str]:
    far = np.abs(loop.nodes[0] - guess) > 0.9 * peaks(np.vstack([loop.nodes, guess]))
    return [f"The orbit is far from the guess in {motion.listed(far)}; it may not be the one meant."] * int(
        far.any()
    )


def _negative(motion: Motion, loop: Loop) -> np.ndarray:
    xs = _states(motion, loop, np.linspace(loop.start, loop.times[-1], PATH_POINTS))
    return xs.min(axis=0) < -100 * motion.rtol * peaks(xs)


def _result(motion: Motion, loop: Loop, found: Spectrum, points: int, notes: list[str]) -> PeriodicOrbit:
    ts = np.linspace(loop.start, loop.times[-1], points)
    run = Run(
        ts,
        tuple(motion.split(_states(motion, loop, ts)).values()),
        np.asarray(Status.OK, np.int32),
        motion.names,
    )
    if (absent := ~loop.nodes.any(axis=0)).any():
        notes.append(f"The orbit lies on the boundary: it has no {motion.listed(absent)}.")
    if found.verdict == "neutral":
        notes.append("A multiplier has size 1 within its error, so the orbit may be one of a family.")
    if not found.is_resolved:
        notes.append("The smallest multipliers are too small to resolve; read them as zero.")
    exponents = np.real(found.logs) / loop.period + 1j * (np.imag(found.logs) / loop.period)
    return PeriodicOrbit(
        loop.period,
        None if loop.is_free else round(loop.period / (motion.period or loop.period)),
        {name: value[()] for name, value in motion.split(loop.nodes[0]).items()},
        exponents,
        found.is_trivial,
        found.verdict,
        (*notes, *motion.notes),
        run,
    )
