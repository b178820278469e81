"""The model that a file becomes."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self, final

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxepi.display import html_table
from jaxepi.errors import InputError, blaming, warn
from jaxepi.model import fields
from jaxepi.model.base import Model, State
from jaxepi.model.events import Hold, Jumps, Pulse
from jaxepi.model.files import switches
from jaxepi.model.files.expressions import Scope
from jaxepi.model.files.pulse_groups import PulseGroup, group_pulses
from jaxepi.model.files.specification import Specification, read_specification
from jaxepi.model.files.syntax import Node, canonical_name
from jaxepi.model.numbers import as_floats


@final
class FileModel(Model):
    """A model read from TOML. A parameter that is a formula in others follows them until it is set."""

    values: dict[str, Any]
    spec: Specification = eqx.field(static=True)
    _holds: tuple[Hold, ...] = eqx.field(default=(), repr=False)

    @property
    def infected(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.spec.infected

    @property
    def period(self) -> Any:  # pyright: ignore[reportIncompatibleVariableOverride]
        return None if self.spec.period is None else self.scope()(self.spec.period)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.spec.equations)

    def scope(self, t: Any = 0.0, states: Mapping[str, Any] | None = None) -> Scope:
        """What evaluates this file's expressions at a time and state; by default, the initial state."""
        spec = self.spec
        formulas = spec.parameters | spec.definitions | (spec.initial if states is None else {})
        given = {**self.values, **((self._start or {}) if states is None else states), "t": t}
        holds = dict(zip(self._sites(), self._holds, strict=True)) if self._holds else {}
        return Scope(given, formulas, holds, spec.equations)

    def initial(self) -> State:
        scope = self.scope()
        return {name: scope[name] for name in self.states}

    def rates(self, t: Any, /, **states: Any) -> State:  # pyright: ignore[reportIncompatibleMethodOverride]
        return _evaluated(self.spec.equations, self.scope(t, states))

    def new_infections(self, t: Any, /, **states: Any) -> State:  # pyright: ignore[reportIncompatibleMethodOverride]
        return _evaluated(self.spec.new_infections, self.scope(t, states))

    def pulses(self) -> list[Pulse]:
        scope = self.scope()
        return [
            Pulse(
                functools.partial(self._apply, group),
                at=scope.array(group.at),
                every=None if group.every is None else scope(group.every),
                size=np.array(group.sizes),
            )
            for group in _pulse_groups(self.spec)
        ]

    def jumps(self) -> list[Jumps]:
        scope, timed = self.scope(), _timed_names(self.spec, self._coefficient_names())
        return [jumps for site in self._sites() if (jumps := switches.jumps_of(site, scope, timed))]

    def _apply(self, group: PulseGroup, t: Any, sizes: Array, /, **states: Any) -> State:
        numbers = {f"#{k}": sizes[k] for k in range(len(sizes))}
        return _evaluated(group.assignments, self.scope(t, states | numbers))

    def _repr_html_(self) -> str:
        document = self.spec.document
        rows = [(f"d{state}/dt", str(text)) for state, text in document["equations"].items()]
        rows += [(name, str(text)) for name, text in document.get("definitions", {}).items()]
        for pulse in document.get("pulses", []):
            when = f"at {pulse['at']}" + (f" every {pulse['every']}" if "every" in pulse else "")
            rows.append((when, ", ".join(f"{state} ← {text}" for state, text in pulse["set"].items())))
        values = [*self.parameters.items(), *((f"{s}(0)", value) for s, value in self.initial_state.items())]
        title = document.get("name", "Model")
        return html_table(title, (), rows) + html_table("", ("parameter", "value"), values)

    def _nodes(self) -> dict[str, tuple[fields.Path, Any]]:
        in_file_order = {name: self.values[name] for name in self.spec.parameters if name in self.values}
        nodes = fields.name_nodes(in_file_order)
        return {name: (("values", *path), node) for name, (path, node) in nodes.items()}

    def _find(self, name: str) -> tuple[fields.Path, Any]:
        name = canonical_name(name)
        if name in self.spec.parameters and name not in self.values:
            return ("values", name), as_floats(self.scope()[name])
        if name in self.spec.definitions:
            raise InputError(
                f"{name!r} is a definition, not a parameter. Move it under [parameters] to set it."
            )
        return super()._find(name)

    def _with_value(self, path: fields.Path, value: Any) -> Self:
        if path[0] == "values" and len(path) == 2:
            path, value = ("values",), self.values | {path[1]: value}
        return super()._with_value(path, value)

    def _with_coefficient(self, name: str, path: fields.Path, coefficient: Any) -> Self:
        spec = self.spec
        if name not in spec.parameters:
            return super()._with_coefficient(name, path, coefficient)
        clocks = [node for pulse in spec.pulses for node in (*pulse.at, pulse.every)]
        if name in switches.reachable(
            filter(None, [spec.period, *clocks]), spec.parameters | spec.definitions
        ):
            raise InputError(f"{name!r} sets the period or a pulse's time, so it must stay a number.")
        return self._with_value(("values", name), fields.with_arrays(coefficient))

    def _coefficient_names(self) -> frozenset[str]:
        return frozenset(name for name, value in self.values.items() if callable(value))

    def _sites(self) -> tuple[Node, ...]:
        return _switch_sites(self.spec, self._coefficient_names())[0]

    def _holding(self, holds: Sequence[Hold]) -> Self:
        return fields.with_node(super()._holding(holds), ("_holds",), tuple(holds[: len(self._sites())]))


