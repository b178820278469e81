"""A look at the events at sample times: which there are, and whether reading them so makes sense."""

import dataclasses
import functools
import math
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxepi.array_types import Flag, Scalar
from jaxepi.dynamics.flow.levels import lifted
from jaxepi.dynamics.flow.probing import probe
from jaxepi.dynamics.matrices import Matrix, time_scale
from jaxepi.dynamics.samples import sample_times
from jaxepi.invasion.outbreaks.events import Events, Pairs, Reader, Reading
from jaxepi.invasion.outbreaks.ties import ties_of_moves
from jaxepi.model.base import State
from jaxepi.solve.integrator.clock import Clock
from jaxepi.solve.integrator.system import Kick, Vector


@final
class Objections(NamedTuple):
    """Which entries stand in the way. Those without a word of their own are as in `Faults`."""

    ambiguous: Pairs
    """New infections may belong to a flow, or to an equation."""
    negative: Pairs
    taken: Pairs
    unequal: Pairs
    hidden: Pairs
    """A term multiplies its own state, but is not counted as new."""
    surplus: Pairs
    unrelated: Pairs
    """A gain shares no parameter with the loss that it would be part of, and so is shed rather than moved."""
    negative_pulse: Pairs
    multiplying_pulse: Pairs
    endless: Pairs
    """Individuals neither die nor multiply, so that their line lasts without any outbreak."""
    drifting: Pairs
    """The rates change for ever, as the residents grow or shrink."""


@final
class Survey(NamedTuple):
    """Its events are flags, for those that happen at some time."""

    events: Events
    assumed: Events
    by_pulses: Events
    objections: Objections
    untied: Pairs
    """Assumed moves that may as well be births, since no parameter ties them to their source's loss."""
    is_in_flows: Pairs
    resident_time: Scalar
    """One in which no mode of the residents changes more than e-fold."""

    @property
    def is_refused(self) -> Flag:
        return functools.reduce(lambda a, b: a | b, [pairs.any() for pairs in self.objections])


@final
class Site(NamedTuple):
    x: Vector
    trend: Vector
    """As in a `Finding`, where the residents' proportions are taken to have settled, and else zero."""


def survey(reader: Reader, site: Site) -> Survey:
    motion = reader.motion
    model, x = motion.model, site.x
    times = sample_times(motion)[:1] if motion.roles.forcing == "none" else sample_times(motion)
    terms = _terms_beside_flows(reader, times, x)
    reader = dataclasses.replace(reader, basis=reader.basis._replace(is_in_flows=terms.is_in_flows))

    def read(x: Vector) -> Reading:
        return jax.vmap(lambda t: reader.of_rates(model, t, x))(times)

    both = jax.vmap(read)(jnp.stack([x, x * jnp.exp2(site.trend)]))
    here, later = (jax.tree.map(lambda leaf, k=k: leaf[k], both) for k in range(2))
    drift = _happening(jax.tree.map(lambda a, b: jnp.abs(a - b), here.events, later.events), here.noise)
    pulses = _of_pulses(reader, x, like=here)
    events, assumed = _happening(here.events, here.noise), _happening(here.assumed, here.noise)
    by_pulses = _happening(pulses.events, pulses.noise)
    faults, of_pulses = jax.tree.map(lambda size: (size > 0).any(axis=0), (here.faults, pulses.faults))
    ties = ties_of_moves(reader, times, x, here.noise)
    objections = Objections(
        **faults._asdict(),
        ambiguous=terms.ambiguous,
        hidden=terms.hidden,
        unrelated=assumed.moves & ties.have_parameters & ~ties.share_an_array,
        negative_pulse=of_pulses.taken | of_pulses.negative,
        multiplying_pulse=of_pulses.surplus,
        endless=jnp.diag(_are_endless(jax.tree.map(jnp.logical_or, events, by_pulses))),
        drifting=drift.births | drift.moves | jnp.diag(drift.deaths),
    )
    # A gain that is exactly its source's whole loss is no coincidence.
    untied = assumed.moves & ~ties.share_a_number & assumed.deaths[None]
    resident_time = _resident_time(reader, times, x)
    return Survey(events, assumed, by_pulses, objections, untied, terms.is_in_flows, resident_time)


