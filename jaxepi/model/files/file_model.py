"""The model that a file becomes."""

import functools
import html
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxepi.array_types import ScalarLike
from jaxepi.display import html_table
from jaxepi.errors import InputError, blaming
from jaxepi.model import fields
from jaxepi.model.base import Model, value_shape
from jaxepi.model.coefficients import Coefficient
from jaxepi.model.conversion import with_arrays
from jaxepi.model.dimensions import Labels, canonical_name, described, shape_of
from jaxepi.model.events import Hold, Jumps, Masked, Pulse
from jaxepi.model.files.dependencies import used_by
from jaxepi.model.files.expressions import Scope, Value
from jaxepi.model.files.functions import as_number
from jaxepi.model.files.reading import read_specification
from jaxepi.model.files.sections.sources import Sources
from jaxepi.model.files.showing.latex import equations_in_latex
from jaxepi.model.files.specification import FIRED, Specification, Trigger
from jaxepi.model.files.syntax import Node
from jaxepi.model.files.templates import file_template
from jaxepi.model.files.times.pulse_groups import group_pulses, size_name
from jaxepi.model.files.times.switch_times import jumps_of
from jaxepi.model.files.times.switches import find_switches, timed_names
from jaxepi.model.numbers import as_floats
from jaxepi.paths import local_path


