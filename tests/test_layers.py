"""Imports run one way."""

import ast
from pathlib import Path

import jaxepi

PACKAGE = Path(jaxepi.__file__).parent
RANKS = {"model": 1, "solve": 2, "analysis": 3, "papers": 4, "fitting": 4, "loading": 5, "plot": 6, "cli": 7}
RANKS |= {"__main__": 8}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "jaxepi" and len(name) > 1)


def test_no_layer_imports_a_later_one():
    files = {path: path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    edges = {
        (own, other) for path, own in files.items() for other in imported_layers(path) if own != "__init__"
    }
    assert ("solve", "model") in edges
    assert [(a, b) for a, b in edges if a != b and b in RANKS and RANKS[b] >= RANKS.get(a, 0)] == []
