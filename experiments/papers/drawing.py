"""Where the figures go, and how they look."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxepi as je

OUTPUT = Path(__file__).parent.parent / "output" / "papers"

# Okabe and Ito's palette.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)


def save(figure: Figure, path: Path) -> None:
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    je.plot.save(figure, path, dpi=100)
