"""Stepping with any diffrax solver."""

import dataclasses

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxepi.array_types import Scalar
from jaxepi.errors import InputError
from jaxepi.solve.integrator.step_control import magnitude
from jaxepi.solve.integrator.system import Field, Vector


def as_adaptive(solver: str | diffrax.AbstractSolver) -> diffrax.AbstractSolver:
    """The solver, with an estimate of its error."""
    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(
            'solver must be "stiff", "explicit" or a diffrax solver such as diffrax.Tsit5(), '
            f"not {solver!r:.60}."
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
    field: Field[PyTree],
    t0: Scalar,
    t1: Scalar,
    y0: PyTree[Vector],
    rtol: Scalar,
    reverse: bool,
) -> tuple[PyTree[Vector], PyTree[Vector]]:
    """One step and its error, taken in units of the step's length and of each state's own size.

    The iteration of an implicit solver has an absolute tolerance, which in these units suits every state.
    """
    h = t1 - t0
    size = jnp.abs(y0) + jnp.abs(h * field(t0, y0))
    # Some way above the smallest float, so that dividing by it cannot overflow.
    least = jnp.finfo(h.dtype).tiny ** 0.9
    unit = jax.lax.stop_gradient(jnp.where(size > 0, size, size.max()) + least)

    term = diffrax.ODETerm(lambda along, z, _: h * field(t0 + along * h, y0 + unit * z) / unit)
    solver = _prepared(solver, rtol, reverse)
    start, end = jnp.zeros_like(h), jnp.ones_like(h)
    z0 = jnp.zeros_like(y0)
    state = solver.init(term, start, end, z0, None)
    z1, error, _, _, result = solver.step(term, start, end, z0, None, state, False)
    # An iteration that fails asks for a shorter step.
    error = jnp.where(result == diffrax.RESULTS.successful, unit * jnp.asarray(error), jnp.inf)
    return y0 + unit * z1, error


def _prepared(solver: diffrax.AbstractSolver, rtol: Scalar, reverse: bool) -> diffrax.AbstractSolver:
    """The solver with what `diffeqsolve` would have set: its kind of loop, and its iteration's tolerance."""
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        return eqx.tree_at(lambda outer: outer.solver, solver, _prepared(solver.solver, rtol, reverse))
    if isinstance(solver, diffrax.AbstractRungeKutta) and not reverse:
        # By default its loop over stages has only a reverse derivative.
        solver = dataclasses.replace(solver, scan_kind="lax")
    if not isinstance(solver, diffrax.AbstractImplicitSolver):
        return solver
    wanted = {"rtol": rtol, "atol": rtol, "norm": magnitude}
    names = [name for name in wanted if hasattr(solver.root_finder, name)]
    return eqx.tree_at(
        lambda implicit: [getattr(implicit.root_finder, name) for name in names],
        solver,
        [wanted[name] for name in names],
    )
