"""The class that every model extends."""

import abc
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.display import call_text, html_table
from jaxepi.errors import InputError, suggest
from jaxepi.model import fields
from jaxepi.model.coefficients import Constant, as_coefficient
from jaxepi.model.events import Hold, Jumps, Pulse, held
from jaxepi.model.numbers import as_floats
from jaxepi.tracing import known

State = dict[str, Array]


class Model(eqx.Module):
    """A system of ODEs with named states. Its fields are its parameters and coefficients.

    A subclass writes `initial` and `rates`. For a threshold it adds `infected`, a tuple of state
    names, and `new_infections`. If all its forcing repeats, it says so with `period`.
    """

    _start: Mapping[str, Array] | None = eqx.field(default=None, kw_only=True, repr=False)

    # Left out of the dataclass, so that a subclass can make each a constant, a field or a property.
    if TYPE_CHECKING:
        infected: Any = eqx.field(init=False)
        period: Any = eqx.field(init=False)
    else:
        infected = ()
        period = None

    def __check_init__(self) -> None:
        fields.convert_fields(self)

    @abc.abstractmethod
    def initial(self) -> Mapping[str, Any]:
        """Each state's name and starting value, a number or an array."""

    @abc.abstractmethod
    def rates(self, t: Any, /, *args: Any, **states: Any) -> Mapping[str, Any]:
        """Each state's derivative. The states arrive by name: `def rates(self, t, S, I, R)`."""

    def new_infections(self, t: Any, /, *args: Any, **states: Any) -> Mapping[str, Any]:
        """The part of each infected state's derivative that R0 counts."""
        return {}

    def pulses(self) -> Sequence[Pulse]:
        """Instant changes of state. Those that coincide are applied in this order."""
        return ()

    def jumps(self) -> Sequence[Jumps]:
        """When `rates` itself switches. Coefficients declare their own jumps."""
        return ()

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in order."""
        return tuple(self.initial())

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
        """The value of a parameter, of one element (`"contact[0,1]"`), or of a state at the start."""
        whole, index = fields.split_index(name)
        _, value = self._find(whole)
        if not eqx.is_array(value):
            parts = [part for part in self.parameters if part.startswith(whole + ".")]
            raise InputError(f"{whole!r} is a coefficient, not a number. {suggest('', parts)}")
        if len(index) > value.ndim or any(k >= size for k, size in zip(index, value.shape, strict=False)):
            raise InputError(f"{name!r} is out of range: {whole} has shape {value.shape}, counted from 0.")
        return value[index] if index else value

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A new model with some parameters, coefficients or initial values (`"initial.S"`) changed."""
        if not isinstance(changes, Mapping):
            raise InputError('replace takes a dict of names and values, such as {"beta.mean": 0.2}.')
        for name, value in changes.items():
            whole, index = fields.split_index(str(name))
            path, old = self._find(whole)
            if callable(value) or isinstance(old, eqx.Module):
                if not callable(value):
                    value = as_floats(value, repr(name))
                    value = _checked(name, value, jax.eval_shape(lambda old=old: old(0.0)).shape)
                self = self._with_coefficient(whole, path, as_coefficient(value))
                continue
            new = _checked(name, as_floats(value, repr(name)), self.get(name).shape)
            new = jnp.asarray(old).at[index].set(new) if index else new
            if path[0] == "_start":
                path, new = ("_start",), {**(self._start or {}), path[1]: new}
            self = self._with_value(path, new)
        return self

    def __repr__(self) -> str:
        return call_text(type(self).__name__, self.parameters)

    def _repr_html_(self) -> str:
        states = html_table(type(self).__name__, ("state", "initial value"), self.initial_state.items())
        return states + html_table("", ("parameter", "value"), self.parameters.items())

    def _nodes(self) -> dict[str, tuple[fields.Path, Any]]:
        return fields.name_nodes(self)

    def _find(self, name: str) -> tuple[fields.Path, Any]:
        nodes = self._nodes()
        if name in nodes:
            return nodes[name]
        owner, _, last = name.rpartition(".")
        if last in ("mean", "value") and owner in nodes and nodes[owner][0][-1] == "value":
            return nodes[owner]
        if (state := name.removeprefix("initial.")) in self.states:
            return ("_start", state), self.initial_state[state]
        options = [*nodes, *(f"initial.{state}" for state in self.states)]
        raise InputError(f"The model has no parameter {name!r}. {suggest(name, options)}")

    def _with_value(self, path: fields.Path, value: Any) -> Self:
        return fields.with_node(self, path, value)

    def _with_coefficient(self, name: str, path: fields.Path, coefficient: Any) -> Self:
        nodes = dict(fields.walk(self))
        if isinstance(nodes.get(path[:-1]), Constant):
            path = path[:-1]
        if not isinstance(nodes.get(path), eqx.Module):
            raise InputError(f"{name!r} is a number in this model. Declare it a Coefficient to let it vary.")
        return fields.with_node(self, path, fields.with_arrays(coefficient))

    def _switching(self) -> list[tuple[fields.Path, Any, Jumps]]:
        found = [
            (path, node, declared())
            for path, node in fields.walk(self)
            if isinstance(node, eqx.Module) and callable(node) and (declared := getattr(node, "jumps", None))
        ]
        return [entry for entry in found if entry[2] is not None]

    def _all_jumps(self) -> list[Jumps]:
        """The model's own jumps, and then those of its coefficients."""
        return [*self.jumps(), *(jumps for _, _, jumps in self._switching())]

    def _holding(self, holds: Sequence[Hold]) -> Self:
        """The model with each entry of `_all_jumps` kept short of its next jump."""
        entries = list(zip(self._switching(), holds[len(self.jumps()) :], strict=True))
        for (path, _, _), hold in reversed(entries):
            self = fields.with_node(self, path, _Held(dict(fields.walk(self))[path], hold))
        return self


@final
class _Held(eqx.Module):
    _coefficient: Any
    _hold: Hold

    def __call__(self, t: Any, *args: Any, **kwargs: Any) -> Any:
        return self._coefficient(held(t, self._hold), *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._coefficient, name)


def _checked(name: str, value: Array, shape: tuple[int, ...]) -> Array:
    if value.shape not in ((), shape):
        raise InputError(
            f"{name!r} has shape {shape}, but the new value has shape {value.shape}. "
            "To try many values at once, use ensemble or sweep."
        )
    if (number := known(value)) is not None and np.isnan(number).any():
        raise InputError(f"The new value of {name!r} is NaN. Give a number.")
    return value if value.shape == shape else jnp.broadcast_to(value, shape)