@final
class FileModel(Model):
    """A model read from TOML. A parameter that is a formula in others follows them until it is set."""

    # Naming `Coefficient` in this annotation would make a `Constant` of every number.
    values: dict[str, Array | eqx.Module]
    spec: Specification = eqx.field(static=True)
    _holds: tuple[Hold, ...] = eqx.field(default=(), repr=False)
    _numbers: dict[str, Array] | None = eqx.field(default=None, repr=False)
    """Those that `_as_template` took out of the specification."""

    @property
    def infected(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.spec.infected

    @property
    def period(self) -> Value | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return None if self.spec.period is None else self.scope()(self.spec.period)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.spec.equations)

    # Hidden from a type checker, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            """A Python model's parameters are attributes, so a file's are looked for there too."""
            if "spec" in vars(self) and name in self.spec.parameters:
                raise AttributeError(f'A model file has no attribute {name!r}. Use model.get("{name}").')
            return object.__getattribute__(self, name)

    def scope(self, t: ScalarLike = 0.0, states: Mapping[str, ArrayLike] | None = None) -> Scope:
        """What evaluates this file's expressions at a time and state; by default, the initial state."""
        formulas = self.spec.formulas
        holds: dict[Node, Hold | None] = {}
        if states is None:
            formulas = formulas | self.spec.initial
            states = self._start or {}
        else:
            holds = dict(itertools.zip_longest(self._sites(), self._holds))
        given = {**self.values, **(self._numbers or {}), **states, "t": t}
        return Scope(given, formulas, holds, self.spec.equations, self.spec.matrix_rows())

    def initial(self) -> dict[str, Value]:
        scope = self.scope()
        return {name: scope[name] for name in self.states}

    def rates(self, t: ScalarLike, /, **states: ArrayLike) -> dict[str, Value]:
        return _evaluated(self.spec.equations, self.scope(t, states))

    def new_infections(self, t: ScalarLike, /, **states: ArrayLike) -> dict[str, Value]:
        return _evaluated(self.spec.new_infections, self.scope(t, states))

    def pulses(self) -> list[Pulse]:
        scope = self.scope()
        timed = [
            Pulse(
                functools.partial(self._apply, group.assignments),
                at=scope.array(group.at),
                every=None if group.every is None else scope(group.every),
                size=np.array(group.sizes),
                new_infections=functools.partial(self._apply, group.new_infections),
            )
            for group in group_pulses(self.spec)
        ]
        triggered = [
            Pulse(
                Masked(functools.partial(self._fire, trigger)), when=functools.partial(self._is_met, trigger)
            )
            for trigger in self.spec.triggers
        ]
        return timed + triggered

    def jumps(self) -> list[Jumps]:
        scope = self.scope()
        timed = timed_names(self.spec, self._coefficient_names())
        return [jumps for site in self._sites() if (jumps := jumps_of(site, scope, timed))]

    def _apply(
        self,
        formulas: Mapping[str, Node],
        t: ScalarLike,
        sizes: Float[Array, " sizes"],
        /,
        **states: ArrayLike,
    ) -> dict[str, Value]:
        sizes = jnp.asarray(sizes, self.scope(t, states).precision)
        numbers = {size_name(k): sizes[k] for k in range(len(sizes))}
        return _evaluated(formulas, self.scope(t, states | numbers))

    def _is_met(self, trigger: Trigger, t: ScalarLike, /, **states: ArrayLike) -> Array:
        scope = self.scope(t, states)
        # The solver is to locate every comparison here, also one whose time the rates declare.
        scope.holds = {}
        return jnp.not_equal(scope(trigger.when), 0)

    def _fire(
        self, trigger: Trigger, t: ScalarLike, fired: Array, /, **states: ArrayLike
    ) -> dict[str, Value]:
        return _evaluated(trigger.assignments, self.scope(t, states | {FIRED: as_number(fired)}))

    def _repr_latex_(self) -> str:
        return f"$$\n{equations_in_latex(self.spec)}\n$$"

    def _repr_html_(self) -> str:
        title = html_table(self.spec.document.get("name", "Model"), (), [])
        starts = [(f"{state}(0)", value) for state, value in self.initial_state.items()]
        numbers = html_table("", ("parameter", "value"), [*self.parameters.items(), *starts])
        return f"{title}<div>{html.escape(self._repr_latex_())}</div>{numbers}"

    def _labels(self) -> Labels:
        return self.spec.labels

    def _nodes(self) -> dict[str, fields.Located]:
        # JAX sorts a dict's keys whenever it rebuilds a model.
        in_file_order = {name: self.values[name] for name in self.spec.parameters if name in self.values}
        nodes = fields.name_nodes(in_file_order)
        return {name: fields.Located(("values", *path), node) for name, (path, node) in nodes.items()}

    def _find(self, name: str) -> fields.Located:
        name = canonical_name(name)
        if name in self.spec.parameters and name not in self.values:
            return fields.Located(("values", name), as_floats(self.scope()[name]))
        if name in self.spec.flows:
            raise InputError(f"{name!r} is a flow, not a parameter. Set a parameter of its rate.")
        if name in self.spec.definitions:
            kind = "a table" if self.spec.definitions[name].kind == "table" else "a definition"
            raise InputError(
                f"{name!r} is {kind}, not a parameter. Set what it is made of, or move it under [parameters]."
            )
        return super()._find(name)

    def _formula(self, name: str) -> Node | None:
        """That of a parameter or an initial value."""
        name = canonical_name(name).removeprefix("initial.")
        return self.spec.parameters.get(name) or self.spec.initial.get(name)

    def _depth(self, name: str) -> int:
        formulas = self.spec.formulas | self.spec.initial
        return len(used_by(filter(None, [self._formula(name)]), formulas))

    def _follows(self, path: fields.Path) -> bool:
        name = str(path[1])
        is_set = name in self.values or name in (self._start or {})
        return not is_set and (formula := self._formula(name)) is not None and bool(formula.names())

    def _by_formula(self, name: str) -> Array:
        formula = self._formula(name)
        assert formula is not None
        return as_floats(self.scope()(formula))

    def _with_value(self, path: fields.Path, value: PyTree) -> Self:
        match path:
            case ("values", name):
                # A parameter that has followed its formula so far has no entry to replace.
                return super()._with_value(("values",), {**self.values, name: value})
            case ("_start",):
                # This is how a species with an assignment rule comes from SBML.
                for state in value if self.spec.document.get("format") == 2 else ():
                    rule = self.spec.initial[state]
                    if rule.kind == "name" and str(rule.value).rstrip("_") == f"{state}_rule":
                        raise InputError(f"{state} only follows {rule.value}. Set what that is made of.")
                return super()._with_value(path, value)
            case _:
                return super()._with_value(path, value)

    def _with_coefficient(self, name: str, path: fields.Path, coefficient: Coefficient) -> Self:
        if name not in self.spec.parameters:
            return super()._with_coefficient(name, path, coefficient)
        if name in _names_that_set_times(self.spec):
            raise InputError(f"{name!r} sets the period or a pulse's time, so it must stay a number.")
        coefficient = with_arrays(coefficient)
        axes = self.spec.vocabulary.axes_of(name)
        if self.spec.vocabulary.dimensions and (shape := value_shape(coefficient)) != shape_of(axes):
            raise InputError(
                f"{name!r} is {described(axes)}, but the coefficient has shape {shape}. "
                f"Give one of shape {shape_of(axes)}."
            )
        return self._with_value(("values", name), coefficient)

    def _as_template(self) -> Self:
        if self._numbers is not None:
            return self
        spec, plain = file_template(self.spec)
        numbers: dict[str, ArrayLike] = {
            name: np.asarray(x, jnp.result_type(float)) for name, x in plain.items()
        }
        start = dict(self._start or {})
        # Setting an initial value that is one number then changes no structure either.
        for state in list(start):
            if (name := str(spec.initial[state].value)) in numbers:
                numbers[name] = start.pop(state)
        changes = {"spec": spec, "_numbers": numbers, "_start": start or None}
        return fields.with_fields(self, changes)

    def _coefficient_names(self) -> frozenset[str]:
        return frozenset(name for name, value in self.values.items() if callable(value))

    def _sites(self) -> tuple[Node, ...]:
        """The switches that `jumps` gives the times of, in the same order."""
        return find_switches(self.spec, self._coefficient_names())

    def _holding(self, holds: Sequence[Hold]) -> Self:
        own_holds = tuple(holds[: len(self._sites())])
        return fields.with_node(super()._holding(holds), ("_holds",), own_holds)


