"""Opening a path or a data frame as a grid of cells."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxepi.data.cells import Cell, Grid, Row, as_text, printable, to_cell
from jaxepi.data.decoding import decode
from jaxepi.data.delimited import split_text
from jaxepi.data.layout import Layout
from jaxepi.data.limits import LIMITS, check_shape, check_size
from jaxepi.data.workbook import read_workbook
from jaxepi.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
}


def open_file(path: str | os.PathLike[str], wanted: Sequence[str], layout: Layout) -> Grid:
    source = printable(os.fspath(path), width=1000)
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(LIMITS["bytes"] + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {source}: {getattr(error, 'strerror', error)}.") from error
    check_size(source, "bytes", len(data))
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {kind}. Save the table as plain CSV or xlsx.")
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(source, data, layout.sheet, wanted)
    labels = [as_text(value) for _, values in layout.rows for value in values]
    text, notes = decode(source, data, layout.encoding, [*wanted, *labels])
    return split_text(source, text, wanted, notes)


def open_frame(frame: "pd.DataFrame") -> Grid:
    """A frame's columns, then its index. Its first row is row 1."""
    import pandas as pd  # slow to import, and files do not need it

    def cell(value: Any) -> Cell:
        if value is None or value is pd.NA or value is pd.NaT:
            return ""
        if isinstance(value, pd.Period):
            value = value.start_time
        return to_cell(value.to_pydatetime(warn=False) if isinstance(value, pd.Timestamp) else value)

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a path or a pandas DataFrame, not {type(frame).__name__}.")
    source = "The data frame"
    check_shape(source, *frame.shape)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    columns = [frame.iloc[:, position].tolist() for position in range(len(names))]
    for level, name in enumerate(frame.index.names):
        if (name := "index" if name is None else name) not in names:
            names.append(name)
            columns.append(frame.index.get_level_values(level).tolist())
    records = [names, *zip(*columns, strict=True)]
    return Grid(source, [Row(number, list(map(cell, record))) for number, record in enumerate(records)])
