"""Working out when a switch on time happens, in the cases that have a closed form."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple, final

import jax.numpy as jnp

from jaxepi.errors import InputError
from jaxepi.model.coefficients import season_jumps
from jaxepi.model.events import Jumps
from jaxepi.model.files.expressions import Scope, Value, has_piecewise
from jaxepi.model.files.syntax import Node, is_call, number

# The solver recurses through definitions, whose chains have no limit. Deeper than this it gives up.
_DEEPEST = 40
_TIME = Node("name", "t")


@final
@dataclasses.dataclass(frozen=True, eq=False)
class _Line:
    """`slope * clock + offset`, where the clock is t, or a `mod`, `abs`, `sin` or `cos` of such a line."""

    slope: Value
    offset: Value
    clock: Node | None
    """None for a constant."""
    arguments: "tuple[_Line, ...]" = ()
    """Those of the clock, if it is a function."""


@final
class _Crossings(NamedTuple):
    """Times that include all those of a switch, in any order, and how often they repeat."""

    times: list[Value]
    every: Value | None


class _Unsolved(Exception):
    """The times of a switch have no closed form that is known here."""


def jumps_of(site: Node, scope: Scope, timed: frozenset[str]) -> Jumps | None:
    """When a switch happens, or None if that cannot be worked out. `timed` are the names that vary."""
    try:
        return _Solver(scope, timed).jumps(site)
    except _Unsolved:
        return None


@final
class _Solver:
    def __init__(self, scope: Scope, timed: frozenset[str]) -> None:
        self.scope = scope
        self.timed = timed
        # Definitions that each use the one before twice would otherwise double the work at each level.
        self.line = functools.cache(self._line)

    def varies(self, node: Node) -> bool:
        return has_piecewise(node) or bool(node.names() & self.timed)

    def jumps(self, site: Node) -> Jumps:
        if is_call(site, "piecewise"):
            return self.seasons(site)
        if site.kind == "table":
            times, _, *every = map(self.scope, site.operands[1:])
            return Jumps(times, every[0] if every else None)
        if is_call(site, "mod", "floor", "ceil"):
            return _in_order(self.wraps(site))
        return _in_order(self.ties(site))

    def seasons(self, site: Node) -> Jumps:
        breaks, _, *every = site.operands
        if any(map(self.varies, (breaks, *every))):
            raise InputError("the breaks and the period of piecewise can use parameters only.")
        return season_jumps(self.scope.array(breaks.operands), self.scope(every[0]) if every else None)

    def wraps(self, site: Node) -> _Crossings:
        """When the argument of `mod`, `floor` or `ceil` passes a multiple of its step."""
        line = self.line(site.operands[0], 0)
        step = site.operands[1] if site.value == "mod" else number(1)
        if line.clock != _TIME or self.varies(step):
            raise _Unsolved
        return _Crossings(times=[-line.offset / line.slope], every=jnp.abs(self.scope(step) / line.slope))

    def ties(self, site: Node) -> _Crossings:
        """When the two operands are equal, or the only one is zero."""
        left, *others = site.operands
        if len(others) > 1:
            raise _Unsolved
        gap = Node("sum", "+-", (left, others[0] if others else number(0)))
        return _crossings(self.line(gap, 0), 0.0)

    def _line(self, node: Node, depth: int) -> _Line:
        if not self.varies(node):
            return _Line(slope=0.0, offset=jnp.asarray(self.scope(node)), clock=None)
        if node == _TIME:
            # An array, so that dividing by a slope of zero gives infinity and not an error.
            return _Line(slope=jnp.asarray(1.0), offset=0.0, clock=_TIME)
        if depth > _DEEPEST:
            raise _Unsolved
        if node.kind == "name" and node.value in self.scope.formulas:
            return self.line(self.scope.formulas[str(node.value)], depth + 1)
        if node.kind not in ("sum", "product") and not is_call(node, "mod", "abs", "sin", "cos"):
            raise _Unsolved
        parts = tuple(self.line(operand, depth + 1) for operand in node.operands)
        if node.kind == "sum":
            return _sum(str(node.value), parts)
        if node.kind == "product":
            return _product(str(node.value), parts)
        if _moving(parts) != [parts[0]]:
            raise _Unsolved
        return _Line(slope=1.0, offset=0.0, clock=node, arguments=parts)


def _moving(parts: Sequence[_Line]) -> list[_Line]:
    return [part for part in parts if part.clock is not None]


def _sum(signs: str, parts: Sequence[_Line]) -> _Line:
    """A sum is a line if all its terms that move share one clock."""
    moving = _moving(parts)
    if len({part.clock for part in moving}) != 1:
        raise _Unsolved
    signed = list(zip(signs, parts, strict=True))
    slope = sum(part.slope if sign == "+" else -part.slope for sign, part in signed)
    offset = sum(part.offset if sign == "+" else -part.offset for sign, part in signed)
    return dataclasses.replace(moving[0], slope=slope, offset=offset)


def _product(signs: str, parts: Sequence[_Line]) -> _Line:
    """A product is a line if just one factor moves, and that is not a divisor."""
    moving = _moving(parts)
    if len(moving) != 1:
        raise _Unsolved
    factor = 1.0
    for sign, part in zip(signs, parts, strict=True):
        if part.clock is None:
            factor = factor * part.offset if sign == "*" else factor / part.offset
        elif sign == "/":
            raise _Unsolved
    (line,) = moving
    return dataclasses.replace(line, slope=factor * line.slope, offset=factor * line.offset)


def _crossings(line: _Line, level: Value) -> _Crossings:
    """When a line has this level."""
    if line.clock is None:
        raise _Unsolved
    reading = jnp.divide(level - line.offset, line.slope)
    if line.clock == _TIME:
        return _Crossings(times=[reading], every=None)

    function = line.clock.value
    inner = line.arguments[0]
    if function == "abs":
        below = _crossings(inner, -reading)
        above = _crossings(inner, reading)
        return _Crossings(times=below.times + above.times, every=below.every)
    if inner.clock != _TIME:
        raise _Unsolved

    if function == "mod":
        phases = [reading]
        cycle = line.arguments[1].offset
    else:
        # A level out of the wave's reach is never crossed, so any times will do.
        half_width = jnp.arccos(jnp.where(jnp.abs(reading) < 1, reading, 0))
        peak = jnp.pi / 2 if function == "sin" else 0
        phases = [peak - half_width, peak + half_width]
        cycle = 2 * jnp.pi
    return _Crossings(
        times=[(phase - inner.offset) / inner.slope for phase in phases], every=jnp.abs(cycle / inner.slope)
    )


def _in_order(crossings: _Crossings) -> Jumps:
    # Elements that switch at one moment could not be told apart, and each needs its own derivative.
    if any(map(jnp.ndim, [*crossings.times, 0 if crossings.every is None else crossings.every])):
        raise _Unsolved
    # A slope of zero puts a switch at infinity, or nowhere. A needless stop at 0 does no harm.
    at = jnp.stack(crossings.times)
    at = jnp.sort(jnp.where(jnp.isfinite(at), at, 0))
    if crossings.every is None:
        return Jumps(at)
    return Jumps(at, jnp.where(jnp.isfinite(crossings.every), crossings.every, 1))
