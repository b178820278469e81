"""Where the figures go, and how they look."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxepi as je
from jaxepi.plot.parts import style

OUTPUT = Path(__file__).parent.parent / "output" / "papers"

COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.PURPLE, style.ORANGE, style.SKY)


def save(figure: Figure, path: Path) -> None:
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    je.plot.save(figure, path, dpi=100)
