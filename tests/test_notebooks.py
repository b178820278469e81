"""The notebooks run from top to bottom, and are stored with their figures."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))


def has_figure(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.thorough
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # A notebook is a user's code, and optax's own relies on the usual promotion.
    monkeypatch.delenv("JAX_NUMPY_DTYPE_PROMOTION")
    notebook = nbformat.read(path, as_version=4)
    assert has_figure(notebook)
    assert has_figure(nbclient.execute(notebook, cwd=tmp_path))
