"""Reading a pandas data frame."""

from typing import TYPE_CHECKING, Any

from jaxepi.data.cells import Cell, Grid, Row, to_cell
from jaxepi.data.limits import check_shape
from jaxepi.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SOURCE = "The data frame"


def open_frame(frame: "pd.DataFrame") -> Grid:
    """A frame's columns, then its index. Its names are row 0, so that its first row is row 1."""
    import pandas as pd  # slow to import, and files do not need it

    def cell(value: Any) -> Cell:  # a frame can hold anything
        if value is None or value is pd.NA or value is pd.NaT:
            return ""
        if isinstance(value, pd.Period):
            value = value.start_time
        if isinstance(value, pd.Timestamp):
            value = value.to_pydatetime(warn=False)
        return to_cell(value)

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a path or a pandas DataFrame, not {type(frame).__name__}.")
    check_shape(_SOURCE, *frame.shape)
    # Under a MultiIndex, each column's name is a tuple.
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    columns = [frame.iloc[:, position].tolist() for position in range(len(names))]
    for level, level_name in enumerate(frame.index.names):
        name = "index" if level_name is None else level_name
        if name not in names:
            names.append(name)
            columns.append(frame.index.get_level_values(level).tolist())
    records = [names, *zip(*columns, strict=True)]
    rows = [Row(number, list(map(cell, record))) for number, record in enumerate(records)]
    return Grid(source=_SOURCE, rows=rows)
