"""Kinds of model. Each is written twice, as a draft of a file and as a system for the reference.

A family takes its draws and a number `beta`, to which all its new infections are proportional. Its ranges
are those of ordinary hosts and diseases, in years and heads. `N0` is always the size of its population.
"""

from collections.abc import Callable

from experiments.random_models.chance import Chance
from experiments.random_models.draft import Draft
from experiments.random_models.families.birth_pulse import birth_pulse
from experiments.random_models.families.closed import closed, closed_groups
from experiments.random_models.families.growing import growing
from experiments.random_models.families.patches import patches
from experiments.random_models.families.predator import predator
from experiments.random_models.families.reservoir import reservoir
from experiments.random_models.families.vector import vector
from experiments.random_models.families.with_births import with_births
from experiments.random_models.system import System

Family = Callable[[Chance, float], tuple[Draft, System]]

FAMILIES: tuple[Family, ...] = (
    with_births,
    vector,
    reservoir,
    patches,
    predator,
    closed,
    closed_groups,
    growing,
    birth_pulse,
)
