"""Wildlife born on one day of the year, some of it infected by its mother, which counts as a transition.

The hosts follow a Beverton-Holt map, which has one positive fixed point.
"""

import numpy as np

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft, Quantity, State, count, rate, rate_per_head
from experiments.random_models.seasons import draw_season
from experiments.random_models.system import Pulse, System
from experiments.random_models.timing import draw_schedule


def birth_pulse(chance: Chance, beta: float) -> tuple[Draft, System]:
    schedule = draw_schedule(chance, (1,))
    by_frequency = chance.happens()
    N0 = chance.scale(100, 1e5)
    mu = chance.scale(0.1, 1.5)
    litter = rounded(np.expm1(mu) * chance.scale(1.5, 6))  # more than replaces a year's deaths
    alpha = chance.scale(0.1, 20)
    q = chance.pick((0, 0.3, 0.9))
    contacts = draw_season(chance, 0.6)
    dying = draw_season(chance, 0.4)

    draft = Draft(
        title=f"SI with a birth pulse, {'frequency-dependent' if by_frequency else 'mass action'}",
        parameters={
            "beta": rate(beta) if by_frequency else rate_per_head(beta),
            "mu": rate(mu),
            "alpha": rate(alpha),
            "litter": Quantity(litter),
            "q": Quantity(q),
            "N0": count(N0),
            "I0": count(1),
        },
        seasons={"contacts": contacts, "dying": dying},
        definitions={
            "born": "litter/(1 + (S + I)/N0)",
            "force": "beta*contacts*I/(S + I)" if by_frequency else "beta*contacts*I",
        },
        states=[
            State("S", "N0", loss="force + mu*dying", added="born*(S + (1 - q)*I)"),
            State("I", "I0", new="force*S", loss="mu*dying + alpha", added="q*born*I", infected=True),
        ],
        schedule=schedule,
    )

    def born(S: np.ndarray) -> np.ndarray:
        return litter / (1 + S / N0)

    system = System(
        residents={"S": N0},
        flow=lambda t, S: -mu * dying.at(t) * S,
        F=lambda t, S: [[beta * contacts.at(t) * (1 if by_frequency else S[0])]],
        V=lambda t, S: [[mu * dying.at(t) + alpha]],
        seasons=(contacts, dying),
        pulse=Pulse(schedule, lambda S: S * (1 + born(S)), lambda S: np.diag(1 + q * born(S))),
    )
    return draft, system
