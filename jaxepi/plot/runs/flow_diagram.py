"""A model file's states as boxes, and its flows as arrows between them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.text import Text

from jaxepi.errors import InputError
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.specification import Specification
from jaxepi.plot.parts import layout, style

# More would be a tangle.
_MOST_STATES = 40
# Lengths are in inches. A letter is about this wide, and a gap has room for a flow's name.
_LETTER, _LEAST_BOX_WIDTH, _BOX_HEIGHT, _LEAST_GAP, _ROW = 0.075, 0.6, 0.45, 0.7, 1.7
# An arrow from or to the outside is this long, and leans by this much so that an arc can pass it.
_LOOSE_LENGTH, _LOOSE_LEAN = 0.4, 0.25
# The lowest arc rises by this much, and each that passes over another by this much more.
_ARC_HEIGHT, _ARC_SPACING = 0.45, 0.25
_INFECTED_FACE, _OTHER_FACE = "#FBE3D2", "#E1EEF6"


class _Arrow(NamedTuple):
    source: str | None
    target: str | None
    is_new: bool


def flows(model: Model, *, ax: Axes | None = None) -> Axes:
    """The flow diagram of a model file. Infected states are tinted, and new infections are coloured."""
    spec = _with_flows(model)
    arrows: dict[_Arrow, list[str]] = defaultdict(list)
    for name, flow in spec.flows.items():
        arrows[_Arrow(*flow)].append(name)
    titles = {state: _title(spec, state) for state in spec.equations}
    letters = max(len(line) for title in titles.values() for line in title.split("\n"))
    box_width = max(_LEAST_BOX_WIDTH, 1.25 * _LETTER * letters + 0.2)
    gap = max(_LEAST_GAP, _LETTER * max(map(len, spec.flows)) + 0.3)
    cells = _cells(list(spec.equations), [(a.source, a.target) for a in arrows if a.source and a.target])
    centres = {state: np.array([x * (box_width + gap), -y * _ROW]) for state, (x, y) in cells.items()}

    ranks = _ranks(list(arrows), centres)
    margin = np.array([box_width + gap, _ROW]) / 2
    low = np.min(list(centres.values()), axis=0) - margin
    high = np.max(list(centres.values()), axis=0) + margin
    high[1] += _ARC_SPACING * max(max(ranks.values()) - 2, 0)
    width, height = high - low
    ax = layout.axes_for(ax, size=(max(width, 4), height + 0.5))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    boxes = {
        state: _draw_box(ax, centre, box_width, titles[state], is_infected=state in spec.infected)
        for state, centre in centres.items()
    }
    for arrow, names in arrows.items():
        _draw_arrow(ax, arrow, names, centres, boxes, ranks[arrow])
    _draw_key(ax, spec)
    return ax


def _with_flows(model: Model) -> Specification:
    require_model(model)
    if not isinstance(model, FileModel) or not model.spec.flows:
        raise InputError("A flow diagram needs a model file with [flows]. Write its processes there.")
    if len(model.states) > _MOST_STATES:
        raise InputError(f"A flow diagram shows up to {_MOST_STATES} states. Write groups of them as arrays.")
    return model.spec


def _title(spec: Specification, state: str) -> str:
    has_more = state in spec.document.get("equations", {})
    axes = ", ".join(axis.name for axis in spec.vocabulary.axes_of(state))
    return state + "*" * has_more + (f"\n({axes})" if axes else "")


def _cells(states: Sequence[str], links: Sequence[tuple[str, str]]) -> dict[str, tuple[int, int]]:
    """Each state's column and row. It stands to the right of the earlier states that lead to it."""
    columns: dict[str, int] = {}
    groups = {state: {state} for state in states}
    for state in states:
        columns[state] = max((columns[a] + 1 for a, b in links if b == state and a in columns), default=0)
    for a, b in links:
        groups |= dict.fromkeys(joined := groups[a] | groups[b], joined)
    cells: dict[str, tuple[int, int]] = {}
    # Populations that no flow joins, such as hosts and vectors, get rows of their own.
    for first in states:
        top = max((row + 1 for _, row in cells.values()), default=0)
        heights: Counter[int] = Counter()
        for state in (state for state in states if state in groups[first] and state not in cells):
            cells[state] = (columns[state], top + heights[columns[state]])
            heights[columns[state]] += 1
    return cells


