"""The reference's results on disk, one file for each text. Delete the folder after changing the reference."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from experiments.random_models.system import Unsure

FOLDER = Path(__file__).parents[1] / "output" / "random_models"


def remembered(question: str, text: str, compute: Callable[[], Sequence[float]]) -> list[float]:
    """The numbers that `compute` gives for a model's text. That it was unsure is remembered too."""
    path = FOLDER / f"{question}-{hashlib.sha256(text.encode()).hexdigest()}.json"
    if not path.exists():
        try:
            record = {"numbers": list(compute())}
        except Unsure as doubt:
            record = {"unsure": str(doubt)}
        _write_whole(path, json.dumps(record))
    record = json.loads(path.read_text())
    if "unsure" in record:
        raise Unsure(record["unsure"])
    return record["numbers"]


def _write_whole(path: Path, content: str) -> None:
    """So that an interrupted run leaves no half-written file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    partial.write_text(content)
    partial.replace(path)
