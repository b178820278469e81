"""What the residents do on the disease-free attractor that a threshold was taken on."""

import itertools
from typing import NamedTuple, final

import numpy as np

from jaxepi.array_types import ScalarLike
from jaxepi.display import listed
from jaxepi.dynamics.attractor import least_multiple
from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.advancing import advance
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.passage import periods, stretch
from jaxepi.dynamics.return_maps import SteadyMap, section_time
from jaxepi.dynamics.samples import time_unit
from jaxepi.errors import warn
from jaxepi.invasion.stages.closed_population import infection_of
from jaxepi.invasion.stages.finding import Finding, disease_free_start
from jaxepi.invasion.stages.on_orbit import exact_reproduction
from jaxepi.solve.failures import failure
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.results import Run
from jaxepi.solve.status import Status

# Enough for a smooth curve, with a round number of intervals.
_POINTS = 401
# How much of an attractor without a period is shown, in the model's units of time.
_UNITS_SHOWN = 50
# The hosts' growth is followed for up to 2**16 units, until it changes by no more than this many tolerances.
_MOST_DOUBLINGS, _SAME_IN_TOLERANCES = 16, 100
# An initial total that the infected change by less than this share is not worth a note.
_NOTICEABLE = 1e-6
# Each look at an orbit takes a solve. So many find any dip below zero that lasts a month of a year.
_PHASES_SEEN = 12

IDLE_TRIGGERS = "Pulses with `when` play no part, since a few infected do not set them off."


def attractor_run(motion: Motion, finding: Finding) -> Run:
    """One turn of the orbit from a period's start, or else a stretch of the motion, without counters."""
    attractor = finding.attractor
    y = motion.whole(attractor.x)
    if attractor.found and motion.roles.forcing == "periodic":
        start = motion.first_whole_period + motion.period
        y = _advanced(motion, y, section_time(motion), start)
        ts = np.linspace(0, least_multiple(motion, attractor) * float(motion.period), _POINTS)
        offset = float(start)
    else:
        offset = 0.0
        start = 0.0 if attractor.found else float(finding.window.start)
        ts = start + np.linspace(0, _UNITS_SHOWN * float(time_unit(motion)), _POINTS)
    ys = [y]
    for begin, end in zip(offset + ts[:-1], offset + ts[1:], strict=True):
        is_at_rest = attractor.found and motion.roles.forcing == "none" and not finding.trend.any()
        ys.append(y if is_at_rest else _advanced(motion, ys[-1], begin, end))
    states = motion.layout.split(xp.stack(ys))
    names = tuple(name for name in motion.layout.names if name not in motion.roles.counters)
    return Run(
        ts,
        tuple(states[name] for name in names),
        np.asarray(Status.OK, np.int32),
        names,
        _labels=motion.layout.of_axes,
    )


def _advanced(motion: Motion, y: Vector, start: ScalarLike, end: ScalarLike) -> Vector:
    passage = stretch(motion.floats(start), motion.floats(end) - motion.floats(start))
    run = advance(motion, y, passage, motion.roles.residents, xp.asarray(True))
    if run.status != Status.OK:
        raise failure(run.status, "The disease-free attractor could not be followed")
    return run.y


@final
class Share(NamedTuple):
    """The threshold for the infected's share of their hosts."""

    population_growth_rate: float
    growth_rate: float
    r0: float


def share_threshold(motion: Motion, finding: Finding) -> Share | None:
    """None if the hosts grow or shrink in proportions that have not settled."""
    estimate = finding.estimate
    hosts = _drifting_hosts(motion, finding)
    if not hosts.any():
        return Share(0.0, float(estimate.growth_rate), float(estimate.r0))
    rate = _growth_of_hosts(motion, finding, hosts) if finding.attractor.found else None
    if rate is None:
        return None
    found = exact_reproduction(motion, finding, xp.asarray(True), target=rate)
    if found.growth.status != Status.OK:
        return None
    return Share(rate, float(estimate.growth_rate) - rate, float(found.r0))


def _drifting_hosts(motion: Motion, finding: Finding) -> np.ndarray:
    if not finding.trend.any():
        return np.zeros(len(finding.trend), bool)
    is_host = np.asarray(infection_of(motion).draws_on.any(axis=1))
    trends = np.asarray(finding.trend)
    # Hosts that last outnumber any that die out, and are outnumbered by any that grow.
    return is_host & (trends != 0) & (trends == trends[is_host].max(initial=-1))


