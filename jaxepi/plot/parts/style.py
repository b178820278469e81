"""How every plot looks: colours, dashes, markers, and text that is shown as it was typed."""

import re
from typing import Any, NamedTuple, TypeAlias, final

import matplotlib as mpl
from matplotlib.axes import Axes

Look: TypeAlias = dict[str, Any]
"""Keywords for matplotlib, each of which takes its own types."""

# Okabe and Ito's palette, without its yellow, which is faint on white.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)

GREY = "#707070"
_MARKERS = "osD^v"
_DASHES = ("-", (0, (5, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (4, 1, 1, 1, 1, 1)))


@final
class Quantity(NamedTuple):
    """A measure of invasion, and the value above which it succeeds."""

    label: str
    critical: float

    @property
    def boundary(self) -> str:
        return f"{self.label} = {self.critical:g}"


QUANTITIES = {
    "r0": Quantity(label="$R_0$", critical=1),
    "growth_rate": Quantity(label="growth rate", critical=0),
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def line_style(index: int) -> Look:
    """Neighbours differ in dash as well as colour, and 35 lines pass before a pair repeats."""
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)], "lw": 1.5}


def next_style(ax: Axes) -> Look:
    """A style unlike those of the named lines that are on the axes already."""
    named = [line for line in ax.get_lines() if not str(line.get_label()).startswith("_")]
    return line_style(len(named))


def plain(text: object) -> str:
    """A user's text, in the form that matplotlib shows unchanged."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
    if mpl.rcParams["text.usetex"]:
        return re.sub(r"[\\{}$&#^_%~]", lambda match: rf"\symbol{{{ord(match[0])}}}", text)
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend drops a label that begins with an underscore, so a space of no width goes first.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text
