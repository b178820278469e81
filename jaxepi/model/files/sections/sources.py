"""Where the tables that a model file names come from: the files beside it, or a saved copy."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import final

import numpy as np

from jaxepi.errors import InputError, JaxepiError
from jaxepi.model.files.document import Toml
from jaxepi.model.files.syntax import Data
from jaxepi.paths import local_path

# All of a file's arrays and series together. Each model holds them, and so does each saved fit.
MOST_NUMBERS_IN_A_FILE = 10_000_000


@final
class Sources:
    """`contents` gathers what has been read, by the entry that names it."""

    def __init__(self, folder: Path, saved: Mapping[str, np.ndarray] | None = None) -> None:
        self.contents: dict[str, Data] = {}
        self._folder = folder
        self._saved = saved
        self._count = 0

    def read(self, entry: str, file: Toml, reader: Callable[[Path], np.ndarray]) -> np.ndarray:
        array = reader(self._path(file)) if self._saved is None else self._saved[entry]
        self.contents[entry] = Data(array)
        return array

    def count(self, size: int) -> None:
        self._count += size
        if self._count > MOST_NUMBERS_IN_A_FILE:
            raise InputError(
                f"the file's arrays and tables pass the limit of {MOST_NUMBERS_IN_A_FILE:,} numbers in all. "
                "Use fewer groups, or a Python model."
            )

    def _path(self, file: Toml) -> Path:
        if not isinstance(file, str):
            raise InputError(f"file: expected a path in quotes, not {file!r:.60}.")
        # A model file may have been written on Windows.
        path = self._folder / local_path(file.replace("\\", "/"))
        if not path.is_file():
            raise InputError(
                f"file: there is no table {path}. Put it there, or correct the path, which is relative "
                "to the model file."
            )
        return path


def in_own_words(error: JaxepiError | str) -> str:
    """The reader of tables gives its advice for a fit. Here the same keys belong to the entry itself."""
    return str(error).replace("[fit] ", "").replace("[fit.observe]", "value").replace("the fit", "the model")
