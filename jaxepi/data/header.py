"""Finding the row of column names among titles and comments, and the columns in it."""

from collections.abc import Sequence

from jaxepi.data.cells import Column, Grid, Row, as_text, find_name, fold, offer, shown
from jaxepi.data.limits import HEADER_ROWS
from jaxepi.data.numbers import is_number
from jaxepi.errors import InputError

ROW_NAMES = "row.names"


def rate_header(row: Row, wanted: Sequence[str]) -> int:
    """How well a row serves as the header. A comment, as NumPy writes it, loses to an equal plain row."""
    names = {fold(as_text(cell).lstrip("#")) for cell in row.cells}
    found = sum(fold(name.lstrip("#")) in names for name in wanted)
    return 2 * found - (found > 0 and as_text(row.at(0)).startswith("#"))


def find_header(grid: Grid, wanted: Sequence[str]) -> int:
    """The position of the header among the grid's rows."""
    head = grid.rows[:HEADER_ROWS]
    if not any(cell != "" for row in head for cell in row.cells):
        raise InputError(f"{grid.source} is empty. It needs a row of column names, and data below it.")
    ratings = [rate_header(row, wanted) for row in head]
    best = max(ratings)
    if best == 0:
        # Only to say which names there are: the fullest row that is not a comment.
        plain = [row.cells if not as_text(row.at(0)).startswith("#") else [] for row in head]
        return max(range(len(head)), key=lambda index: sum(cell != "" for cell in plain[index]))
    found = ratings.index(best)
    # A title may use the same words, so take the last such row before the numbers begin.
    for index in range(found + 1, len(head)):
        if ratings[index] == best:
            found = index
        elif any(map(is_number, head[index].cells)):
            break
    return found


def header_names(header: Row, wanted: Sequence[str], separator: str | None) -> list[str]:
    names = [as_text(cell) for cell in header.cells]
    if names and names[0].startswith("#") and not any(find_name(name, names[:1]) for name in wanted):
        names[0] = names[0].lstrip("# ")
        if separator == " " and not names[0]:
            del names[0]
    return names


def find_column(source: str, names: Sequence[str], name: str) -> Column:
    found = find_name(name, names)
    if not found:
        hint = offer(name, names)
        if all(is_number(other) for other in names[1:] if other) and any(names[1:]):
            hint = "The table seems to have no row of column names; add one above the data."
        raise InputError(f"{source} has no column {shown(name)}. {hint}")
    if len(found) > 1:
        first, second = (f"{position + 1} ({shown(names[position])})" for position in found[:2])
        raise InputError(f"{source}: columns {first} and {second} both match {shown(name)}. Rename one.")
    return Column(source, names[found[0]], found[0])
