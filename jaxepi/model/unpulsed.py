"""A model without its pulses, on a clock that may run backwards."""

from collections.abc import Mapping, Sequence
from typing import Self, final

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxepi.array_types import Numbers, Scalar
from jaxepi.model import evaluate, fields
from jaxepi.model.base import Model, State, UpToSubclass
from jaxepi.model.events import Hold, Jumps, declared


@final
class Unpulsed(Model):
    """If it `is_reversed`, its own time is minus that of the `original`, whose jumps it keeps."""

    original: Model = eqx.field(default=None)
    is_reversed: bool = eqx.field(default=False, static=True)

    @property
    def period(self) -> UpToSubclass:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.original.period

    def original_time(self, t: Scalar) -> Scalar:
        # As `declared`, so that the original's jumps are still known to be those of the time itself.
        return declared(lax.neg)(t) if self.is_reversed else t

    def initial(self) -> Mapping[str, Numbers]:
        return self.original.initial_state

    def rates(self, t: Scalar, /, **states: Array) -> State:
        rates = evaluate.rates(self.original, self.original_time(t), states)
        return {name: -rate for name, rate in rates.items()} if self.is_reversed else rates

    def _all_jumps(self) -> list[Jumps]:
        jumps = self.original._all_jumps()
        if not self.is_reversed:
            return jumps
        return [Jumps(-jnp.atleast_1d(jnp.asarray(one.at, float))[::-1], one.every) for one in jumps]

    def _holding(self, holds: Sequence[Hold]) -> Self:
        if self.is_reversed:
            holds = [(-time, -slack) for time, slack in holds]
        return fields.with_fields(self, {"original": self.original._holding(holds)})


def unpulsed(model: Model, *, is_reversed: bool = False) -> Unpulsed:
    # The constructor would convert the model's numbers again, and so undo their precision.
    return fields.with_fields(Unpulsed(is_reversed=is_reversed), {"original": model})
