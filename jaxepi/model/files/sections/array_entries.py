"""An entry of `[parameters]` or `[initial]` that is an array: `{ over, values }` or `{ over, file }`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxepi.data.layout import Layout
from jaxepi.errors import InputError, blaming
from jaxepi.model.dimensions import Axes, axes_over, canonical_name, described, plain_label, shape_of
from jaxepi.model.files.arrays.shaped import Shaped, check_size
from jaxepi.model.files.arrays.vocabulary import Vocabulary
from jaxepi.model.files.document import Toml
from jaxepi.model.files.expressions import Scope, has_piecewise
from jaxepi.model.files.sections.sources import Sources, in_own_words
from jaxepi.model.files.specification import Formula, expression, require_keys
from jaxepi.model.files.syntax import Node, numbers

_READING_KEYS = ("rows", "decimal", "encoding", "sheet")
_FILE_KEYS = ("over", "file", "value", "columns", *_READING_KEYS)


def declared_axes(entry: Toml, vocabulary: Vocabulary, sources: Sources) -> Axes:
    over = entry["over"]
    names = [over] if isinstance(over, str) else over
    if isinstance(names, list):
        names = [canonical_name(name) if isinstance(name, str) else name for name in names]
    axes = check_size(axes_over(names, vocabulary.dimensions))
    sources.count(math.prod(shape_of(axes)))
    return axes


def read_array_entry(key: str, entry: Toml, vocabulary: Vocabulary, sources: Sources) -> Formula:
    """`key` names the entry among the file's `contents`."""
    require_keys(entry, _FILE_KEYS if "file" in entry else ("over", "values", "file"), required=("over",))
    axes = declared_axes(entry, vocabulary, sources)
    if "file" in entry:
        return Formula(numbers(sources.read(key, entry["file"], lambda path: _read(path, axes, entry))), axes)
    if "values" not in entry:
        raise InputError("an array needs its `values`, or the `file` that has them. Add one.")
    with blaming("values"):
        if isinstance(entry["values"], list | dict):
            return Formula(_listed(_flattened(entry["values"], axes), axes, vocabulary), axes)
        return Formula(expression(entry["values"], vocabulary), axes)


def shaped_formula(name: str, formula: Formula, vocabulary: Vocabulary) -> Shaped:
    """Any entry, once the dimensions of all that it names are known."""
    tree, over = formula
    if over is None:
        return vocabulary.shaped(tree)
    if tree.kind not in ("data", "fill in", "table"):
        return vocabulary.shaped(tree).fitted(over, name)
    what = "`every`" if tree.kind == "table" else "each of the values"
    operands = tuple(vocabulary.single(operand, what) for operand in tree.operands)
    return Shaped(Node(tree.kind, tree.value, operands, tree.places, tree.data), over)


def _flattened(values: Toml, axes: Axes) -> list[Toml]:
    """Nested lists in the order of the labels, or nested tables by label."""
    if not axes:
        if isinstance(values, list | dict):
            raise InputError("the lists are nested deeper than `over` has dimensions. Add one there.")
        return [values]
    axis, *inner = axes
    if isinstance(values, dict):
        labels = list(map(plain_label, axis.labels))
        by_label = {plain_label(label): value for label, value in values.items()}
        require_keys(by_label, labels, required=labels)
        values = [by_label[label] for label in labels]
    if not isinstance(values, list) or len(values) != len(axis):
        found = f"a list of {len(values)}" if isinstance(values, list) else "one value"
        raise InputError(
            f"wrong shape: {axis.name} has {len(axis)} groups, but there is {found} for them. Give one "
            f"{'list' if inner else 'value'} for each, or a single value for the whole array."
        )
    return [value for part in values for value in _flattened(part, tuple(inner))]


def _listed(values: Sequence[Toml], axes: Axes, vocabulary: Vocabulary) -> Node:
    """Plain numbers go into one array, so that only the formulas add to the compiled code."""
    plain = np.zeros(len(values))
    formulas: dict[int, Node] = {}
    for place, value in enumerate(values):
        node = expression(value, vocabulary)
        if any(name in vocabulary for name in node.names()) or has_piecewise(node):
            formulas[place] = node
        else:
            plain[place] = Scope({}, {})(vocabulary.single(node, "each of the values"))
    array = numbers(plain.reshape(shape_of(axes)))
    if not formulas:
        return array
    return Node("fill in", operands=(array, *formulas.values()), places=tuple(formulas))


def _read(path: Path, axes: Axes, entry: Toml) -> np.ndarray:
    # Imported here, since most models read no table.
    from jaxepi.model.files.sections.array_files import read_array

    columns = entry.get("columns", [])
    columns = [columns] if isinstance(columns, str) else columns
    is_text = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
    if not is_text or len(columns) not in (0, len(axes)):
        raise InputError(f"columns: name one column of labels for each axis of an array {described(axes)}.")
    if not isinstance(entry.get("value", ""), str):
        raise InputError("value: expected the name of a column in quotes. Numbers go under `values`.")
    try:
        layout = Layout(time="unused", **{key: entry[key] for key in _READING_KEYS if key in entry})
        return read_array(path, axes, columns, entry.get("value"), layout)
    except InputError as error:
        # An array can have no gaps.
        message = str(error).replace(", or, if it means that there is no value, list it in [fit] missing", "")
        raise InputError(in_own_words(message)) from None
