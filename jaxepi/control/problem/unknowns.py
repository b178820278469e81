"""The numbers that an optimisation may change, as one vector."""

from collections.abc import Mapping
from typing import final

import numpy as np
from jaxtyping import Float

from jaxepi.array_types import AnyArray
from jaxepi.control.problem.points import Vector
from jaxepi.errors import InputError, blaming
from jaxepi.model import access
from jaxepi.model.base import Model
from jaxepi.model.dimensions import split_by_shapes
from jaxepi.searching.arguments import Owners, Unchecked, dotted, read_bounds, tied_to_others
from jaxepi.searching.box import Box

# Each step solves a dense problem, whose cost is the cube of this.
_MOST_UNKNOWNS = 1000
# Between positive bounds this far apart, starts are spread by ratios. Dates, such as 1 to 365, are not.
_WIDE_RATIO = 500
# A move by this share of the width between the bounds is long but not wild.
_UNIT_SHARE = 0.25
# A value smaller than this share of its unit is likelier to be a zero than to have a scale of its own.
_LEAST_OWN_UNIT = 1e-8
# A value that has grown by this factor is on its way to infinity.
_ENDLESS = 1e30
# One start in so many tries every decade above a lower bound of zero.
_DECADES_EVERY = 4


@final
class Unknowns:
    """They are in the order of the bounds.

    Attributes:
        names: One for each number.
        shapes: Each name of the bounds, with the shape of its value.
        given: The model's own values.
        first: The same, brought within the bounds.
    """

    def __init__(self, model: Model, bounds: Unchecked) -> None:
        if not isinstance(bounds, Mapping) or not (written := dotted(bounds)):
            raise InputError(
                f'bounds must name what may change, as in {{"coverage": (0, 1)}}, not {bounds!r:.60}.'
            )
        self._model = model
        self._parts: dict[str, np.ndarray] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        owners = Owners(model, role="given bounds")
        limits = []
        pairs = {}
        for name, pair in written.items():
            with blaming(f"bounds[{name!r:.60}]"):
                seasons = access.numbered_parts(model, name)
                for part in seasons or [name]:
                    owners.claim(part)
                    pairs[part] = pair
                    self._parts[part] = np.asarray(model.get(part), float)
                    limits += [read_bounds(model, pair)] * self._parts[part].size
                self.shapes[name] = model.get(name).shape
        for name in tied_to_others(model, pairs):
            raise InputError(
                f"The bounds of {name!r} name another unknown, which they cannot follow. Give plain bounds, "
                'and put that relation in subject_to, as in lambda model: model.get("a") - model.get("b").'
            )
        if not 1 <= len(limits) <= _MOST_UNKNOWNS:
            raise InputError(f"optimise takes 1 to {_MOST_UNKNOWNS:,} unknowns, not {len(limits):,}.")

        labels = access.labels_of(model)
        self.names = [
            name for part, value in self._parts.items() for name in labels.elements(part, value.shape)
        ]
        self.low, self.high = np.transpose(limits)
        self.given = np.concatenate([value.ravel() for value in self._parts.values()])
        is_wide = (self.low > 0) & (self.high >= _WIDE_RATIO * self.low)
        self._box = Box(self.low, self.high, self.given, is_log=is_wide)
        clipped = self.clip(self.given)
        self.first = np.where(np.isfinite(clipped), clipped, self._box.values(self._box.first))

    def model_at(self, x: Float[AnyArray, " unknowns"]) -> Model:
        shapes = [(name, value.shape) for name, value in self._parts.items()]
        return self._model.replace(split_by_shapes(x, shapes))

    def by_name(self, x: Vector) -> dict[str, AnyArray]:
        return split_by_shapes(x, self.shapes.items())

    def clip(self, x: Vector) -> Vector:
        return np.clip(x, self.low, self.high)

    def run_off(self, x: Vector) -> np.ndarray:
        """The places of those that are heading for an infinite bound."""
        is_open = np.isinf(np.where(x > 0, self.high, self.low))
        return np.flatnonzero(is_open & (np.abs(x) > _ENDLESS * np.maximum(np.abs(self.first), 1)))

    def units(self, x: Vector) -> Vector:
        """A long move for each: a share of the width between its bounds, or without two bounds its size."""
        width = self.high - self.low
        at_first = np.where(self.first == 0, 1, np.abs(self.first))
        return np.where(np.isfinite(width), _UNIT_SHARE * width, np.maximum(np.abs(x), at_first))

    def own_units(self, x: Vector) -> Vector:
        """The same, but at most the value's own size, since bounds may be far wider than what matters."""
        units = self.units(x)
        has_own = (self.low > 0) | (np.abs(x) > _LEAST_OWN_UNIT * units)
        return np.where(has_own, np.minimum(units, np.abs(x)), units)

    def draw(self, random: np.random.Generator, count: int) -> Float[np.ndarray, "count unknowns"]:
        """Points that are spread over the bounds."""
        is_by_decade = np.arange(1, count + 1) % _DECADES_EVERY == 0
        z = np.empty((count, len(self.names)))
        z[is_by_decade] = self._box.draw(random, int(is_by_decade.sum()))
        z[~is_by_decade] = self._box.draw(random, int((~is_by_decade).sum()), tries_decades=False)
        return self.clip(self._box.values(z))
