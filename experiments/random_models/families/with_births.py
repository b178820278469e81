"""SIS, SIR and SEIR(S) with a given inflow of births, perhaps vaccinated or culled in pulses.

Without the disease the equations are linear and decaying, so the orbit is unique.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.random_models.chance import Chance
from experiments.random_models.draft import Draft, Quantity, State, count, plus, rate, rate_per_head
from experiments.random_models.families.course import draw_course
from experiments.random_models.seasons import draw_season
from experiments.random_models.system import Pulse, System
from experiments.random_models.timing import draw_schedule


class Incidence(NamedTuple):
    name: str
    force: str
    unit_of_beta: Callable[[float], Quantity]
    targets: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
    """What multiplies beta*I near I = 0, given S, N and N0."""


INCIDENCES = (
    Incidence("mass action", "I", rate_per_head, lambda S, N, N0: S),
    Incidence("frequency-dependent", "I/N", rate, lambda S, N, N0: S / N),
    Incidence("saturating in I", "I/(1 + 100*I/N0)", rate_per_head, lambda S, N, N0: S),
    Incidence("saturating in S", "I/(0.3*N0 + S)", rate, lambda S, N, N0: S / (0.3 * N0 + S)),
)


def with_births(chance: Chance, beta: float) -> tuple[Draft, System]:
    course = draw_course(chance)
    incidence = chance.pick(INCIDENCES)
    immunity = chance.pick(("none", "lifelong", "waning"))
    immune = immunity != "none"
    control = chance.pick(("no pulse", "culling", "vaccination") if immune else ("no pulse", "culling"))
    schedule = None if control == "no pulse" else draw_schedule(chance)
    N0 = chance.scale(100, 1e7)
    mu = chance.scale(0.0125, 2)
    omega = chance.scale(0.05, 4) if immunity == "waning" else 0.0
    p = chance.between(0.05, 0.8)
    contacts = draw_season(chance, 0.9)
    births = draw_season(chance, 0.5)

    culled = "1 - p" if control == "culling" else ""
    states = [
        State(
            "S",
            "0.6*N0",
            gain=plus("mu*N0*births", "omega*R" if immune else "gamma*I"),
            loss="force + mu",
            kept="1 - p" if schedule else "",
        ),
        *course.states("mu", culled),
    ]
    if immune:
        vaccinated = "p*S" if control == "vaccination" else ""
        states.append(State("R", "0.2*N0", gain="gamma*I", loss="mu + omega", kept=culled, added=vaccinated))
    ending = {"none": "S", "lifelong": "R", "waning": "RS"}[immunity]
    draft = Draft(
        title=f"S{course.letters}{ending} with births, {incidence.name}, {control}",
        parameters={
            "beta": incidence.unit_of_beta(beta),
            **course.parameters,
            "mu": rate(mu),
            "omega": rate(omega),
            "p": Quantity(p),
            "N0": count(N0),
            "I0": count(1),
        },
        seasons={"contacts": contacts, "births": births},
        definitions={
            "N": plus(*(state.name for state in states)),
            "force": f"beta*contacts*{incidence.force}",
        },
        states=states,
        schedule=schedule,
    )

    def flow(t: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        S, R = x
        return [mu * N0 * births.at(t) + omega * R - mu * S, -(mu + omega) * R]

    pulse = None
    if schedule and control == "culling":
        pulse = Pulse(schedule, lambda x: (1 - p) * x, lambda x: course.survival(1 - p))
    elif schedule:
        pulse = Pulse(schedule, lambda x: [(1 - p) * x[0], x[1] + p * x[0]], lambda x: course.survival())
    system = System(
        residents={"S": N0, "R": N0},
        flow=flow,
        F=lambda t, x: course.F(beta * contacts.at(t) * incidence.targets(x[0], x[0] + x[1], N0)),
        V=lambda t, x: course.V(mu),
        seasons=(contacts, births),
        pulse=pulse,
    )
    return draft, system