def _ranks(arrows: Sequence[_Arrow], centres: dict[str, np.ndarray]) -> dict[_Arrow, int]:
    """0 for a straight arrow. Arcs rise above the boxes, since deaths leave below; long ones rise most."""
    ends = {a: (centres[a.source], centres[a.target]) for a in arrows if a.source and a.target}
    ranks: dict[_Arrow, int] = {}
    for arrow in arrows:
        if arrow not in ends or arrow.source == arrow.target:
            ranks[arrow] = sum(other[:2] == arrow[:2] for other in ranks)
            ends.pop(arrow, None)
    # Shorter arrows first, and those that point to the right before their returns.
    for arrow in sorted(
        ends, key=lambda a: (np.hypot(*np.subtract(*ends[a])), ends[a][0][0] > ends[a][1][0])
    ):
        start, end = ends[arrow]
        beneath = [ranks[a] for a in ends if a in ranks and _is_between(np.mean(ends[a], axis=0), start, end)]
        is_blocked = any(_is_between(centre, start, end) for centre in centres.values())
        ranks[arrow] = max(max(beneath, default=-1) + 1, is_blocked)
    return ranks


def _draw_box(ax: Axes, centre: np.ndarray, width: float, title: str, *, is_infected: bool) -> FancyBboxPatch:
    x, y = centre
    box = FancyBboxPatch(
        (x - width / 2, y - _BOX_HEIGHT / 2),
        width,
        _BOX_HEIGHT,
        boxstyle="round,pad=0.02,rounding_size=0.08",
        facecolor=_INFECTED_FACE if is_infected else _OTHER_FACE,
        edgecolor=style.GREY,
        zorder=3,
    )
    ax.add_patch(box)
    ax.text(x, y, "\n".join(map(style.plain, title.split("\n"))), ha="center", va="center", zorder=4)
    return box


def _draw_arrow(
    ax: Axes,
    arrow: _Arrow,
    names: Sequence[str],
    centres: dict[str, np.ndarray],
    boxes: dict[str, FancyBboxPatch],
    rank: int,
) -> None:
    colour = style.VERMILION if arrow.is_new else style.BLACK
    reach = _BOX_HEIGHT / 2 + _LOOSE_LENGTH
    source, target = arrow.source, arrow.target
    bend = 0.0
    if source is None or target is None or source == target:
        centre = centres[source or target or ""]
        is_outflow = target is None
        lean = _LOOSE_LEAN * (1 if is_outflow or source else -1) * (1 + 3 * rank)
        outside = centre + np.array([lean, -reach if is_outflow else reach])
        start, end = (centre, outside) if is_outflow else (outside, centre)
        label_at, alignment = outside, "top" if is_outflow else "bottom"
    else:
        start, end = centres[source], centres[target]
        along = end - start
        height = _ARC_HEIGHT + _ARC_SPACING * (rank - 1) if rank else 0
        # The control point of the curve is twice as far out as its middle.
        bend = (-2 if along[0] > 0 else 2) * height / np.hypot(*along)
        label_at, alignment = (start + end) / 2 + bend / 2 * np.array([along[1], -along[0]]), "bottom"
    ax.add_patch(
        FancyArrowPatch(
            tuple(start),
            tuple(end),
            patchA=boxes.get(source or "") if source != target else None,
            patchB=boxes.get(target or ""),
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="<|-|>" if source == target else "-|>",
            mutation_scale=12,
            color=colour,
            lw=1.8 if arrow.is_new else 1,
        )
    )
    _draw_label(ax, label_at, names, colour, alignment)


def _is_between(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> bool:
    along = end - start
    share = (point - start) @ along / (along @ along)
    return bool(0.01 < share < 0.99 and np.hypot(*(start + share * along - point)) < _BOX_HEIGHT)


def _draw_label(ax: Axes, at: np.ndarray, names: Sequence[str], colour: str, alignment: str) -> Text:
    return ax.annotate(
        "\n".join(map(style.plain, names)),
        tuple(at),
        xytext=(0, 3 if alignment == "bottom" else -1),
        textcoords="offset points",
        ha="center",
        va=alignment,
        fontsize="small",
        color=colour,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85},
    )


def _draw_key(ax: Axes, spec: Specification) -> None:
    handles = []
    if any(flow.is_new for flow in spec.flows.values()):
        handles.append(Line2D([], [], color=style.VERMILION, lw=1.8, label="new infection"))
    if spec.document.get("equations"):
        handles.append(Line2D([], [], lw=0, label="* has more terms, under [equations]"))
    if handles:
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=2,
            frameon=False,
            fontsize="small",
        )
