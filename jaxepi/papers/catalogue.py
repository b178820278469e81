"""The named scenarios."""

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, final

import jax
import numpy as np

from jaxepi.errors import InputError, suggest
from jaxepi.model.base import Model
from jaxepi.model.coefficients import Sinusoid

COLLECTIONS = ("luo2017", "fan2016", "jesus2020", "zhang2016", "huang2006", "textbook")


@final
@dataclass(frozen=True)
class Scenario:
    """A system, its fields' values, and the initial states that a figure draws."""

    description: str
    system: Callable[..., Model]
    values: Mapping[str, Any]
    starts: Sequence[Sequence[float]] = ()

    def build(self) -> Model:
        model = self.system(**self.values)
        if not self.starts:
            return model
        return model.replace({f"initial.{n}": x for n, x in zip(model.states, self.starts[0], strict=True)})


def sine(mean: float, amplitude: float, period: float = 2 * math.pi, phase: float = 0.0) -> Any:
    numbers: tuple[Any, ...] = (mean, amplitude, period, phase)
    return Sinusoid(*numbers)


def cosine(mean: float, amplitude: float, period: float = 2 * math.pi, phase: float = 0.0) -> Any:
    return sine(mean, amplitude, period, phase + math.pi / 2)


def scenarios() -> dict[str, str]:
    """Every name that `jaxepi.load` accepts, with a line about it."""
    return {
        f"{collection}/{name}": scenario.description
        for collection in COLLECTIONS
        for name, scenario in _collection(collection).items()
    }


def initial_states(name: str) -> dict[str, np.ndarray]:
    """All the initial states of a scenario's figure, as `ensemble` takes them. `load` uses the first."""
    scenario = find(name)
    if scenario is None:
        raise InputError(f"There is no scenario {name!r}. {suggest(name, scenarios())}")
    model = scenario.build()
    starts = np.array(scenario.starts or [list(model.initial_state.values())], float)
    return dict(zip(model.states, starts.T, strict=True))


def find(name: str) -> Scenario | None:
    collection, _, entry = str(name).partition("/")
    return _collection(collection).get(entry) if collection in COLLECTIONS else None


def _collection(name: str) -> dict[str, Scenario]:
    # The module's numbers outlive any trace that it is first imported under.
    with jax.ensure_compile_time_eval():
        return importlib.import_module(f"jaxepi.papers.{name}.scenarios").SCENARIOS