def _growth_of_hosts(motion: Motion, finding: Finding, hosts: np.ndarray) -> float | None:
    """The growth rate of their total, with all that drifts their way kept within range."""
    trends = np.asarray(finding.trend)
    alike = np.asarray(motion.whole(motion.floats(trends == trends[hosts][0]))) > 0
    y = motion.whole(finding.attractor.x)
    if motion.roles.forcing == "periodic":
        start, unit = section_time(motion), motion.period
    else:
        start, unit = motion.floats(0), SteadyMap(motion, disease_free_start(motion, finding)).unit
    earlier = np.inf
    for doublings in range(_MOST_DOUBLINGS):
        passage = periods(start, unit, 2**doublings)
        run = advance(motion, y, passage, motion.roles.residents, xp.asarray(True), rescaled=alike)
        before, after = (state[motion.residents][hosts].sum() for state in (y, run.y))
        rate = float((run.log_gain + np.log(after / before)) / passage.duration)
        if run.status != Status.OK or run.steps > motion.budget:
            break
        if abs(rate - earlier) <= _SAME_IN_TOLERANCES * motion.rtol * (abs(rate) + 1 / unit):
            return rate
        y, earlier = run.y, rate
    return None


def resident_notes(motion: Motion, finding: Finding) -> list[str]:
    labels = np.array(motion.layout.part(motion.roles.residents).labels)
    notes = []
    if finding.attractor.found and (multiple := least_multiple(motion, finding.attractor)) > 1:
        notes.append(f"The disease-free orbit repeats after {multiple} periods.")
    for trend, words in ((1, "grow without end"), (-1, "shrink towards zero")):
        if (chosen := np.asarray(finding.trend == trend)).any():
            notes.append(f"Without the infected, these {words}: {listed(labels[chosen])}.")
    x0 = motion.y0[motion.residents]
    gained = np.asarray(disease_free_start(motion, finding) - x0 > _NOTICEABLE * xp.abs(x0))
    if gained.any() and finding.attractor.is_neutral:
        notes.append(
            f"The population is closed, so its initial infected were counted among {listed(labels[gained])}."
        )
    if note := negative_hosts_note(motion, finding):
        notes.append(note)
    return notes


def warn_of_negative_hosts(motion: Motion, finding: Finding) -> None:
    if note := negative_hosts_note(motion, finding):
        warn(note)


def negative_hosts_note(motion: Motion, finding: Finding) -> str | None:
    """Other residents, such as a temperature, may well be negative."""
    lowest = np.min(_round_the_orbit(motion, finding), axis=0)
    is_negative = lowest < -np.sqrt(motion.rtol) * np.asarray(finding.attractor.sizes)
    is_negative &= np.asarray(motion.y0[motion.residents]) >= 0
    if not is_negative.any():
        return None
    is_negative &= np.asarray(infection_of(motion).draws_on.any(axis=1))
    if not is_negative.any():
        return None
    labels = np.array(motion.layout.part(motion.roles.residents).labels)
    return (
        f"Without the infected, these fall below zero: {listed(labels[is_negative])}. So this describes no "
        "population. Let no pulse or rate take more than there is; a share lies between 0 and 1."
    )


def _round_the_orbit(motion: Motion, finding: Finding) -> list[Vector]:
    """The residents at the attractor's own point, and on an orbit at even times and just after pulses."""
    attractor = finding.attractor
    if not (attractor.found and motion.roles.forcing == "periodic" and len(motion.residents)):
        return [attractor.x]
    start, period = section_time(motion), motion.period
    moment = np.sqrt(np.finfo(motion.dtype).eps) * period
    pulses = [(pulse.at[:_PHASES_SEEN] - start) % period + moment for pulse in motion.timetable.pulses]
    even = np.linspace(0, attractor.multiple * period, _PHASES_SEEN, endpoint=False)
    times = start + np.unique(np.concatenate([even, *pulses[:_PHASES_SEEN]]))
    ys = [motion.whole(attractor.x)]
    for begin, end in itertools.pairwise(times):
        ys.append(_advanced(motion, ys[-1], begin, end))
    return [y[motion.residents] for y in ys]
