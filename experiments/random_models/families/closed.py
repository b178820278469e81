"""Populations without births or deaths, a good part of which is infected at the start.

Each group keeps its total, so its first infected count as its susceptibles. The immune for life stay so.
"""

import numpy as np

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft, Quantity, State, count, plus, rate, rate_per_head
from experiments.random_models.families.course import draw_course
from experiments.random_models.seasons import draw_season
from experiments.random_models.system import Pulse, Rows, System
from experiments.random_models.timing import draw_schedule


def closed(chance: Chance, beta: float) -> tuple[Draft, System]:
    course = draw_course(chance)
    ending = chance.pick(("S", "R", "RS"))
    schedule = draw_schedule(chance) if ending == "RS" and chance.happens(0.7) else None
    by_frequency = chance.happens()
    N0 = chance.scale(100, 1e7)
    immune = 0 if ending == "S" else chance.pick((0, 0.2, 0.5))
    omega = chance.scale(0.1, 4)
    p = chance.between(0.05, 0.8)
    contacts = draw_season(chance, 0.9)

    waning = "omega" if ending == "RS" else ""
    returning = {"S": "gamma*I", "R": "", "RS": "omega*R"}[ending]
    states = [
        State("S", "(1 - immune)*N0 - I0", gain=returning, loss="force", kept="1 - p" if schedule else ""),
        *course.states(),
    ]
    if ending != "S":
        states.append(State("R", "immune*N0", gain="gamma*I", loss=waning, added="p*S" if schedule else ""))
    everyone = plus(*(state.name for state in states))
    draft = Draft(
        title=f"Closed S{course.letters}{ending}{', vaccinated' if schedule else ''}",
        parameters={
            "beta": rate(beta) if by_frequency else rate_per_head(beta),
            **course.parameters,
            "omega": rate(omega),
            "p": Quantity(p),
            "immune": Quantity(immune),
            "N0": count(N0),
            "I0": count(rounded(N0 * chance.between(0.02, 0.3))),
        },
        seasons={"contacts": contacts},
        definitions={"force": f"beta*contacts*I/({everyone})" if by_frequency else "beta*contacts*I"},
        states=states,
        schedule=schedule,
    )

    def F(t: np.ndarray, x: np.ndarray) -> Rows:
        S = x[0] if waning else (1 - immune) * N0
        return course.F(beta * contacts.at(t) * (S / N0 if by_frequency else S))

    system = System(
        residents={"S": N0} if waning else {},
        flow=lambda t, x: omega * (N0 - x),
        F=F,
        V=lambda t, x: course.V(),
        seasons=(contacts,),
        pulse=schedule and Pulse(schedule, lambda x: (1 - p) * x, lambda x: course.survival()),
    )
    return draft, system


def closed_groups(chance: Chance, beta: float) -> tuple[Draft, System]:
    groups = range(chance.pick((2, 2, 3)))
    recovered = chance.pick(
        ("pooled", "susceptible", "apart") if len(groups) == 2 else ("pooled", "susceptible")
    )
    N0 = chance.scale(100, 1e6)
    sizes = [chance.scale(0.1, 3) for _ in groups]
    seeds = [sizes[0], *(chance.pick((0, rounded(size / 2))) for size in sizes[1:])]
    mixing = [[chance.scale(0.3, 3) if j == k else chance.scale(0.01, 0.5) for j in groups] for k in groups]
    usual_recovery = chance.scale(2, 60)
    recovery = [rounded(usual_recovery * chance.scale(0.5, 2)) for _ in groups]
    contacts = draw_season(chance, 0.9)

    recoveries = [f"gamma{k + 1}*I{k + 1}" for k in groups]

    def states_of(k: int) -> list[State]:
        seed = f"{seeds[k]}*I0"
        returning = recoveries[k] if recovered == "susceptible" else ""
        return [
            State(f"S{k + 1}", f"{sizes[k]}*N0 - {seed}", gain=returning, loss=f"force{k + 1}"),
            State(f"I{k + 1}", seed, new=f"force{k + 1}*S{k + 1}", loss=f"gamma{k + 1}", infected=True),
        ]

    def force_on(k: int) -> str:
        met = plus(*(f"{mixing[k][j]}*I{j + 1}" for j in groups))
        return f"beta*contacts*({met})/N0"

    sinks = {
        "pooled": [State("R", gain=plus(*recoveries))],
        "apart": [State(f"R{k + 1}", gain=recoveries[k]) for k in groups],
        "susceptible": [],
    }
    draft = Draft(
        title=f"{len(groups)} closed groups, the recovered {recovered}",
        parameters={
            "beta": rate(beta),
            **{f"gamma{k + 1}": rate(recovery[k]) for k in groups},
            "N0": count(N0),
            "I0": count(rounded(N0 * chance.between(0.02, 0.3))),
        },
        seasons={"contacts": contacts},
        definitions={f"force{k + 1}": force_on(k) for k in groups},
        states=[state for k in groups for state in states_of(k)] + sinks[recovered],
    )
    system = System(
        residents={},
        flow=lambda t, x: [],
        F=lambda t, x: [[beta * contacts.at(t) * sizes[k] * mixing[k][j] for j in groups] for k in groups],
        V=lambda t, x: np.diag(recovery).tolist(),
        seasons=(contacts,),
    )
    return draft, system
