"""Where the figures go, and how they look."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxepi as je
from jaxepi.plot.style import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

OUTPUT = Path(__file__).parent.parent / "output" / "papers"

COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)


def save(figure: Figure, path: Path) -> None:
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    je.plot.save(figure, path, dpi=100)
