"""Short summaries, as text and as HTML tables. Every cell is escaped, so users' text stays text."""

import html
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

# These trade what a summary shows against its length. A cell may hold anything that `str` can show.
_MOST_ROWS = 60
_MOST_NUMBERS_IN_A_CELL = 6


def _cell_text(value: object) -> str:
    """A short form of a number, an array or any other cell."""
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return str(value)
    try:
        array = np.asarray(value)
    except TypeError:  # It is traced.
        return str(value)
    if array.dtype.kind not in "iuf":
        return str(value)
    if array.size > _MOST_NUMBERS_IN_A_CELL:
        return f"array of shape {array.shape}"
    return np.array2string(array, separator=", ", formatter={"float_kind": "{:.6g}".format})


def listed(labels: Iterable[str], most: int = _MOST_NUMBERS_IN_A_CELL) -> str:
    """The first few names, for a message."""
    names = list(labels)
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def call_text(name: str, entries: Mapping[str, object]) -> str:
    """A `repr` that shows numbers, where equinox's shows their types."""
    arguments = [f"{key}={_cell_text(value) or 'None'}" for key, value in entries.items()]
    return f"{name}({', '.join(arguments)})"


def html_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A titled table. Its classes keep MathJax from reading a dollar sign as mathematics."""
    rows = list(rows)
    if len(rows) > _MOST_ROWS:
        rows = [*rows[:_MOST_ROWS], [f"and {len(rows) - _MOST_ROWS} more"]]
    head = f"<thead>{_html_row('th', header)}</thead>" if header else ""
    body = "".join(_html_row("td", row) for row in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(title)}</b>'
        f"<table>{head}<tbody>{body}</tbody></table></div>"
    )


def html_notes(notes: Iterable[str]) -> str:
    return html_table("", (), [("note", note) for note in notes])


def _html_row(tag: str, cells: Sequence[object]) -> str:
    texts = (html.escape(_cell_text(cell)) for cell in cells)
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{text}</{tag}>' for text in texts) + "</tr>"
