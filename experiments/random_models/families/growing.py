"""Frequency-dependent SIR and SEIR(S) in a population that grows or shrinks exponentially.

The one resident is the susceptible share, whose equation is linear. F and V concern the number infected.
"""

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft, Quantity, State, count, rate
from experiments.random_models.families.course import draw_course
from experiments.random_models.seasons import draw_season
from experiments.random_models.system import Pulse, System
from experiments.random_models.timing import draw_schedule


def growing(chance: Chance, beta: float) -> tuple[Draft, System]:
    course = draw_course(chance)
    schedule = draw_schedule(chance) if chance.happens(0.4) else None
    grows = chance.happens()
    b = chance.scale(0.015, 1.5)
    mu = rounded(b * (chance.between(0.3, 0.9) if grows else chance.between(1.1, 2)))
    omega = chance.scale(0.05, 2) if chance.happens() else 0.0
    at_birth = chance.pick((0, 0.3, 0.7))
    p = chance.between(0.05, 0.6)
    contacts = draw_season(chance, 0.9)
    births = draw_season(chance, 0.4)

    draft = Draft(
        title=f"{'Growing' if grows else 'Shrinking'} S{course.letters}R{', vaccinated' if schedule else ''}",
        parameters={
            "beta": rate(beta),
            **course.parameters,
            "b": rate(b),
            "mu": rate(mu),
            "omega": rate(omega),
            "at_birth": Quantity(at_birth),
            "p": Quantity(p),
            "N0": count(chance.scale(1e3, 1e7)),
            "I0": count(1),
        },
        seasons={"contacts": contacts, "births": births},
        definitions={"N": f"S + {course.total} + R", "born": "b*births*N", "force": "beta*contacts*I/N"},
        states=[
            State(
                "S",
                "0.3*N0",
                gain="(1 - at_birth)*born + omega*R",
                loss="force + mu",
                kept="1 - p" if schedule else "",
            ),
            *course.states("mu"),
            State(
                "R",
                "0.7*N0",
                gain="at_birth*born + gamma*I",
                loss="mu + omega",
                added="p*S" if schedule else "",
            ),
        ],
        schedule=schedule,
    )
    system = System(
        residents={"S/N": 1},
        flow=lambda t, share: b * births.at(t) * (1 - at_birth - share) + omega * (1 - share),
        F=lambda t, share: course.F(beta * contacts.at(t) * share[0]),
        V=lambda t, share: course.V(mu),
        seasons=(contacts, births),
        pulse=schedule and Pulse(schedule, lambda share: (1 - p) * share, lambda share: course.survival()),
    )
    return draft, system
