"""The unknowns of a fit as one vector, and the coordinates in which they are sought."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, final

import numpy as np
from jaxtyping import Int

from jaxepi.errors import InputError, suggest
from jaxepi.fitting.problem.evaluation import Bounds
from jaxepi.fitting.problem.section import Section
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dimensions import Labels
from jaxepi.searching.box import Box

# The Hessian takes two gradients for each unknown, and its size is their square.
_MOST_UNKNOWNS = 2000


@final
class _Unknown(NamedTuple):
    place: int
    owner: str
    series: str | None
    """The label of the one that has it for itself."""
    given: float


@final
class Space(Box):
    """The box of all series' unknowns. An extra has no value in the model, so it is `given` as NaN.

    Attributes:
        shapes: Each name of [fit.estimate], with the shape of its value.
        names, owners: Each unknown's own name, and the name in [fit.estimate] that it comes from.
        places: For each series, where in `x` its parameters are.
    """

    def __init__(self, model: Model, section: Section, labels: Sequence[str], with_priors: bool) -> None:
        values = {
            name: np.asarray(math.nan if name in section.extras else model.get(name), float)
            for name in section.estimated
        }
        unknowns, self.places = _list_unknowns(values, access.labels_of(model), section.per_series, labels)
        self.shapes = tuple((name, value.shape) for name, value in values.items())
        self.names = tuple(unknowns)
        self.owners = tuple(unknown.owner for unknown in unknowns.values())
        _require_known_series(section, labels)
        limits = [_limits(section, unknown, with_priors) for unknown in unknowns.values()]
        low, high = np.reshape(limits, (-1, 2)).T
        given = np.array([unknown.given for unknown in unknowns.values()])
        super().__init__(low, high, given, is_log=(low > 0) & ~np.isin(self.owners, section.linear))

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.floor, self.ceiling)

    def values_of(self, name: str, z: np.ndarray) -> np.ndarray:
        """One unknown's value at each of several coordinates."""
        points = np.outer(z, np.ones(len(self.names)))
        return self.values(points)[:, self.names.index(name)]


def _list_unknowns(
    values: Mapping[str, np.ndarray], of_axes: Labels, per_series: Sequence[str], labels: Sequence[str]
) -> tuple[dict[str, _Unknown], Int[np.ndarray, "series parameters"]]:
    """The unknowns by name, and the places among them of each series' parameters."""
    unknowns: dict[str, _Unknown] = {}
    places: list[list[int]] = [[] for _ in labels]
    for owner, value in values.items():
        for element, given in zip(of_axes.elements(owner, value.shape), value.flat, strict=True):
            for own_places, label in zip(places, labels, strict=True):
                series = label if owner in per_series else None
                name = element if series is None else f"{element}[{label}]"
                if name not in unknowns:
                    unknowns[name] = _Unknown(place=len(unknowns), owner=owner, series=series, given=given)
                own_places.append(unknowns[name].place)
    if len(unknowns) > _MOST_UNKNOWNS:
        raise InputError(f"A fit takes 1 to {_MOST_UNKNOWNS:,} unknowns, not {len(unknowns):,}.")
    return unknowns, np.array(places, int)


def _require_known_series(section: Section, labels: Sequence[str]) -> None:
    for name, of_series in section.series_bounds.items():
        for label in of_series:
            if label not in labels:
                raise InputError(
                    f"[fit.estimate] {name}: there is no series {label!r}. {suggest(label, labels)}"
                )


def _limits(section: Section, unknown: _Unknown, with_priors: bool) -> tuple[float, float]:
    """The bounds as written, narrowed to the support of a prior that is in use."""
    name = unknown.owner
    bounds = section.series_bounds[name].get(unknown.series or "", section.bounds.get(name))
    if bounds is None:
        raise InputError(
            f"[fit.estimate] {name}: the series {unknown.series!r} has no bounds. Give it its own, or give "
            f"{name} bounds for all the rest."
        )
    low, high = bounds
    if with_priors and (prior := section.priors.get(name)):
        least, most = prior.support
        low = max(low, least)
        high = min(high, most)
        if not low < high:
            raise InputError(f"[fit.priors] {name}: {prior} gives no weight within the bounds. Widen one.")
    return low, high
