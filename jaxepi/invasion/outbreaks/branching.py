"""The branching process of the infected on one attractor, with the means to run compiled code on it."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Self, TypeVar, final

from jaxepi.array_types import Flag
from jaxepi.dynamics.backend import xp
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.flow.timetable import Timetable
from jaxepi.dynamics.roles import Roles
from jaxepi.invasion.outbreaks.events import Basis, Reader
from jaxepi.invasion.stages.finding import Finding, lift_of
from jaxepi.model.base import Model
from jaxepi.model.files.processes import Processes
from jaxepi.runtime.mode import Mode
from jaxepi.solve.integrator.system import Vector
from jaxepi.solve.settings import Settings

Given = TypeVar("Given")
Result = TypeVar("Result")


@final
@dataclass(frozen=True)
class Branching:
    motion: Motion
    finding: Finding
    """The threshold's, which holds the attractor."""
    processes: Processes
    basis: Basis

    def run(self, function: Callable[[Reader, Given], Result], given: Given) -> Result:
        """JAX code, in a compiled program of its own on the host, and otherwise traced in place."""
        motion = self.motion
        return motion.run(
            _Kernel(function, motion.roles, self.processes), (motion.timetable, self.basis, given)
        )

    def with_flows_named(self, is_in_flows: Flag) -> Self:
        return dataclasses.replace(self, basis=self.basis._replace(is_in_flows=is_in_flows))


def branching_of(motion: Motion, finding: Finding, processes: Processes, individuals: Vector) -> Branching:
    size = len(motion.infected)
    basis = Basis(lift_of(motion, finding), individuals, is_in_flows=xp.zeros((size, size), bool))
    return Branching(motion, finding, processes, basis)


def invades(finding: Finding) -> Flag:
    """If not, every line dies out in the end."""
    return finding.is_ok & (finding.estimate.growth_rate > finding.estimate.error)


@final
@dataclass(frozen=True)
class _Kernel(Generic[Given, Result]):
    function: Callable[[Reader, Given], Result]
    roles: Roles
    processes: Processes

    def __call__(
        self, model: Model, settings: Settings, inputs: tuple[Timetable, Basis, Given], mode: Mode
    ) -> Result:
        timetable, basis, given = inputs
        motion = Motion(model, self.roles, settings, mode, timetable)
        return self.function(Reader(motion, self.processes, basis), given)
