"""Loading a model from a Python file, named as `file.py:name`."""

import contextlib
import importlib
import inspect
import os
import re
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, final

from jaxepi.errors import InputError, JaxepiError, blaming, suggest
from jaxepi.model.base import Model
from jaxepi.paths import FilePath, local_path

# The colon must follow `.py`, which that of a Windows drive does not.
_REFERENCE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:/\\]*))?", re.IGNORECASE)
# Not `__main__`, so that a script's own work is left undone.
MODULE_NAME = "__jaxepi_model__"


@final
class PythonReference(NamedTuple):
    path: str
    name: str
    """Empty if it was left out."""


def python_reference(source: FilePath) -> PythonReference | None:
    """None if the source names no Python file."""
    match = _REFERENCE.fullmatch(str(os.fspath(source)))
    return match and PythonReference(path=match["path"], name=match["name"] or "")


def load_python(reference: PythonReference) -> Model:
    """Run the file, and take the model that the name is, or makes when called."""
    path = local_path(reference.path).resolve()
    with blaming(reference.path):
        try:
            code = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the Python file: {error.strerror}. Check the path.") from error
        with _as_module(path) as module:
            with _reporting_faults(path):
                # Compiled afresh, since Python's own cache can miss an edit made within a second.
                exec(compile(code, str(path), "exec", dont_inherit=True), vars(module))
            found = _named(module, reference)
            with _reporting_faults(path):
                model = found if isinstance(found, Model) or not callable(found) else found()
        if not isinstance(model, Model):
            verb = "is" if model is found else "returns"
            raise InputError(
                f"{reference.name} {verb} {model!r:.60}, which is not a jaxepi.Model. "
                "Name a model, its class, or a function that returns one."
            )
    return model


def _named(module: types.ModuleType, reference: PythonReference) -> object:
    contents, name = vars(module), reference.name
    if name not in contents:
        problem = f"it defines no {name!r:.60}." if name else f"name the model, as {reference.path}:NAME."
        candidates = [key for key, value in contents.items() if _may_give_a_model(value)]
        raise InputError(f"{problem} {suggest(name, candidates)}")
    found = contents[name]
    if _may_give_a_model(found) and not isinstance(found, Model):
        try:
            inspect.signature(found).bind()
        except TypeError as error:
            raise InputError(
                f"{name} cannot be called without arguments: {error}. "
                f"Give them defaults, or add `model = {name}(...)` to the file and name that."
            ) from None
    return found


def _may_give_a_model(value: object) -> bool:
    if isinstance(value, type):
        return issubclass(value, Model) and value is not Model
    return isinstance(value, Model) or (inspect.isfunction(value) and value.__module__ == MODULE_NAME)


@contextlib.contextmanager
def _as_module(path: Path) -> Iterator[types.ModuleType]:
    """An empty module that can import the files beside it, which the next load will read again."""
    module = types.ModuleType(MODULE_NAME)
    module.__file__ = str(path)
    folder = str(path.parent)
    imported_before = set(sys.modules)
    was_on_path, was_sparing = folder in sys.path, sys.dont_write_bytecode
    sys.modules[MODULE_NAME] = module  # Dataclasses look for their module there.
    sys.path.insert(0, folder)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield module
    finally:
        fresh = set(sys.modules) - imported_before
        siblings = {name for name in fresh if "." not in name and _lies_in(sys.modules[name], path.parent)}
        for name in fresh:
            if name == MODULE_NAME or name.partition(".")[0] in siblings:
                del sys.modules[name]
        sys.dont_write_bytecode = was_sparing
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
        # A method may import later. Last on the path, the folder hides no library.
        if not was_on_path:
            sys.path.append(folder)


def _lies_in(module: types.ModuleType, folder: Path) -> bool:
    """Whether a module, or a package, is directly in the folder."""
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
    return any(isinstance(place, str) and Path(place).parent == folder for place in places)


@contextlib.contextmanager
def _reporting_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        if os.environ.get("JAXEPI_DEBUG"):
            raise
        raise InputError(_fault_message(error, path)) from error


def _fault_message(error: BaseException, path: Path) -> str:
    """The error, after the last line of the user's own that it passed through."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    message = str(error) if isinstance(error, JaxepiError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        frames.append((error.filename or str(path), error.lineno))
        message = f"{type(error).__name__}: {error.msg}"
    if isinstance(error, SystemExit):
        message = 'the file exits. Put a script\'s work under `if __name__ == "__main__":`.'
    for filename, line in reversed(frames):
        if Path(filename).parent == path.parent and line is not None:
            elsewhere = "" if Path(filename) == path else f" of {Path(filename).name}"
            return f"line {line}{elsewhere}: {message}"
    return message
