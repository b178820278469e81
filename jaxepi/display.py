"""Short summaries, as text and as HTML tables. Every cell is escaped, so users' text stays text."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

MOST_ROWS = 60


def number_text(value: Any) -> str:
    """A short form of a number, an array or any other cell."""
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    try:
        array = np.asarray(value)
    except TypeError:  # It is traced.
        return str(value)
    if array.dtype.kind not in "iuf":
        return str(value)
    if array.size > 6:
        return f"array of shape {array.shape}"
    return np.array2string(array, separator=", ", formatter={"float_kind": "{:.6g}".format})


def call_text(name: str, entries: Mapping[str, Any]) -> str:
    """A `repr` that shows numbers, where equinox's shows their types."""
    return f"{name}({', '.join(f'{key}={number_text(value) or None}' for key, value in entries.items())})"


def html_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A titled table. Its classes keep MathJax from reading a dollar sign as mathematics."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        texts = (html.escape(number_text(cell)) for cell in cells)
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{text}</{tag}>' for text in texts) + "</tr>"

    rows = list(rows)
    shown = rows if len(rows) <= MOST_ROWS else [*rows[:MOST_ROWS], [f"and {len(rows) - MOST_ROWS} more"]]
    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(title)}</b>'
        f"<table>{head}<tbody>{''.join(line('td', row) for row in shown)}</tbody></table></div>"
    )
