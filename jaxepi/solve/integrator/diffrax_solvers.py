"""Stepping with any diffrax solver."""

import dataclasses
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxepi.errors import InputError
from jaxepi.solve.integrator.step_control import magnitude


def as_adaptive(solver: Any) -> diffrax.AbstractSolver:
    """The solver that "stiff" names, or a diffrax solver with an estimate of its error."""
    if isinstance(solver, str) and solver == "stiff":
        return diffrax.Kvaerno5()
    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(
            f'solver must be "stiff" or a diffrax solver such as diffrax.Tsit5(), not {solver!r:.60}.'
        )
    if solver.term_structure not in (diffrax.AbstractTerm, diffrax.ODETerm):
        raise InputError(
            f"{type(solver).__name__} needs an equation split in parts. Choose a solver for plain ODEs."
        )
    return solver if isinstance(solver, diffrax.AbstractAdaptiveSolver) else diffrax.HalfSolver(solver)


def error_order(solver: diffrax.AbstractSolver) -> float:
    return float(solver.error_order(diffrax.ODETerm(lambda t, y, args: y)) or 1)


def scaled_step(
    solver: diffrax.AbstractSolver,
    field: Callable[[Array, Array], Array],
    t0: Array,
    t1: Array,
    y0: Array,
    rtol: Array,
    reverse: bool,
) -> tuple[Array, Array]:
    """One step and its error, taken in units of the step's length and of each state's own size.

    The iteration of an implicit solver has an absolute tolerance, which in these units suits every state.
    """
    h = t1 - t0
    size = jnp.abs(y0) + jnp.abs(h * field(t0, y0))
    unit = jax.lax.stop_gradient(jnp.where(size > 0, size, size.max()) + jnp.finfo(h.dtype).tiny ** 0.9)
    term = diffrax.ODETerm(lambda along, z, _: h * field(t0 + along * h, y0 + unit * z) / unit)
    solver, start, end, z0 = (
        _prepared(solver, rtol, reverse),
        jnp.zeros_like(h),
        jnp.ones_like(h),
        jnp.zeros_like(y0),
    )
    state = solver.init(term, start, end, z0, None)
    z1, error, _, _, result = solver.step(term, start, end, z0, None, state, False)
    return y0 + unit * z1, jnp.where(result == diffrax.RESULTS.successful, unit * jnp.asarray(error), jnp.inf)


def _prepared(solver: Any, rtol: Array, reverse: bool) -> Any:
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        return eqx.tree_at(lambda s: s.solver, solver, _prepared(solver.solver, rtol, reverse))
    if isinstance(solver, diffrax.AbstractRungeKutta):
        # By default its loop over stages has only a reverse derivative.
        solver = solver if reverse else dataclasses.replace(solver, scan_kind="lax")
    if not isinstance(solver, diffrax.AbstractImplicitSolver):
        return solver
    values = {"rtol": rtol, "atol": rtol, "norm": magnitude}
    names = [name for name in values if hasattr(solver.root_finder, name)]
    return eqx.tree_at(
        lambda s: [getattr(s.root_finder, name) for name in names], solver, [values[n] for n in names]
    )
