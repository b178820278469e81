"""Finding the globals, closure variables and attributes that a user's code names, outside libraries."""

import dataclasses
import dis
import functools
import os
import sys
import types
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import final

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxepi.edits import readings
from jaxepi.edits.readings import Reading

_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
_INSTALLED = ("site-packages", "dist-packages")
# A parsed model file holds no Python code, and a large one would take 30 ms to go through.
_PARSED_FILES = "jaxepi.model.files.specification"
_WITH_NO_PARTS = (type(None), int, float, complex, str, bytes, np.generic, jax.Array)
# An object that exists has no more use for these.
_CONSTRUCTORS = ("__new__", "__init__", "__post_init__", "__check_init__")
# Where Python's own wrappers keep what they wrap.
_WRAPPED = {
    types.MethodType: ("__func__", "__self__"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget",),
    functools.cached_property: ("func",),
    functools.partial: ("func", "args", "keywords"),
}


def readings_for(key: object) -> list[Reading]:
    """Of all that is named by the user's classes and functions within `key`."""
    search = _Search()
    # The key's own containers are compared whenever it is looked up, so they need no readings.
    search.follow([key], are_editable=False)
    while named := search.newly_named():
        search.follow(named, are_editable=True)
    return search.readings


@final
class _Search:
    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self.named: list[object] = []
        """What the user's code leads to, and is yet to be followed."""
        self.attribute_names: set[str] = set()
        self.modules: list[types.ModuleType] = []
        self.names_read: set[tuple[int, str]] = set()
        self.classes: set[type] = set()
        # The objects are kept, so that no other takes their address.
        self.seen: dict[tuple[int, bool], object] = {}

    def newly_named(self) -> list[object]:
        for module in self.modules:
            for name in self.attribute_names & vars(module).keys():
                self.read_name(vars(module), name)
        named, self.named = self.named, []
        return named

    def follow(self, values: Iterable[object], *, are_editable: bool) -> None:
        waiting = list(values)
        while waiting:
            value = waiting.pop()
            if not isinstance(value, _WITH_NO_PARTS) and (id(value), are_editable) not in self.seen:
                self.seen[id(value), are_editable] = value
                waiting.extend(self.parts(value, is_editable=are_editable))

    def parts(self, value: object, *, is_editable: bool) -> Iterable[object]:
        if isinstance(value, PyTreeDef):  # JAX has no stub for it.
            return [value.node_data(), *value.children()]  # pyright: ignore[reportAttributeAccessIssue]
        if isinstance(value, types.FunctionType):
            return self.function_parts(value)
        if isinstance(value, types.ModuleType):
            if _is_the_users(vars(value)):
                self.modules.append(value)
            return ()
        if isinstance(value, type):
            self.read_class(value)
            return _constructors(value) if is_editable else ()
        self.read_class(type(value))
        if is_editable and (reading := _reading_of_contents(value)):
            self.readings.append(reading)
        if isinstance(value, dict):
            return value.values()
        if isinstance(value, tuple | list | set | frozenset | deque):
            return value
        if isinstance(value, types.SimpleNamespace) or _is_users_class(type(value)):
            self.read_object(value)
            return ()
        return _held_by_a_library(value)

    def function_parts(self, function: types.FunctionType) -> Iterable[object]:
        cells = function.__closure__ or ()
        if not _is_the_users(function.__globals__):
            return filter(callable, [*map(readings.contents_of, cells), *vars(function).values()])
        self.take(readings.of_body(function))
        for cell in cells:
            self.take(readings.of_cell(cell))
        for name in vars(function):
            self.take(readings.of_attribute(function, name))
        for instruction in _instructions(function.__code__):
            # Not every name in the code: `self.beta` has nothing to do with a global `beta`.
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                self.read_name(function.__globals__, instruction.argval)
            elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                self.attribute_names.add(instruction.argval)
            elif instruction.opname == "IMPORT_NAME":
                self.named.append(sys.modules.get(instruction.argval))
        return ()

    def read_class(self, kind: type) -> None:
        if kind in self.classes:
            return
        self.classes.add(kind)
        if not _is_users_class(kind):
            return
        self.readings.append(readings.of_attribute_names(kind))
        for name, value in vars(kind).items():
            is_pythons_note = name.startswith("__") and not callable(value)
            if not is_pythons_note and name not in _CONSTRUCTORS:
                self.take(readings.of_attribute(kind, name))
        for base in kind.__bases__:
            self.read_class(base)

    def read_object(self, value: object) -> None:
        if hasattr(value, "__dict__"):
            self.readings.append(readings.of_attribute_names(value))
            for name in vars(value):
                self.take(readings.of_attribute(value, name))
        for kind in filter(_is_users_class, type(value).__mro__):
            for slot in vars(kind).values():
                if isinstance(slot, types.MemberDescriptorType):
                    self.take(readings.of_slot(value, slot))

    def read_name(self, namespace: Mapping[str, object], name: str) -> None:
        if (id(namespace), name) not in self.names_read:
            self.names_read.add((id(namespace), name))
            self.take(readings.of_name(namespace, name))

    def take(self, reading: Reading) -> None:
        self.readings.append(reading)
        self.named.append(reading.value)


def _reading_of_contents(value: object) -> Reading | None:
    if isinstance(value, dict | list | set | deque):
        return readings.of_items(value)
    if isinstance(value, np.ndarray):
        return readings.of_array(value)
    pandas = sys.modules.get("pandas")  # It is slow to import, and without it there are no tables.
    if pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series):
        return readings.of_table(value)
    return None


def _held_by_a_library(value: object) -> Iterable[object]:
    """Where a task, a coefficient or a wrapper such as `jit` may hold something of the user's."""
    if type(value).__module__ == _PARSED_FILES:
        return ()
    for kind, names in _WRAPPED.items():
        if isinstance(value, kind):
            return [getattr(value, name) for name in names]
    attributes = getattr(value, "__dict__", {}).values()
    return attributes if dataclasses.is_dataclass(value) else filter(callable, attributes)


def _constructors(kind: type) -> list[object]:
    return [vars(base).get(name) for base in filter(_is_users_class, kind.__mro__) for name in _CONSTRUCTORS]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """With those of the lambdas, comprehensions and functions within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or _is_the_users(vars(module))


def _is_the_users(namespace: Mapping[str, object]) -> bool:
    """Whether these are the globals of a notebook, a script or a module that is not installed."""
    return _is_users_module(str(namespace.get("__name__")), str(namespace.get("__file__")))


@functools.cache
def _is_users_module(name: str, file: str) -> bool:
    if name == "__main__":
        return True
    if name.partition(".")[0] == "jaxepi" or name in sys.builtin_module_names:
        return False
    return not file.startswith(_STANDARD_LIBRARY) and not any(folder in file for folder in _INSTALLED)
