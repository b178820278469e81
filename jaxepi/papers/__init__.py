"""Five papers' systems, figures and theorems, and some textbook models.

The systems are in the sub-packages `luo2017`, `fan2016`, `jesus2020`, `zhang2016`, `huang2006` and
`textbook`, each imported on first use.
"""

import importlib as _importlib
from types import ModuleType as _ModuleType

from jaxepi.papers.catalogue import COLLECTIONS as _COLLECTIONS
from jaxepi.papers.catalogue import initial_states, scenarios
from jaxepi.papers.criterion import Criterion
from jaxepi.papers.lyapunov_weights import Weights, attractivity
from jaxepi.papers.queries import auxiliary, bounds, criteria

__all__ = [
    "Criterion",
    "Weights",
    "attractivity",
    "auxiliary",
    "bounds",
    "criteria",
    "initial_states",
    "scenarios",
]


def __getattr__(name: str) -> _ModuleType:
    if name not in _COLLECTIONS:
        raise AttributeError(f"module 'jaxepi.papers' has no attribute {name!r}")
    return _importlib.import_module(f"jaxepi.papers.{name}")
