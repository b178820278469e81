"""Writing a figure to a file."""

import os
from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist

from jaxepi.errors import InputError
from jaxepi.paths import FilePath, atomic_path

_FORMATS = ("png", "pdf", "svg", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")


def figure_format(path: FilePath) -> str:
    """The format that a file's name asks for. A command can check it before a long computation."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(
            f"Cannot tell a figure's format from the name {os.fspath(path)!r}. "
            f"End it with one of: {', '.join('.' + name for name in _FORMATS)}."
        )
    return suffix


def save(axes_or_figure: Artist | Sequence[Artist] | np.ndarray, path: FilePath, *, dpi: float = 200) -> None:
    """Write the whole figure atomically, in the format that the name's suffix gives."""
    kind = figure_format(path)
    # `pyplot.subplots` gives an array of axes.
    parts = np.ravel(np.asarray(axes_or_figure, object))
    if not len(parts) or not isinstance(parts[0], Artist) or parts[0].figure is None:
        raise InputError(f"save takes matplotlib axes or a figure, not {type(axes_or_figure).__name__}.")
    # The first `figure` may be a subfigure.
    figure = parts[0].figure.figure
    # Publishers refuse Type 3 fonts, which are matplotlib's default.
    with atomic_path(path) as scratch, mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(scratch, format=kind, dpi=dpi, bbox_inches="tight")
