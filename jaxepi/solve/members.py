"""The values in which the members of a batch differ, checked against the model."""

import itertools
from collections.abc import Collection, Mapping

from jaxepi.array_types import AnyArray, Numbers
from jaxepi.errors import InputError, suggest
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dependence import structural
from jaxepi.model.dimensions import Index, has_labels, split_name
from jaxepi.model.evaluate import require_model
from jaxepi.model.fields import Path
from jaxepi.model.numbers import as_host_floats


def member_values(
    model: Model, parameters: Mapping[str, Numbers] | None, initial: Mapping[str, Numbers] | None
) -> dict[str, AnyArray]:
    """Each member's values, by the names that `Model.replace` takes, with a first axis of members."""
    require_model(model)
    named = _by_name(model, parameters, initial)
    shapes = structural(_shapes_of, model, tuple(named))
    own = {name: _checked_values(model, name, values, shapes[name]) for name, values in named.items()}
    counts = {name: len(values) for name, values in own.items() if values.ndim > 0}
    if len(set(counts.values())) != 1 or 0 in counts.values():
        sizes = ", ".join(f"{name!r} has {counts.get(name, 'a single number')}" for name in own)
        raise InputError(f"The shapes must give one number of members, of at least 1, but {sizes}.")
    (members,) = set(counts.values())
    return {name: values if values.ndim else values.repeat(members) for name, values in own.items()}


def _by_name(
    model: Model, parameters: Mapping[str, Numbers] | None, initial: Mapping[str, Numbers] | None
) -> dict[str, Numbers]:
    named = _as_dict("parameters", parameters)
    for state, values in _as_dict("initial", initial).items():
        if split_name(state)[0] not in model.states:
            raise InputError(f"initial names {state!r}, which is not a state. {suggest(state, model.states)}")
        if (name := f"initial.{state}") in named:
            raise InputError(f"{name!r} is in both `parameters` and `initial`. Give it once.")
        named[name] = values
    if not named:
        raise InputError("Nothing varies. Give `parameters` or `initial`, with a value for each member.")
    return named


def _as_dict(label: str, given: Mapping[str, Numbers] | None) -> dict[str, Numbers]:
    """A data frame or a series serves too, though it is no Mapping."""
    if given is None:
        return {}
    if not hasattr(given, "items") or not all(isinstance(name, str) for name, _ in given.items()):
        raise InputError(f"{label} must be a dict from names to arrays, with a value for each member.")
    return dict(given.items())


def _shapes_of(model: Model, names: tuple[str, ...]) -> dict[str, tuple[int, ...]]:
    _refuse_overlaps(model, names)
    return {name: model.get(name).shape for name in names}


def _refuse_overlaps(model: Model, names: Collection[str]) -> None:
    """The values are put in one after another. So a part may follow its whole, but nothing else may meet."""
    parts: dict[Path, dict[str, Index]] = {}
    for name in names:
        whole, part = access.element_of(model, name)
        earlier = parts.setdefault(access.path_of(model, whole), {})
        for other, other_part in earlier.items():
            places = list(itertools.zip_longest(other_part, part))
            if all(old == new for old, new in places):
                raise InputError(f"{other!r} and {name!r} are the same thing. Give it once.")
            meet = all(None in (old, new) or old == new for old, new in places)
            if meet and not all(old in (None, new) for old, new in places):
                raise InputError(
                    f"{name!r} would overwrite some or all of {other!r}. Give each number once, or put a "
                    "part after its whole in the same dict."
                )
        earlier[name] = part


def _checked_values(model: Model, name: str, given: Numbers, shape: tuple[int, ...]) -> AnyArray:
    values = as_host_floats(_in_order(model, name, given, shape), repr(name))
    if values.ndim > 0 and values.shape[1:] != shape:
        wanted = f"(members, {', '.join(map(str, shape))})" if shape else "(members,)"
        shared = " To give all members one value, use model.replace." if values.shape == shape else ""
        raise InputError(
            f"{name!r} has shape {values.shape}, but needs a value of shape {shape} for each member: "
            f"{wanted}.{shared}"
        )
    return values


def _in_order(model: Model, name: str, given: Numbers, shape: tuple[int, ...]) -> Numbers:
    """By the model's labels. The first axis is that of the members, and has none to match."""
    if isinstance(given, Mapping):
        raise InputError(f"{name!r} needs a value for each member. Give a list of dicts, or a DataFrame.")
    if not shape or not has_labels(given):
        return given
    labels = access.labels_of(model)
    if isinstance(given, list | tuple):
        return [labels.ordered(name, member) for member in given]
    return labels.ordered(name, given) if getattr(given, "ndim", 0) > len(shape) else given
