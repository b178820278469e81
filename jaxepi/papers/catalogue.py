"""Finding the named scenarios. A collection is any folder here that has a `scenarios.py`."""

import functools
import importlib
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Float

from jaxepi.errors import InputError, suggest
from jaxepi.papers.toolkit.scenario import Scenario

# The manual's order. Any other collection follows these, alphabetically.
_LISTED_FIRST = ("luo2017", "fan2016", "jesus2020", "zhang2016", "huang2006")


def scenarios() -> dict[str, str]:
    """Every name that `jaxepi.load` accepts, with a line about it."""
    return {
        f"{collection}/{name}": scenario.description
        for collection in _collection_names()
        for name, scenario in _collection(collection).items()
    }


def initial_states(name: str) -> dict[str, Float[np.ndarray, " starts"]]:
    """All the initial states of a scenario's figure, as `ensemble` takes them. `load` uses the first."""
    scenario = find(name)
    if scenario is None:
        raise InputError(f"There is no scenario {name!r}. {suggest(name, scenarios())}")
    model = scenario.build()
    starts = np.array(scenario.starts or [list(model.initial_state.values())], float)
    return dict(zip(model.states, starts.T, strict=True))


def find(name: str) -> Scenario | None:
    """The scenario of a name such as "luo2017/fig1", if there is one."""
    collection, _, entry = str(name).partition("/")
    if collection not in _collection_names():
        return None
    return _collection(collection).get(entry)


@functools.cache
def _collection_names() -> tuple[str, ...]:
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/scenarios.py")}
    return (*_LISTED_FIRST, *sorted(folders.difference(_LISTED_FIRST)))


def _collection(name: str) -> dict[str, Scenario]:
    # The module's numbers outlive any trace that it is first imported under.
    with jax.ensure_compile_time_eval():
        return importlib.import_module(f"jaxepi.papers.{name}.scenarios").SCENARIOS
