"""What other packages may ask of a model, beyond its public methods.

These are functions because every public method of `Model` is a name that a user's fields cannot take.
"""

from collections.abc import Mapping, Sequence

import equinox as eqx
from jaxtyping import Array

from jaxepi.array_types import Numbers
from jaxepi.errors import InputError, blaming
from jaxepi.model.base import Model, State, value_shape
from jaxepi.model.dimensions import Element, Labels, described, shape_of, split_name, whole_array
from jaxepi.model.events import Hold, Jumps, Pulse
from jaxepi.model.fields import Path, with_fields
from jaxepi.model.numbers import as_floats


def node_names(model: Model) -> list[str]:
    """The dotted name of every parameter and coefficient."""
    return list(model._nodes())


def numbered_parts(model: Model, name: str) -> list[str]:
    """The parameters that a name such as `u.values` of `Seasons` stands for; none for any other name."""
    return model._numbered_parts(name)


def path_of(model: Model, name: str) -> Path:
    """Where a parameter or an initial value is kept. Two names for one thing have the same path."""
    return model._find(name).path


def element_of(model: Model, name: str) -> Element:
    """The array that a name such as `N[child]` begins with, and the part of it that is meant."""
    return model._element(name)


def labels_of(model: Model) -> Labels:
    return model._labels()


def require_one_number(model: Model, name: str) -> None:
    """Refuse the name of an array, where one parameter is to be varied."""
    if (shape := model.get(name).shape) != ():
        raise whole_array(name, model._labels().elements(name, shape)[0])


def shifted(model: Model, shifts: Mapping[str, Array]) -> Model:
    """With these added to some values. One that follows another is added to after it has followed."""
    depths = {name: model._depth(split_name(name)[0]) for name in shifts}
    for depth in sorted(set(depths.values())):
        model = model.replace(
            {name: model.get(name) + shifts[name] for name in shifts if depths[name] == depth}
        )
    return model


def parts_set(model: Model) -> dict[str, Array]:
    """For each array whose rest still follows a formula: 1 where it has been set, and 0 elsewhere."""
    return dict(model._set_in_part or {})


def with_parts_set(model: Model, parts: Mapping[str, Numbers]) -> Model:
    marks = {name: as_floats(mark) for name, mark in parts.items()}
    return with_fields(model, {"_set_in_part": marks or None})


def check_labels(model: Model) -> None:
    """Refuse a Python model's `over` if it names what the model lacks, or an array of another shape."""
    if not hasattr(model, "over"):
        return
    taken = {*model.states, *model._nodes()}
    for name, axes in model._labels().entries:
        with blaming(f"{type(model).__name__}.over"):
            node = model._find(name).node
            shape = node.shape if eqx.is_array(node) else value_shape(node)
            if shape != shape_of(axes):
                raise InputError(
                    f"{name} has shape {shape}, but is said to be {described(axes)}, which makes "
                    f"{shape_of(axes)}. Make the two agree."
                )
            if clash := taken.intersection(axis.name for axis in axes):
                raise InputError(f"{min(clash)!r} names a dimension and a value too. Rename one.")


def timed_pulses(model: Model) -> list[Pulse]:
    return [pulse for pulse in _pulses(model) if pulse.when is None]


def triggered_pulses(model: Model) -> list[Pulse]:
    return [pulse for pulse in _pulses(model) if pulse.when is not None]


def _pulses(model: Model) -> list[Pulse]:
    pulses = list(model.pulses())
    if not all(isinstance(pulse, Pulse) for pulse in pulses):
        raise InputError("`pulses` must give jaxepi.Pulse objects.")
    return pulses


def replaced_initial_values(model: Model) -> State:
    """The initial values that `replace` has set, by state."""
    return dict(model._start or {})


def as_template(model: Model) -> Model:
    """The model to compile. A file's shares its programs with every file that differs only in its numbers."""
    return model._as_template()


def all_jumps(model: Model) -> list[Jumps]:
    """The model's own jumps, and then those of its coefficients."""
    return model._all_jumps()


def holding(model: Model, holds: Sequence[Hold]) -> Model:
    """The model with each entry of `all_jumps` kept short of its next jump."""
    return model._holding(holds)