def parse_model(text: str, source: str = "the model text") -> FileModel:
    """The model that this TOML describes. `source` names it in messages."""
    with blaming(source):
        spec = read_specification(text, source)
        scope = Scope({}, spec.parameters | spec.definitions)
        values = {name: as_floats(scope[name]) for name in spec.parameters}
        for name, value in values.items():
            _require_finite(f"[parameters] {name}", value)
        free = {name: values[name] for name, node in spec.parameters.items() if not node.names() & spec.names}
        model = FileModel(free, spec)
        for name, value in model.initial().items():
            _require_finite(f"[initial] {name}", value)
        for place in _switch_sites(spec, frozenset())[1]:
            warn(
                f"{source}: {place} switches at times that cannot be worked out, so a short season may be "
                "stepped over and gradients miss the switch. Write it with piecewise(breaks, values, every)."
            )
    return model


def _require_finite(place: str, value: Any) -> None:
    if not np.isfinite(value):
        raise InputError(
            f"{place}: the value comes to {'NaN' if np.isnan(value) else 'infinity'}. Make it finite."
        )


def _evaluated(formulas: Mapping[str, Node], scope: Scope) -> State:
    return {name: scope(node) for name, node in formulas.items()}


@functools.lru_cache(maxsize=64)
def _pulse_groups(spec: Specification) -> list[PulseGroup]:
    return group_pulses(spec.pulses)


def _dependents(spec: Specification, seeds: set[str]) -> frozenset[str]:
    users: dict[str, list[str]] = {}
    for name, node in (spec.parameters | spec.definitions).items():
        for used in node.names():
            users.setdefault(used, []).append(name)
    found, pending = set(seeds), list(seeds)
    while pending:
        fresh = set(users.get(pending.pop(), ())) - found
        found |= fresh
        pending += fresh
    return frozenset(found)


@functools.lru_cache(maxsize=64)
def _timed_names(spec: Specification, coefficients: frozenset[str]) -> frozenset[str]:
    seasonal = {
        name for name, node in spec.definitions.items() if any(map(switches.is_piecewise, node.walk()))
    }
    return _dependents(spec, {"t", *coefficients, *seasonal})


@functools.lru_cache(maxsize=64)
def _switch_sites(
    spec: Specification, coefficients: frozenset[str]
) -> tuple[tuple[Node, ...], tuple[str, ...]]:
    """The switches on time whose times are known, and the keys that hold one whose times are not."""
    timed, stateful = _timed_names(spec, coefficients), _dependents(spec, set(spec.equations))
    sites: dict[Node, None] = {}
    unsolved: dict[str, None] = {}

    def search(unit: Array) -> None:
        scope = Scope(dict.fromkeys(spec.parameters, unit), spec.definitions)
        for key in ("definitions", "equations", "new_infections"):
            for name, tree in getattr(spec, key).items():
                for node in filter(switches.is_switch, tree.walk()):
                    on_time_alone = node.names() & timed and not node.names() & stateful
                    if node in sites or not (on_time_alone or switches.is_piecewise(node)):
                        continue
                    with blaming(f"[{key}] {name}"):
                        if switches.jumps_of(node, scope, timed | stateful):
                            sites[node] = None
                        elif not switches.is_corner(node):
                            unsolved[f"[{key}] {name}"] = None

    jax.eval_shape(search, 1.0)
    return tuple(sites), tuple(unsolved)