def parse_model(
    text: str, source: str = "the model text", saved: Mapping[str, np.ndarray] | None = None
) -> FileModel:
    """The model that this TOML describes.

    Args:
        source: The file's path, which names it in messages, and beside which its tables lie.
        saved: The `contents` of those tables, in place of their files.
    """
    folder = local_path(source).parent if saved is None else Path()
    with blaming(source):
        spec = read_specification(text, source, Sources(folder, saved))
        model = FileModel(_free_parameters(spec), spec)
        for name, value in model.initial().items():
            _require_finite(f"[initial] {name}", value)
        _check_cycles_of_series(model)
        model._sites()  # Looking for them finds any fault in the breaks of a piecewise.
    return model


def _check_cycles_of_series(model: FileModel) -> None:
    for name, node in model.spec.definitions.items():
        if node.kind != "table":
            continue
        times, _, *every = map(np.asarray, map(model.scope(), node.operands[1:]))
        if every and not times[-1] - times[0] <= every[0]:
            raise InputError(
                f"[tables] {name}: the times span {times[-1] - times[0]:g}, which is more than `every`, "
                f"{every[0]:g}. Give one cycle of them, check their `unit`, or remove `every`."
            )


def _free_parameters(spec: Specification) -> dict[str, Array | eqx.Module]:
    """The values of the parameters that follow no others, once all are known to be finite."""
    scope = Scope({}, spec.formulas)
    values = {name: as_floats(scope[name]) for name in spec.parameters}
    for name, value in values.items():
        _require_finite(f"[parameters] {name}", value)
    declared = spec.names
    return {name: values[name] for name, node in spec.parameters.items() if not node.names() & declared}


def _require_finite(place: str, value: Value) -> None:
    if not np.isfinite(value).all():
        what = "NaN" if np.isnan(value).any() else "infinity"
        raise InputError(f"{place}: the value comes to {what}. Make it finite.")


def _evaluated(formulas: Mapping[str, Node], scope: Scope) -> dict[str, Value]:
    return {name: scope(node) for name, node in formulas.items()}


def _names_that_set_times(spec: Specification) -> set[str]:
    times = [spec.period]
    for pulse in spec.pulses:
        times += [*pulse.at, pulse.every]
    for series in spec.definitions.values():
        times += series.operands[3:] if series.kind == "table" else ()
    return used_by((time for time in times if time is not None), spec.formulas)
