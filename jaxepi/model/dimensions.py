"""Named dimensions, such as age groups, and the names that they give to an array's elements."""

import dataclasses
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast, final

import numpy as np

from jaxepi.array_types import AnyArray
from jaxepi.display import listed
from jaxepi.errors import InputError, blaming, suggest

Shape: TypeAlias = tuple[int, ...]
Index: TypeAlias = tuple[int | None, ...]
"""A place on each of an array's first axes. None takes the whole axis."""

Labelled: TypeAlias = Any
"""Numbers from a user, which may be of pandas or xarray. Those are slow to import."""

_Vector = TypeVar("_Vector", bound=AnyArray)

MOST_LABELS = 100_000
# Results have axes of their own by these names.
_RESERVED = ("t", "member", "parameter", "periods")
_WHOLE_AXIS = ":"
_INDEXED = re.compile(r"(?P<whole>.+)\[(?P<labels>[^\[\]]+)\]")
PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑﹣－", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u200b\u2060\ufeff", "")
    | {"÷": "/", "∕": "/", "≤": "<=", "≥": ">=", "≠": "!=", "²": "^2", "³": "^3"}
)
"""What comes with text that is copied from a paper. A label within a formula is read as the formula is."""


def canonical_name(name: str) -> str:
    """One spelling for letters that look alike, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFC", name).replace("\u00b5", "\u03bc")


def plain_label(text: str) -> str:
    """One spelling for labels that look alike, such as 0–4 and 0-4."""
    return canonical_name(text).translate(PASTED).strip().strip("'\"")


@final
@dataclass(frozen=True)
class Dimension:
    name: str
    labels: tuple[str, ...]
    is_second: bool = False
    """Whether an earlier axis of the same array is over this dimension too, as in a contact matrix."""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def first(self) -> "Dimension":
        return dataclasses.replace(self, is_second=False)

    @property
    def second(self) -> "Dimension":
        return dataclasses.replace(self, is_second=True)

    @property
    def axis_name(self) -> str:
        return f"{self.name}_2" if self.is_second else self.name

    @property
    def coordinate(self) -> np.ndarray:
        """The labels for xarray, as numbers if they are all whole numbers."""
        are_whole = all(label.isdecimal() and str(int(label)) == label for label in self.labels)
        return np.array([int(label) for label in self.labels] if are_whole else self.labels)

    def place(self, label: str) -> int | None:
        """A number counts from 0, unless some label is a number itself."""
        plain = list(map(plain_label, self.labels))
        if label in plain:
            return plain.index(label)
        is_position = label.isdecimal() and not any(map(str.isdecimal, plain))
        return int(label) if is_position and int(label) < len(self) else None


Axes: TypeAlias = tuple[Dimension, ...]


def shape_of(axes: Axes) -> Shape:
    return tuple(map(len, axes))


def described(axes: Axes) -> str:
    """For a message: "over age and patch", or "a single number"."""
    return "over " + " and ".join(axis.name for axis in axes) if axes else "a single number"


def numbered(name: str, count: int) -> Dimension:
    return Dimension(name, tuple(map(str, range(count))))


def make_dimension(name: str, given: object) -> Dimension:
    """From a count or a list of labels, as a user gave it."""
    if name in _RESERVED:
        raise InputError(f"results have an axis called {name!r} already. Rename the dimension.")
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        _check_count(int(given))
        return numbered(name, int(given))
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f'expected a count, or labels such as ["child", "adult"], not {given!r:.60}.')
    labels = tuple(map(_checked_label, given))
    _check_count(len(labels))
    if len(set(map(plain_label, labels))) < len(labels):
        raise InputError("a label is given twice. Give each group its own.")
    return Dimension(name, labels)


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_LABELS:
        raise InputError(f"a dimension has from 1 to the limit of {MOST_LABELS:,} groups, not {count:,}.")


def _checked_label(label: object) -> str:
    if isinstance(label, bool) or not isinstance(label, str | int | np.integer):
        raise InputError(f"the label {label!r:.60} must be text in quotes, or a whole number.")
    text = str(label).strip()
    if plain_label(text) in ("", _WHOLE_AXIS) or re.search(r"[\[\],]", text) or not text.isprintable():
        raise InputError(f"the label {text!r:.60} is empty, or holds a comma or a square bracket. Rename it.")
    return text


def axes_over(over: object, dimensions: Mapping[str, Dimension]) -> Axes:
    """The axes of an array that is `over` one dimension or a list of them."""
    names = [over] if isinstance(over, str) else over
    if not isinstance(names, list | tuple) or not names:
        raise InputError(f'over: expected a dimension or a list of them, such as "age", not {over!r:.60}.')
    axes: list[Dimension] = []
    for name in names:
        if not isinstance(name, str) or name not in dimensions:
            hint = suggest(str(name), dimensions) if dimensions else "Declare it under dimensions."
            raise InputError(f"over: unknown dimension {name!r:.60}. {hint}")
        dimension = dimensions[name]
        if dimension.second in axes:
            raise InputError(f"over: an array can be over {name} twice at most.")
        axes.append(dimension.second if dimension in axes else dimension)
    return tuple(axes)


def index_of(written: str, axes: Axes) -> Index:
    """What stands between the brackets of `x[child, north]`. A label finds its own axis."""
    labels = list(map(plain_label, written.split(",")))
    if len(labels) > len(axes):
        raise InputError(f"[{written:.60}] is out of range, since the array is {described(axes)}.")
    places: dict[int, int | None] = {}
    for label in labels:
        free = [k for k in range(len(axes)) if k not in places]
        if label == _WHOLE_AXIS:
            places[free[0]] = None
            continue
        # A number could be a place on any axis, so it takes the next.
        searched = free[:1] if label.isdecimal() else free
        owners = [k for k in searched if axes[k].place(label) is not None]
        if not owners:
            raise _unknown_label(label, [axes[k] for k in searched])
        if len(labels) < len(axes) and len({axes[k].name for k in owners}) > 1:
            raise InputError(f"{label!r} is a label of two dimensions. Write : for each that is taken whole.")
        places[owners[0]] = axes[owners[0]].place(label)
    return tuple(places.get(k) for k in range(max(places) + 1))


def _unknown_label(label: str, axes: Sequence[Dimension]) -> InputError:
    known = [known for axis in axes for known in axis.labels]
    names = " or ".join(dict.fromkeys(axis.name for axis in axes))
    if label.isdecimal() and axes[0].place("0") == 0:
        return InputError(f"{label} is out of range: {names} has {len(axes[0])} groups, counted from 0.")
    return InputError(f"unknown label {label!r:.60} of {names}. {suggest(label, known)}")


def remaining(axes: Axes, index: Index) -> Axes:
    """The axes that an index leaves."""
    kept = [axis for axis, place in itertools.zip_longest(axes, index) if place is None]
    return tuple(axis if axis.first in kept else axis.first for axis in kept)


def selector(index: Index) -> tuple[int | slice, ...]:
    return tuple(slice(None) if place is None else place for place in index)


def places_at(index: Index, shape: Shape) -> list[tuple[int, ...]]:
    """The whole index of each element that is picked, in order."""
    along = [range(size) if at is None else [at] for size, at in itertools.zip_longest(shape, index)]
    return list(itertools.product(*along))


def has_labels(value: Labelled) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_labels, value))
    return isinstance(value, Mapping) or hasattr(value, "to_numpy")


def in_order_of_labels(value: Labelled, axes: Axes) -> Labelled | list[Labelled]:
    """A dict, an array of pandas or xarray, or a list of such rows, in the order of these labels."""
    if not axes or not has_labels(value):
        return value
    if isinstance(value, Mapping):
        items = list(value.values())
        return [in_order_of_labels(items[k], axes[1:]) for k in _order(list(value), axes[0])]
    if isinstance(value, list | tuple):
        return [in_order_of_labels(row, axes[1:]) for row in value]
    names = [axis.axis_name for axis in axes]
    if hasattr(value, "dims") and set(names) <= set(value.dims):
        value = value.transpose(..., *names)
    array = value.to_numpy()
    indexes = [value.indexes.get(name) for name in value.dims] if hasattr(value, "dims") else value.axes
    for place, (axis, index) in enumerate(zip(reversed(axes), reversed(indexes), strict=False), start=1):
        # Without labels pandas counts from 0.
        if index is not None and list(index) != list(range(len(index))):
            array = array.take(_order(list(index), axis), axis=-place)
    return array


def _order(given: Sequence[object], axis: Dimension) -> list[int]:
    places = {plain_label(str(label)): k for k, label in enumerate(given)}
    labels = list(map(plain_label, axis.labels))
    if len(given) != len(labels) or places.keys() != set(labels):
        raise InputError(
            f"its labels ({listed(places)}) are not those of {axis.name} ({listed(axis.labels)}). "
            "Correct them, or give plain numbers in that order."
        )
    return [places[label] for label in labels]


def split_by_shapes(vector: _Vector, shapes: Iterable[tuple[str, Shape]]) -> dict[str, _Vector]:
    """Arrays by name, from one whose last axis holds their numbers one after another."""
    arrays = {}
    start = 0
    for name, shape in shapes:
        end = start + math.prod(shape)
        arrays[name] = vector[..., start:end].reshape((*vector.shape[:-1], *shape))
        start = end
    return cast(dict[str, _Vector], arrays)


def whole_array(name: str, element: str) -> InputError:
    return InputError(f"{name!r} is an array. Choose one element, such as {element!r}.")


def split_name(name: str) -> tuple[str, str | None]:
    """`"contact[child, adult]"` as `("contact", "child, adult")`."""
    match = _INDEXED.fullmatch(name)
    return (match["whole"], match["labels"]) if match else (name, None)


@final
class Element(NamedTuple):
    """What a name such as `N[child]` picks."""

    whole: str
    part: Index


@final
@dataclass(frozen=True)
class Labels:
    """The axes of a model's arrays, by name. An array that has none counts its elements from 0."""

    entries: tuple[tuple[str, Axes], ...] = ()

    def declared(self, name: str) -> Axes | None:
        """Also for an initial value, for a summary such as `I.max`, and for part of an array."""
        by_name = dict(self.entries)
        whole, written = split_name(name)
        whole = whole.removeprefix("initial.")
        axes = by_name.get(whole, by_name.get(whole.rpartition(".")[0]))
        return axes if axes is None or written is None else remaining(axes, index_of(written, axes))

    def axes(self, name: str, shape: Shape) -> Axes:
        if (axes := self._fitting(name, shape)) is not None:
            return axes
        return tuple(numbered(f"{name}_axis{k}", length) for k, length in enumerate(shape))

    def ordered(self, name: str, value: Labelled) -> Labelled:
        """A value for this name, whose own labels, if it has any, are matched to the array's."""
        with blaming(repr(name)):
            return in_order_of_labels(value, self.declared(name) or ())

    def lengths(self, name: str, shape: Shape) -> dict[str, int]:
        return {axis.axis_name: len(axis) for axis in self.axes(name, shape)}

    def coordinates(self, shapes: Mapping[str, Shape]) -> dict[str, np.ndarray]:
        """The labels along each named axis of these arrays."""
        axes = [axis for name, shape in shapes.items() for axis in self._fitting(name, shape) or ()]
        return {axis.axis_name: axis.coordinate for axis in axes}

    def find(self, name: str, shape: Shape) -> Element:
        """What a name picks from the array that it begins with, which has this shape."""
        whole, written = split_name(name)
        if written is None:
            return Element(whole, ())
        with blaming(repr(name)):
            return Element(whole, index_of(written, self.axes(whole, shape)))

    def elements(self, name: str, shape: Shape) -> list[str]:
        """A name for each number of an array, in the form that `find` reads."""
        if not shape:
            return [name]
        whole, written = split_name(name)
        if written is None or (axes := self.declared(whole)) is None:
            whole, axes, index = name, self.axes(name, shape), ()
        else:
            index = index_of(written, axes)
        return [_element_name(whole, axes, place) for place in places_at(index, shape_of(axes))]

    def _fitting(self, name: str, shape: Shape) -> Axes | None:
        axes = self.declared(name) if self.entries and shape else None
        return axes if axes is not None and shape_of(axes) == shape else None


NO_LABELS = Labels()


def _element_name(whole: str, axes: Axes, place: tuple[int, ...]) -> str:
    return f"{whole}[{','.join(axis.labels[k] for axis, k in zip(axes, place, strict=True))}]"