def _happening(samples: Events, noise: Float[Array, "samples infected"]) -> Events:
    return Events(
        births=(samples.births > noise[:, None]).any(axis=0),
        moves=(samples.moves > noise[:, None]).any(axis=0),
        deaths=(samples.deaths > noise).any(axis=0),
    )


def _of_pulses(reader: Reader, x: Vector, like: Reading) -> Reading:
    """With a first axis that runs over every time of every pulse."""
    readings = [jax.tree.map(lambda leaf: leaf[:0], like)]
    for _, pulse, schedule in Clock(reader.motion.model, reader.motion.dtype).scheduled_pulses():
        read = jax.vmap(lambda entry, t, pulse=pulse: reader.of_pulse(Kick(pulse, entry, t), x))
        readings.append(read(jnp.arange(schedule.count), schedule.at))
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *readings)


class _Terms(NamedTuple):
    is_in_flows: Pairs
    ambiguous: Pairs
    hidden: Pairs


def _terms_beside_flows(reader: Reader, times: Array, x: Vector) -> _Terms:
    """Whether the new infections that no flow is marked with are terms of the equations, and all of those."""
    model = reader.motion.model
    slopes = jax.vmap(lambda t: reader.slopes(model, t, x))(times)
    noise = slopes.noise[:, None]
    is_own = jnp.eye(noise.shape[-1], dtype=bool)
    own_gains = jax.vmap(lambda t: _own_gains(reader, t, x))(times)
    gains = jnp.where(is_own[None], own_gains[:, None], slopes.rest)

    def ever(excess: Array) -> Pairs:
        return (excess > noise).any(axis=0)

    is_in_flows = ever(slopes.new - gains) & ever(slopes.unmarked)
    is_all_of_them = ~ever(jnp.abs(slopes.new - slopes.unmarked))
    is_part_of_them = ~ever(jnp.abs(slopes.rest)) & ~ever(slopes.new - slopes.unmarked)
    return _Terms(
        is_in_flows=is_in_flows,
        ambiguous=is_in_flows & ~is_all_of_them & ~is_part_of_them,
        hidden=is_own & ever(gains - jnp.where(is_in_flows[None], 0, jnp.maximum(slopes.new, 0))),
    )


def _own_gains(reader: Reader, t: Scalar, x: Vector) -> Vector:
    """For each infected state, the sum of the terms of its equation that rise with that state itself."""
    processes, layout = reader.processes, reader.infected

    def terms(y: State) -> list[Vector]:
        zeros = jax.tree.map(jnp.zeros_like, y)
        values = processes.term_values(reader.motion.model, t, y)
        return [layout.join(zeros | {term.state: v}) for term, v in zip(processes.terms, values, strict=True)]

    gains = [jnp.maximum(jnp.diagonal(slopes), 0) for slopes in reader.by_infected(terms, x)]
    return sum(gains, jnp.zeros(layout.size, t.dtype))


def _are_endless(happening: Events) -> Bool[Array, " infected"]:
    size = len(happening.deaths)
    reaches = happening.moves | np.eye(size, dtype=bool)
    for _ in range(math.ceil(math.log2(size))):
        reaches = reaches @ reaches
    has_a_fate = happening.deaths | happening.births.any(axis=0)
    return ~(reaches & has_a_fate[:, None]).any(axis=0)


def _resident_time(reader: Reader, times: Array, x: Vector) -> Scalar:
    motion = reader.motion
    if len(x) == 0:
        return motion.floats(np.inf)
    directions = motion.whole(jnp.eye(len(x), dtype=x.dtype))
    points = jnp.broadcast_to(lifted(motion.whole(x), reader.basis.lift)[None], directions.shape)

    def slopes(t: Scalar) -> Matrix:
        return probe(motion, jnp.full(len(x), t), points, directions).rate_changes[:, motion.residents]

    speeds = jnp.abs(jax.lax.map(slopes, times))
    time = time_scale(jnp.where(jnp.isfinite(speeds), speeds, 0).max(axis=0))
    return jnp.where(time > 0, time, np.inf)
