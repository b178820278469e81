"""A numerical check of permanence and attractivity."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack, final

import numpy as np

from jaxepi.analysis.endemic import fates as fate
from jaxepi.analysis.endemic.motion import Motion, peaks, whole_number
from jaxepi.analysis.endemic.starts import drawn_starts, given_starts
from jaxepi.analysis.invasion import find_roles
from jaxepi.analysis.threshold import Threshold, threshold
from jaxepi.display import html_table
from jaxepi.errors import JaxepiError, warn
from jaxepi.model.base import Model
from jaxepi.model.fields import element_names
from jaxepi.solve.failures import failure
from jaxepi.solve.options import SolverOptions, with_solver_options
from jaxepi.solve.settings import make_settings
from jaxepi.solve.status import Status

if TYPE_CHECKING:
    import pandas
    import xarray

_TOGETHER = 1e-4


@final
@dataclass(frozen=True, eq=False)
class Permanence:
    """What became of many starts. It is evidence, not proof. None means that the runs did not decide."""

    permanent: bool | None
    """Whether every state stayed positive and bounded, from every start."""
    attractive: bool | None
    """Whether all the solutions came together."""
    disease: str | None
    """ "persists" or "dies out" from every start, "depends on the start", or "undecided"."""
    persists_below_threshold: bool | None
    """Whether the disease persisted from some start although a few infected cannot invade (R0 < 1)."""
    spread: float
    """The greatest difference between two solutions at the end, relative to the state's size."""
    duration: float
    notes: tuple[str, ...]
    threshold: Threshold | None = field(repr=False)
    starts: dict[str, np.ndarray] = field(repr=False)
    """By state, with a first axis of starts, as are the next three. `ensemble` takes it as `initial`."""
    fates: dict[str, np.ndarray] = field(repr=False)
    """ "persists", "dies out", "unbounded", "negative", "undecided" or "failed"."""
    lower: dict[str, np.ndarray] = field(repr=False)
    upper: dict[str, np.ndarray] = field(repr=False)
    """The least and the greatest sample in the second half of the run."""

    def to_xarray(self) -> "xarray.Dataset":
        """`initial`, `fate`, `lower` and `upper`, along `start` and `state`."""
        import xarray

        tables = {"initial": self.starts, "fate": self.fates, "lower": self.lower, "upper": self.upper}
        labels = [label for name, y in self.fates.items() for label in element_names(name, y.shape[1:])]
        variables = {
            key: (
                ("start", "state"),
                np.hstack([table[name].reshape(len(y), -1) for name, y in self.fates.items()]),
            )
            for key, table in tables.items()
        }
        return xarray.Dataset(variables, {"state": labels}, {"notes": " ".join(self.notes)})

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each start and state: `initial`, `fate`, `lower` and `upper`."""
        return self.to_xarray().to_dataframe(["start", "state"])

    def _repr_html_(self) -> str:
        names = ("permanent", "attractive", "disease", "persists_below_threshold", "spread", "duration")
        words = {True: "yes", False: "no", None: "not decided"}
        values = [(name.replace("_", " "), getattr(self, name)) for name in names]
        rows = [(name, words[value] if isinstance(value, bool | None) else value) for name, value in values]
        states = [
            (name, part["lower"].min(), part["upper"].max(), _counted(part["fate"].to_numpy()))
            for name, part in self.to_pandas().groupby("state", sort=False)
        ]
        summary = html_table("Permanence", (), [*rows, *(("note", note) for note in self.notes)])
        return summary + html_table("", ("state", "least", "greatest", "starts"), states)


@with_solver_options
def permanence(
    model: Model,
    starts: int | Mapping[str, Any] = 32,
    *,
    seed: int = 0,
    duration: float | None = None,
    with_threshold: bool = True,
    **options: Unpack[SolverOptions],
) -> Permanence:
    """Run many starts, to see whether each state persists and whether the solutions come together.

    Args:
        starts: How many to draw; they are positive, and keep the model's conserved totals. Or your
            own, as an array for each state that varies.
        duration: How long to run. By default, until every fate is clear or the steps run out.
        with_threshold: Whether to compute the threshold too, to compare with what the disease does.
        max_steps: Raising it lengthens an undecided run.
    """
    motion = Motion(model, make_settings(options), with_counters=True)
    infected = motion.mask(find_roles(model, None).infected if model.infected else ())
    xs = (
        given_starts(motion, starts)
        if isinstance(starts, Mapping)
        else _drawn(motion, infected, starts, seed, duration)
    )
    ending = fate.follow_to_the_end(motion, xs, duration)
    judged, status = ~motion.mask(motion.counters), ending.window.status
    notes = [
        f"This is evidence from {len(xs):,} starts up to t = {ending.duration:.6g}, not proof.",
        *motion.notes,
    ]
    if status.all():
        raise failure(status[0], "The run from every start failed")
    if status.any():
        notes.append(
            f"{np.count_nonzero(status):,} of {len(xs):,} starts failed: {Status(status.max()).reason}."
        )
        warn(notes[-1])
    invasion = None
    if with_threshold and infected.any():
        try:
            invasion = threshold(model, **options | {"rtol": None})
        except JaxepiError as error:
            notes.append(str(error))
    verdict, fates = None if invasion is None else invasion.verdict, ending.fates
    if verdict == "invades":
        # Infected that could invade, beside residents that are all there, have only underflowed in a trough.
        hosts_live = (fates[:, judged & ~infected] == fate.PERSISTS).all(axis=1, keepdims=True)
        is_lost = (ending.window.last == 0) & (xs > 0) & infected & hosts_live
        is_lost &= (fates[:, infected] == fate.DIES_OUT).all(axis=1, keepdims=True)
        fates = np.where(is_lost, fate.UNDECIDED, fates)
        notes += [
            "From some starts the infected fell below floating point, although they can invade."
        ] * bool(is_lost.any())
    disease, survivors = _disease(fates[:, infected]) if infected.any() else (None, 0)
    below = None
    if verdict == "invades" or disease == fate.DIES_OUT:
        below = False
    elif verdict == "cannot invade" and survivors:
        below = True
        notes.append(
            f"A few infected cannot invade (R0 < 1), yet the disease persists from {survivors:,} starts."
        )
    if (unsure := judged & (fates == fate.UNDECIDED).any(axis=0)).any():
        notes.append(f"Still changing at the end: {motion.listed(unsure)}. Raise duration and max_steps.")
    attractive, spread = _attractivity(ending, fates, judged, peaks(np.nan_to_num(xs)), notes)
    is_refuted = np.isin(fates[:, judged], (fate.DIES_OUT, fate.UNBOUNDED, fate.NEGATIVE)).any()
    permanent = False if is_refuted else True if (fates[:, judged] == fate.PERSISTS).all() else None
    tables = [
        {name: y for name, y in motion.split(table).items() if name not in motion.counters}
        for table in (fates, ending.window.lower, ending.window.upper)
    ]
    return Permanence(
        permanent,
        attractive,
        disease,
        below,
        spread,
        ending.duration,
        tuple(notes),
        invasion,
        motion.split(xs),
        *tables,
    )


def _drawn(motion: Motion, infected: np.ndarray, count: int, seed: int, duration: float | None) -> np.ndarray:
    """Random starts, whose sizes come from the model's own run."""
    count, seed = whole_number("starts", count, 2, 100_000), whole_number("seed", seed, 0, 2**63 - 1)
    # As many copies as there are starts, so that this run shares their compilation.
    own = fate.watch(
        motion, np.tile(motion.x0, (count, 1)), *next(motion.windows(duration, fate.FIRST_WINDOW))
    )
    seen = np.abs(motion.x0) if own.status[0] else np.maximum(own.upper[0], -own.lower[0])
    return drawn_starts(motion, seen, infected, count, seed)


