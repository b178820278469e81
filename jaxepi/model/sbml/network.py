"""What an SBML model says, free of libsbml and of the differences between its levels."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, final

from jaxepi.model.sbml.formulas import Formula
from jaxepi.model.sbml.names import Names


@final
@dataclass(frozen=True, kw_only=True)
class Quantity:
    """Anything that a formula can name, other than a reaction."""

    kind: Literal["compartment", "species", "parameter"]
    label: str = ""
    start: Formula | None = None
    """Its initial assignment, or else its value."""
    rule: Formula | None = None
    """Its assignment rule."""
    rate: Formula | None = None
    """Its rate rule."""


@final
@dataclass(frozen=True, kw_only=True)
class Species:
    """What is true of a species beyond its `Quantity`."""

    compartment: str | None
    """None if the compartment has no dimensions, and so no size."""
    is_concentration: bool
    is_boundary: bool
    is_constant: bool
    conversion_factor: Formula


@final
class Participant(NamedTuple):
    species: str
    stoichiometry: Formula
    """Negative for a reactant."""


@final
@dataclass(frozen=True, kw_only=True)
class Reaction:
    label: str
    rate: Formula
    """In amount, and not concentration, over time."""
    participants: tuple[Participant, ...]


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class Event:
    name: str
    trigger: Formula
    assignments: dict[str, Formula]
    priority: Formula | None
    may_fire_at_start: bool
    is_persistent: bool
    """Whether it still acts if another event of the same instant has undone its trigger."""
    uses_trigger_values: bool
    """Whether it reads the values from before the other events of the same instant."""


@final
@dataclass(frozen=True, kw_only=True)
class Network:
    """All keys and all names in formulas are those of the model file."""

    title: str
    names: Names
    quantities: dict[str, Quantity]
    species: dict[str, Species]
    reactions: dict[str, Reaction]
    events: list[Event]
    has_constraints: bool
