"""The shape of the source: imports run one way, private names stay private, and folders stay small."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

import jaxepi

PACKAGE = Path(jaxepi.__file__).parent
# A layer may import only from earlier lines. The first line's files serve all.
LAYERS = [
    ("errors", "array_types", "paths", "display", "tracing", "edits", "examples"),
    ("data",),
    ("model", "runtime"),
    ("solve", "searching"),
    ("dynamics",),
    ("invasion",),
    ("papers", "fitting", "control", "python_files"),
    ("loading",),
    ("plot",),
    ("cli",),
    ("__main__",),
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MOST_FILES_IN_A_FOLDER = 13
MOST_ANY_IN_A_THOUSAND_LINES = 15
# These belong to named tuples, IPython and `os`, whose underscores do not mean private.
NOT_PRIVATE = {"_replace", "_asdict", "_fields", "_make", "_repr_html_", "_repr_latex_", "_exit"}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


PATHS = {module_name(path): path for path in sorted(PACKAGE.rglob("*.py"))}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in PATHS.items()}


def layer(module):
    return module.split(".")[1]


def imports(module):
    """Pairs of a module of jaxepi and a name taken from it, also inside functions and for types alone."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names if alias.name in PATHS)
        elif isinstance(node, ast.ImportFrom) and node.module in PATHS:
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, None) if whole in PATHS else (node.module, alias.name)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NOT_PRIVATE


IMPORTED = {module: {other for other, _ in imports(module)} - {"jaxepi"} for module in PATHS}


def test_no_layer_imports_a_later_one():
    edges = {(layer(module), layer(other)) for module in PATHS for other in IMPORTED[module]}
    assert ("solve", "model") in edges
    assert {name for edge in edges for name in edge} - set(RANKS) == set(), "add it to LAYERS"
    upward = [(a, b) for a, b in edges if a != b and RANKS[b] >= RANKS[a] and RANKS[b] > 0]
    assert upward == []


def test_only_the_commands_go_through_the_top_level():
    """Its lazy names would lead to any layer. A saved fit reads the version there."""
    through = {module for module in PATHS if any(other == "jaxepi" for other, _ in imports(module))}
    assert {module for module in through if layer(module) != "cli"} == {"jaxepi.fitting.storage"}


def test_no_files_import_each_other():
    graphlib.TopologicalSorter(IMPORTED).prepare()


def test_imports_are_absolute():
    """The other checks would not see a relative one."""
    nodes = [(module, node) for module, tree in TREES.items() for node in ast.walk(tree)]
    assert [module for module, node in nodes if isinstance(node, ast.ImportFrom) and node.level] == []


def test_no_file_is_named_as_private():
    assert [module for module in PATHS if any(map(is_private, module.split(".")))] == []


def test_a_private_name_stays_in_its_file():
    taken = [(module, name) for module in PATHS for _, name in imports(module) if name and is_private(name)]
    assert taken == []


def private_attributes_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            if isinstance(node.value, ast.Name) and node.value.id == "self":
                yield node.attr
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    yield member.name
                elif isinstance(member, ast.AnnAssign | ast.Assign):
                    names = (part for part in ast.walk(member) if isinstance(part, ast.Name))
                    yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def test_a_private_attribute_stays_in_its_package():
    modules = [module for module in PATHS if module != "jaxepi"]
    defined = {
        (layer(module), name) for module in modules for name in private_attributes_defined(TREES[module])
    }
    used = {
        (module, node.attr)
        for module in modules
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.Attribute) and is_private(node.attr)
    }
    assert ("jaxepi.model.access", "_find") in used
    assert sorted((module, name) for module, name in used if (layer(module), name) not in defined) == []


def test_a_folder_holds_about_a_dozen_files():
    counts = Counter(path.parent for path in PATHS.values() if not path.name.startswith("__"))
    assert [folder for folder, count in counts.items() if count > MOST_FILES_IN_A_FOLDER] == []


@pytest.mark.parametrize("module", [name for name, path in PATHS.items() if path.name == "__init__.py"])
def test_public_names_are_listed_once(module):
    """They are in a package's stub, which serves both the type checker and the import."""
    source = PATHS[module].read_text(encoding="utf-8")
    assert list(imports(module)) == []
    assert ("attach_stub" in source) == PATHS[module].with_suffix(".pyi").exists()


def test_types_say_something():
    lines = [line for path in PATHS.values() for line in path.read_text(encoding="utf-8").splitlines()]
    uses = sum(len(re.findall(r"\bAny\b", line)) for line in lines if "import " not in line)
    assert 1000 * uses / len(lines) <= MOST_ANY_IN_A_THOUSAND_LINES
