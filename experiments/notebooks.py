"""Run the notebooks and store their output: `python -m experiments.notebooks [NOTEBOOK ...]`."""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "notebooks"


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
    # A fit names its data's file, and where the clone lies is no part of the result.
    text = nbformat.writes(notebook).replace(f"{ROOT.as_posix()}/", "")
    path.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    for path in list(map(Path, sys.argv[1:])) or sorted(FOLDER.glob("*.ipynb")):
        print(path.name, flush=True)
        refresh(path)
