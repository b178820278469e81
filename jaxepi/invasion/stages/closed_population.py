"""Where the initial infected go when they are taken out of a closed population.

Each is handed back to the residents that its own infection draws on, traced through the infected states
that it has passed. So every group keeps its total, whatever counters and pooled sinks are written beside it.
"""

from typing import NamedTuple, final

import numpy as np
from jaxtyping import Array, Bool

from jaxepi.array_types import Flag, Integer
from jaxepi.dynamics.backend import repeat, whole_number, xp
from jaxepi.dynamics.flow.motion import Motion, sizes_of
from jaxepi.dynamics.flow.probing import jacobians
from jaxepi.dynamics.matrices import Matrix, largest, product
from jaxepi.dynamics.samples import sample_states, sample_times, time_unit
from jaxepi.dynamics.totals import Changes, Totals, sampled_changes, totals_of, with_own_run
from jaxepi.invasion.stages.finding import Finding
from jaxepi.solve.status import Status

# Infected that are a smaller share of the residents than this cannot change R0 within its accuracy.
_NEGLIGIBLE = 1e-9


def may_be_closed(motion: Motion) -> Flag:
    """A quick look, which errs towards yes."""
    if len(motion.residents) == 0:
        return xp.asarray(False)
    changes = sampled_changes(motion, motion.layout.indices(motion.layout.names))
    in_a_total = totals_of(motion, changes.rows, changes.units).members[motion.residents]
    return xp.any(motion.y0[motion.infected] != 0) & xp.any(
        in_a_total | _kept_without_disease(motion, changes)
    )


@final
class Infection(NamedTuple):
    draws_on: Bool[Array, "residents infected"]
    """Whether more of a resident makes more of an infected state, and is used up by it."""
    keeps_heads: Bool[Array, " residents"]
    """Whether what a resident loses to infection, the other states gain one for one."""


def infection_of(motion: Motion) -> Infection:
    residents, infected = motion.residents, motion.infected
    times = sample_times(motion)
    y = sample_states(motion, 1)[0]
    sick = jacobians(motion, times, y, residents)
    healthy = jacobians(motion, times, motion.whole(y[residents]), residents)
    # A pulse may infect too. Only signs and balances matter here, so its unit of time does not.
    by_pulses = sick.pulses - healthy.pulses
    effect = sick.rates - healthy.rates + by_pulses
    entries = (sick.rates + by_pulses)[infected]
    loss = -xp.diagonal(effect[residents])
    to_infected = xp.concatenate([-loss[None], entries])
    to_all = xp.concatenate([effect[residents], entries])
    return Infection(
        draws_on=(entries.T > 0) & (loss > 0)[:, None],
        keeps_heads=_balances(to_infected) | _balances(to_all),
    )


def hand_back(motion: Motion, finding: Finding) -> Finding:
    residents, infected = motion.residents, motion.infected
    names = motion.layout.names
    changes = sampled_changes(motion, motion.layout.indices(names))
    rows = with_own_run(motion, names, changes, time_unit(motion), finding.is_ok & finding.may_be_closed)
    totals = totals_of(motion, rows, changes.units)
    # A total that needs no counter is one that the model itself could not shed.
    counters = motion.floats(np.eye(len(motion.y0))[motion.layout.indices(motion.roles.counters)])
    own_totals = totals_of(motion, xp.concatenate([rows, counters]), changes.units)

    infection = infection_of(motion)
    is_kept = totals.members[residents] | _kept_without_disease(motion, changes)
    is_kin = _share_a_total(motion, totals) | ~totals.members[infected][None]
    origins = _traced_on(motion, infection.draws_on & is_kept[:, None] & is_kin, infection, totals)
    worth = xp.where(infection.keeps_heads, motion.floats(1), 0)[:, None]
    for known in (totals, own_totals):
        worth = _worth(motion, known, otherwise=worth)
    sources = xp.where(origins, worth, 0)

    matters = xp.abs(motion.y0[infected]) > _NEGLIGIBLE * largest(sizes_of(motion.y0[residents]))
    has_no_worth = _share_a_total(motion, own_totals).any(axis=0) & ~(sources > 0).any(axis=0)
    has_no_origin = _share_a_total(motion, totals).any(axis=0) & ~origins.any(axis=0)
    is_stranded = matters & (has_no_worth | has_no_origin)
    status = xp.where(xp.any(is_stranded), Status.TOTAL_NOT_KEPT, finding.status)
    return finding._replace(sources=sources, status=whole_number(status))


def _kept_without_disease(motion: Motion, changes: Changes) -> Bool[Array, " residents"]:
    """A population whose sinks are not written, as in an SIR model without R, is still closed."""
    residents = motion.residents
    return totals_of(motion, changes.without_infected[:, residents], changes.units[residents]).members


def _traced_on(
    motion: Motion, origins: Bool[Array, "residents infected"], infection: Infection, totals: Totals
) -> Array:
    """The origins of the later infected states too, each from the nearest that pass their members to it."""
    infected = motion.infected
    slopes = jacobians(motion, sample_times(motion), sample_states(motion, 1)[0], infected)
    # What an infected state sheds, such as virus, is in no total and is not taken from that state.
    is_passed_on = _balances(slopes.rates[np.concatenate([motion.residents, infected])])
    # A state that residents enter, such as an infected vector, holds those and not whoever infected them.
    is_fed = ((slopes.rates + slopes.pulses)[infected] > 0) & ~infection.draws_on.any(axis=0)[:, None]
    passes = is_fed & (totals.members[infected][:, None] | is_passed_on[None])

    def inherit(_: Integer, known: Array) -> Array:
        inherited = product(motion.floats(known), motion.floats(passes.T)) > 0
        return xp.where(known.any(axis=0, keepdims=True), known, inherited)

    return repeat(len(infected) - 1, inherit, origins)


def _share_a_total(motion: Motion, totals: Totals) -> Bool[Array, "residents infected"]:
    return xp.abs(totals.projector[motion.residents][:, motion.infected]) > totals.tolerance


def _worth(motion: Motion, totals: Totals, otherwise: Matrix) -> Matrix:
    """How much of each resident weighs the same as one of each infected, where all totals agree on that."""
    residents, infected = motion.residents, motion.infected
    between = totals.projector[residents][:, infected]
    own = xp.diagonal(totals.projector)
    # The Cauchy-Schwarz inequality is an equality where the two weights keep one ratio.
    is_one_ratio = between**2 >= (1 - totals.tolerance**0.5) * own[residents][:, None] * own[infected][None]
    ratio = (
        between / own[residents][:, None] * totals.units[residents][:, None] / totals.units[infected][None]
    )
    return xp.where(is_one_ratio & (between > totals.tolerance), ratio, otherwise)


def _balances(flows: Matrix) -> Bool[Array, " columns"]:
    """Whether each column sums to zero."""
    return xp.abs(flows.sum(axis=0)) <= float(np.finfo(flows.dtype).eps) ** 0.5 * xp.abs(flows).sum(axis=0)