def _disease(fates: np.ndarray) -> tuple[str, int]:
    """What the disease does, and from how many starts it persists."""
    persists, dies = (fates == fate.PERSISTS).any(axis=1), (fates == fate.DIES_OUT).all(axis=1)
    if persists.any() and dies.any():
        return "depends on the start", int(persists.sum())
    return fate.PERSISTS if persists.all() else fate.DIES_OUT if dies.all() else fate.UNDECIDED, int(
        persists.sum()
    )


def _attractivity(
    ending: fate.Ending, fates: np.ndarray, judged: np.ndarray, sizes: np.ndarray, notes: list[str]
) -> tuple[bool | None, float]:
    now, ok = ending.window, ending.window.status == Status.OK
    # A state that lasts is judged against its own size, and one that fades against where it began.
    lasts = ~(fates[ok] == fate.DIES_OUT).all(axis=0)
    sizes = np.where(lasts, peaks(np.vstack([now.upper[ok], now.lower[ok]])), sizes)

    def spread_of(values: np.ndarray) -> float:
        return float((np.ptp(values[ok], axis=0) / sizes)[judged].max())

    spread, is_clear = spread_of(now.last), (fates[ok][:, judged] != fate.UNDECIDED).all()
    if spread <= _TOGETHER:
        return True if ok.all() and len(ok) > 1 else None, spread
    if not is_clear or spread < 0.1 * spread_of(ending.earlier.last):
        return None, spread
    if max(spread_of(now.levels.mean(axis=1)), spread_of(now.upper)) < 0.05 * spread:
        notes.append(
            "The solutions stay apart, but share their means and peaks: one attractor, in differing phases."
        )
    return False, spread


def _counted(fates: np.ndarray) -> str:
    return ", ".join(f"{name}: {count}" for name in fate.FATES if (count := np.count_nonzero(fates == name)))
