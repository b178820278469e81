"""One paper's share of the work, which runs in a process of its own."""

from pathlib import Path
from typing import NamedTuple

from experiments.papers import gap, table, trajectories
from experiments.papers.drawing import save


class Share(NamedTuple):
    """What one paper adds to the table and to the figure of the gap."""

    rows: dict[table.Row, dict[str, str]]
    curves: dict[str, gap.Curves]


def reproduce(folder: Path, paper: str) -> Share:
    """Draw the paper's own figures, and compute its share of the rest."""
    for name in trajectories.PLANS:
        if name.startswith(paper):
            save(trajectories.draw(name), folder / f"{name}.png")
    if paper == "luo2017":
        save(gap.luo_figure_4(), folder / "luo2017/fig4.png")
    rows = {row: table.computed(row) for row in table.ROWS if row.scenario.startswith(paper)}
    curves = {name: gap.curves(name) for name in gap.SWEEPS if name.startswith(paper)}
    print(f"{paper} is done.", flush=True)
    return Share(rows=rows, curves=curves)
