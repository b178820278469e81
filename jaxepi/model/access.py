"""What other packages may ask of a model, beyond its public methods.

These are functions because every public method of `Model` is a name that a user's fields cannot take.
"""

from collections.abc import Sequence

from jaxepi.model.base import Model, State
from jaxepi.model.events import Hold, Jumps
from jaxepi.model.fields import Path


def node_names(model: Model) -> list[str]:
    """The dotted name of every parameter and coefficient."""
    return list(model._nodes())


def path_of(model: Model, name: str) -> Path:
    """Where a parameter or an initial value is kept. Two names for one thing have the same path."""
    return model._find(name).path


def replaced_initial_values(model: Model) -> State:
    """The initial values that `replace` has set, by state."""
    return dict(model._start or {})


def as_template(model: Model) -> Model:
    """The model to compile. A file's shares its programs with every file that differs only in its numbers."""
    return model._as_template()


def all_jumps(model: Model) -> list[Jumps]:
    """The model's own jumps, and then those of its coefficients."""
    return model._all_jumps()


def holding(model: Model, holds: Sequence[Hold]) -> Model:
    """The model with each entry of `all_jumps` kept short of its next jump."""
    return model._holding(holds)
