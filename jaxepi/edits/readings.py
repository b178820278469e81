"""One place that can be edited, with what it held."""

import functools
import operator
import types
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Generic, TypeVar, final

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Holder = TypeVar("Holder")

# A notebook's cell that is run again makes new objects of these, which edits nothing.
_COMPARED_BY_VALUE = (int, float, complex, str, bytes, np.number)


@final
class Reading(Generic[Holder]):
    """What `read(holder)` gives now. `part` tells apart several readings of one holder."""

    def __init__(self, holder: Holder, read: Callable[[Holder], object], part: Hashable = None) -> None:
        self.holder = holder
        self.place = (id(holder), part)
        self.read = functools.partial(read, holder)
        self.value = self.read()

    def has_changed(self) -> bool:
        now = self.read()
        return now is not self.value and not _is_same(now, self.value)


def of_name(namespace: Mapping[str, object], name: str) -> Reading:
    return Reading(namespace, operator.methodcaller("get", name), part=name)


def of_attribute(owner: object, name: str) -> Reading:
    return Reading(owner, lambda owner: vars(owner).get(name), part=name)


def of_attribute_names(owner: object) -> Reading:
    return Reading(owner, lambda owner: tuple(vars(owner)))


def of_slot(owner: object, slot: types.MemberDescriptorType) -> Reading:
    return Reading(owner, lambda owner: getattr(owner, slot.__name__, None), part=slot.__name__)


def of_cell(cell: types.CellType) -> Reading:
    return Reading(cell, contents_of)


def of_body(function: types.FunctionType) -> Reading:
    """IPython's autoreload changes these in place."""
    return Reading(function, operator.attrgetter("__code__", "__defaults__", "__kwdefaults__"))


def of_items(items: Collection[object]) -> Reading:
    if isinstance(items, dict):
        return Reading(items, lambda table: (*table, *table.values()))
    return Reading(items, tuple)


def of_array(array: np.ndarray) -> Reading:
    return Reading(array, lambda array: (array.shape, array.tobytes()))


def of_table(table: "pd.DataFrame | pd.Series") -> Reading:
    return Reading(table, _numbers_in)


def contents_of(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return None


def _numbers_in(table: "pd.DataFrame | pd.Series") -> bytes:
    frame = table.to_frame() if table.ndim == 1 else table
    return frame.select_dtypes(["number", "bool"]).to_numpy(float, na_value=np.nan).tobytes()


def _is_same(now: object, before: object) -> bool:
    if now is before:
        return True
    if type(now) is not type(before):
        return False
    if isinstance(now, tuple) and isinstance(before, tuple):
        if len(now) != len(before):
            return False
        return all(map(operator.is_, now, before)) or all(map(_is_same, now, before))
    return isinstance(now, _COMPARED_BY_VALUE) and bool(now == before)
