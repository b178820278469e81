"""The class that every model extends."""

import abc
import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from types import MethodType
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxepi.array_types import Numbers
from jaxepi.display import call_text, html_table
from jaxepi.errors import InputError, blaming, suggest, warn
from jaxepi.model import fields
from jaxepi.model.coefficients import Coefficient, CoefficientLike, Constant, as_coefficient
from jaxepi.model.conversion import convert_fields, with_arrays
from jaxepi.model.dimensions import (
    NO_LABELS,
    Element,
    Index,
    Labels,
    axes_over,
    has_labels,
    make_dimension,
    selector,
    split_name,
)
from jaxepi.model.events import HeldCoefficient, Hold, Jumps, Pulse
from jaxepi.model.numbers import as_floats
from jaxepi.tracing import known

State: TypeAlias = dict[str, Array]

UpToSubclass: TypeAlias = Any
"""A type that each subclass chooses. With any other, `def rates(self, t, S, I)` is not a valid override."""


@final
class _CoefficientJumps(NamedTuple):
    path: fields.Path
    jumps: Jumps


class Model(eqx.Module):
    """A system of ODEs with named states. Its fields are its parameters and coefficients.

    A subclass writes `initial` and `rates`. For a threshold it adds `infected`, a tuple of state
    names, and `new_infections`. If all its forcing repeats, it says so with `period`. To label its arrays it
    adds `dimensions = {"age": ["child", "adult"]}` and `over = {"S": "age", "contact": ("age", "age")}`.
    """

    _start: Mapping[str, Array] | None = eqx.field(default=None, kw_only=True, repr=False)
    _set_in_part: Mapping[str, Array] | None = eqx.field(default=None, kw_only=True, repr=False)
    """For each array whose rest still follows a formula: 1 where it has been set, and 0 elsewhere."""

    # Left out of the dataclass, so that a subclass can make each a constant, a field or a property.
    if TYPE_CHECKING:
        infected: UpToSubclass = eqx.field(init=False)
        period: UpToSubclass = eqx.field(init=False)
    else:
        infected = ()
        period = None

        def __getattribute__(self, name: str) -> object:
            """equinox makes a module of each method that is looked up, which takes longer than a small solve.

            That lets it pass through `jit`, as only a public one needs to.
            """
            value = object.__getattribute__(self, name)
            is_public_method = isinstance(value, MethodType) and not name.startswith("_")
            return super().__getattribute__(name) if is_public_method else value

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # The class is not yet a dataclass itself, so these are its parents' fields.
        unannotated = vars(cls).keys() - inspect.get_annotations(cls).keys()
        for name in unannotated.intersection(field.name for field in dataclasses.fields(cls)):
            if not hasattr(vars(cls)[name], "__get__"):
                warn(
                    f"{cls.__name__}.{name} has no annotation, so its inherited value is used instead. "
                    f"Write it with its type, as in {name}: float = ..."
                )

    def __check_init__(self) -> None:
        convert_fields(self)

    @abc.abstractmethod
    def initial(self) -> Mapping[str, Numbers]:
        """Each state's name and starting value, a number or an array."""

    @abc.abstractmethod
    def rates(
        self, t: UpToSubclass, /, *args: UpToSubclass, **states: UpToSubclass
    ) -> Mapping[str, ArrayLike]:
        """Each state's derivative. The states arrive by name: `def rates(self, t, S, I, R)`."""

    def new_infections(
        self, t: UpToSubclass, /, *args: UpToSubclass, **states: UpToSubclass
    ) -> Mapping[str, ArrayLike]:
        """The part of each infected state's derivative that R0 counts."""
        return {}

    def pulses(self) -> Sequence[Pulse]:
        """Instant changes of state, at set times or on a condition. Those that coincide act in this order."""
        return ()

    def jumps(self) -> Sequence[Jumps]:
        """When `rates` itself switches. Coefficients declare their own jumps."""
        return ()

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in order."""
        return tuple(type(self).initial(self))  # Through the class, for the reason in `__getattribute__`.

    @property
    def initial_state(self) -> State:
        """Where a simulation starts: `initial`, with whatever `replace` has changed."""
        values = self.initial()
        if not isinstance(values, Mapping) or not values:
            raise InputError(f"{type(self).__name__}.initial must return a dict of the states' values.")
        values = {**values, **(self._start or {})}
        return {name: as_floats(value, f"The initial value of {name}") for name, value in values.items()}

    @property
    def parameters(self) -> dict[str, Array]:
        """Every parameter by its dotted name."""
        return {name: node for name, (_, node) in self._nodes().items() if eqx.is_array(node)}

    def get(self, name: str) -> Array:
        """The value of a parameter, of one element (`"N[child]"`), or of a state at the start."""
        whole, index = self._element(name)
        value = self._array(whole)
        return value[selector(index)] if index else value

    def replace(self, changes: Mapping[str, CoefficientLike]) -> Self:
        """A new model with some parameters, coefficients or initial values (`"initial.S"`) changed.

        If part of an array is set, the rest goes on following whatever it was made of.
        """
        if not isinstance(changes, Mapping):
            raise InputError('replace takes a dict of names and values, such as {"beta.mean": 0.2}.')
        model = self
        for name, value in changes.items():
            model = model._with_change(name, value)
        return model._with_rests_following()

    def __repr__(self) -> str:
        return call_text(type(self).__name__, self.parameters)

    def _repr_html_(self) -> str:
        states = html_table(type(self).__name__, ("state", "initial value"), self.initial_state.items())
        return states + html_table("", ("parameter", "value"), self.parameters.items())

    def _labels(self) -> Labels:
        """A model may have fields of other kinds by these two names, which then say nothing of labels."""
        over, dimensions = (getattr(self, name, None) for name in ("over", "dimensions"))
        if not isinstance(over, Mapping) or any(map(eqx.is_array, jax.tree.leaves(over))):
            return NO_LABELS
        known = {}
        for name, given in dimensions.items() if isinstance(dimensions, Mapping) else ():
            with blaming(f"{type(self).__name__}.dimensions[{name!r}]"):
                known[name] = make_dimension(name, given)
        entries = []
        for name, names in over.items():
            with blaming(f"{type(self).__name__}: {name}"):
                entries.append((name, axes_over(names, known)))
        return Labels(tuple(entries))

    def _element(self, name: str) -> Element:
        whole, written = split_name(name)
        return Element(whole, ()) if written is None else self._labels().find(name, self._array(whole).shape)

    def _array(self, name: str) -> Array:
        if parts := self._numbered_parts(name):
            values = [self._array(part) for part in parts]
            if len({value.shape for value in values}) > 1:
                raise InputError(f"The parts of {name!r} differ in shape. Name one, such as {parts[0]!r}.")
            return jnp.stack(values)
        value = self._find(name).node
        if not eqx.is_array(value):
            parts = [part for part in self.parameters if part.startswith(name + ".")]
            raise InputError(f"{name!r} is a coefficient, not a number. {suggest('', parts)}")
        return value

    def _numbered_parts(self, name: str) -> list[str]:
        """`Seasons` keeps each value apart, as `u.values.0` and so on. `u.values` means them all."""
        if not name.endswith(".values"):
            return []
        return [part for part in self._nodes() if part.removeprefix(name + ".").isdigit()]

    def _nodes(self) -> dict[str, fields.Located]:
        """Every parameter and coefficient by its dotted name."""
        return fields.name_nodes(self)

    def _find(self, name: str) -> fields.Located:
        """The parameter, coefficient or initial value that a name stands for."""
        nodes = self._nodes()
        if name in nodes:
            return nodes[name]
        # A constant `beta` also answers to `beta.mean` and `beta.value`.
        owner, _, last = name.rpartition(".")
        if last in ("mean", "value") and owner in nodes and nodes[owner].path[-1] == "value":
            return nodes[owner]
        if (state := name.removeprefix("initial.")) in self.states:
            return fields.Located(("_start", state), self.initial_state[state])
        options = [*nodes, *(f"initial.{state}" for state in self.states)]
        raise InputError(f"The model has no parameter {name!r}. {suggest(name, options)}")

    def _depth(self, name: str) -> int:
        """Greater than that of whatever this follows. An initial value may follow any parameter."""
        return int(name not in self._nodes() and name.removeprefix("initial.") in self.states)

    def _follows(self, path: fields.Path) -> bool:
        """Whether this value is worked out from others, and has not been set."""
        return path[0] == "_start" and path[1] not in (self._start or {})

    def _by_formula(self, name: str) -> Array:
        """The value that this would have if it had not been set."""
        return as_floats(self.initial()[name.removeprefix("initial.")])

    def _with_change(self, name: str, value: CoefficientLike) -> Self:
        whole, index = self._element(str(name))
        path, old = self._find(whole)
        model = self._noting_what_is_set(path, None if callable(value) else index, old)
        if callable(value):
            return model._with_coefficient(whole, path, as_coefficient(value))

        new = as_floats(self._labels().ordered(name, value) if has_labels(value) else value, repr(name))
        if isinstance(old, eqx.Module):
            constant = Constant(_checked(name, new, value_shape(old)))
            return model._with_coefficient(whole, path, constant)

        new = _checked(name, new, (old[selector(index)] if index else old).shape)
        if index:
            new = jnp.asarray(old).at[selector(index)].set(new.astype(old.dtype))
        return model._with_array(path, new)

    def _noting_what_is_set(self, path: fields.Path, part: Index | None, old: Array) -> Self:
        marks = dict(self._set_in_part or {})
        name = f"initial.{path[1]}" if path[0] == "_start" else ".".join(map(str, path[1:]))
        if part and (name in marks or self._follows(path)):
            earlier = marks.get(name, jnp.zeros_like(old))
            marks[name] = jnp.asarray(earlier).at[selector(part)].set(1)
        elif marks.pop(name, None) is None:
            return self
        return fields.with_fields(self, {"_set_in_part": marks or None})

    def _with_rests_following(self) -> Self:
        model = self
        marks = self._set_in_part or {}
        for name in sorted(marks, key=self._depth):
            path, old = model._find(name)
            rest = jnp.broadcast_to(model._by_formula(name), old.shape).astype(old.dtype)
            model = model._with_array(path, jnp.where(marks[name] > 0, old, rest))
        return model

    def _with_array(self, path: fields.Path, new: Array) -> Self:
        match path:
            case ("_start", state):
                return self._with_value(("_start",), {**(self._start or {}), state: new})
            case _:
                return self._with_value(path, new)

    def _with_value(self, path: fields.Path, value: PyTree) -> Self:
        return fields.with_node(self, path, value)

    def _with_coefficient(self, name: str, path: fields.Path, coefficient: Coefficient) -> Self:
        nodes = dict(fields.walk(self))
        # The name of a constant leads to its value, one level below the coefficient itself.
        if isinstance(nodes.get(path[:-1]), Constant):
            path = path[:-1]
        if not isinstance(nodes.get(path), eqx.Module):
            raise InputError(f"{name!r} is a number in this model. Declare it a Coefficient to let it vary.")
        return fields.with_node(self, path, with_arrays(coefficient))

    def _as_template(self) -> Self:
        """The same model with more of its numbers in leaves, so that others can share its programs."""
        return self

    def _coefficient_jumps(self) -> list[_CoefficientJumps]:
        found = []
        for path, node in fields.walk(self):
            is_coefficient = isinstance(node, eqx.Module) and callable(node)
            declare = getattr(node, "jumps", None) if is_coefficient else None
            if declare and (jumps := declare()) is not None:
                found.append(_CoefficientJumps(path=path, jumps=jumps))
        return found

    def _all_jumps(self) -> list[Jumps]:
        """The model's own jumps, and then those of its coefficients."""
        return [*self.jumps(), *(found.jumps for found in self._coefficient_jumps())]

    def _holding(self, holds: Sequence[Hold]) -> Self:
        """The model with each entry of `_all_jumps` kept short of its next jump."""
        paths = [found.path for found in self._coefficient_jumps()]
        entries = list(zip(paths, holds[len(self.jumps()) :], strict=True))
        model = self
        # Inner coefficients go first, since wrapping an outer one changes the paths below it.
        for path, hold in reversed(entries):
            coefficient = dict(fields.walk(model))[path]
            model = fields.with_node(model, path, HeldCoefficient(coefficient, hold))
        return model


def value_shape(coefficient: PyTree) -> tuple[int, ...]:
    return jax.eval_shape(lambda: coefficient(0.0)).shape


def _checked(name: str, value: Array, shape: tuple[int, ...]) -> Array:
    """A new value in the shape of the old one, which a single number fills."""
    if value.shape not in ((), shape):
        raise InputError(
            f"{name!r} has shape {shape}, but the new value has shape {value.shape}. "
            "To try many values at once, use ensemble or sweep."
        )
    if (number := known(value)) is not None and np.isnan(number).any():
        raise InputError(f"The new value of {name!r} is NaN. Give a number.")
    return value if value.shape == shape else jnp.broadcast_to(value, shape)
