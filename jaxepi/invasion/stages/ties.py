"""Groups of the infected that grow equally fast. Most derivatives of the threshold then do not exist."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxepi.array_types import Flag
from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.errors import warn
from jaxepi.invasion.stages.derivatives import Numbers
from jaxepi.invasion.stages.finding import Finding, lift_of
from jaxepi.invasion.stages.on_orbit import orbit_growth
from jaxepi.tracing import known

_WARNING = (
    "Two groups of the infected grow equally fast, as identical patches that do not mix would. There is no "
    "derivative by a parameter that would part or couple them, and its number means nothing. Only those that "
    "move both alike are right. To get the others, make the groups differ slightly, or mix both ways."
)


def has_tie(motion: Motion, finding: Finding) -> Flag:
    """Whether two modes of the infected share the lead, as they are or at R0."""
    attractor, r0 = finding.attractor, finding.estimate.r0
    is_exact = finding.is_on_orbit & xp.isfinite(finding.estimate.growth_rate)
    if not motion.roles.has_r0:
        return is_exact & ~finding.at_one.is_simple
    has_root = xp.isfinite(r0) & (r0 > 0)
    at_root = finding.at_root
    if motion.roles.forcing == "none":  # There R0 was found with no search for a root.
        factor = 1 / xp.where(has_root, r0, 1)
        lift = lift_of(motion, finding)
        at_root = orbit_growth(motion, attractor.x, attractor.multiple, lift, factor, is_exact).leading
    return is_exact & (~finding.at_one.is_simple | (has_root & ~at_root.is_simple))


def warning_if(is_tied: Flag | np.bool_, numbers: Numbers) -> Numbers:
    """The same numbers. To differentiate them at a tie gives a warning."""
    flags = known(is_tied)
    return numbers if flags is not None and not flags.any() else _watched(jnp.asarray(is_tied), numbers)


@jax.custom_jvp
def _watched(is_tied: Flag, numbers: Numbers) -> Numbers:
    return numbers


@_watched.defjvp
def _watched_jvp(primals: tuple[Flag, Numbers], tangents: tuple[Flag, Numbers]) -> tuple[Numbers, Numbers]:
    is_tied, numbers = primals
    _, changes = tangents
    if (flags := known(is_tied)) is not None:
        _warned(flags)
        return numbers, changes
    # Unlike a debugging callback, this is called once for a whole `vmap`. Its result must be used.
    like = jax.ShapeDtypeStruct(jnp.shape(is_tied), bool)
    is_done = jax.pure_callback(_warned, like, is_tied, vmap_method="expand_dims")
    return numbers, jax.tree.map(lambda change: jnp.where(is_done, change, 0), changes)


def _warned(flags: np.ndarray) -> np.ndarray:
    if np.any(np.asarray(flags)):
        warn(_WARNING)
    return np.ones(flags.shape, bool)
