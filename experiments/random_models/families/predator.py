"""A disease of logistic prey, whose predator prefers the sick, may be culled, and may die out.

The two species limit themselves more than they affect each other. A weighted distance between the logarithms
of any two positive solutions then shrinks, so the attractor is unique.
"""

import numpy as np

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft, Quantity, State, count, rate, rate_per_head
from experiments.random_models.seasons import draw_season
from experiments.random_models.system import Pulse, System
from experiments.random_models.timing import draw_schedule


def predator(chance: Chance, beta: float) -> tuple[Draft, System]:
    schedule = draw_schedule(chance, (0.5, 1, 2)) if chance.happens(0.4) else None
    N0 = chance.scale(100, 1e5)
    r = chance.scale(0.5, 5)
    mu = chance.scale(0.2, 2)
    alpha = chance.scale(0.5, 30)
    e = chance.between(0.05, 0.4)
    d = chance.scale(0.2, 2)
    food_over_need = chance.scale(0.4, 5)  # below 1 the predator dies out
    a = rounded(food_over_need * d / (e * N0))
    self_limitation = chance.between(1.1, 3)  # above 1 for a unique attractor
    crowding = rounded(self_limitation * e * a**2 * N0 / r)
    preference = chance.between(1, 5)
    p = chance.between(0.1, 0.6)
    births = draw_season(chance)
    contacts = draw_season(chance, 0.6)
    predators = rounded(d / crowding)

    draft = Draft(
        title=f"Prey disease, predator's food {food_over_need} of its need{', culled' if schedule else ''}",
        parameters={
            "beta": rate_per_head(beta),
            "r": rate(r),
            "mu": rate(mu),
            "alpha": rate(alpha),
            "a": rate_per_head(a),
            "preference": Quantity(preference),
            "e": Quantity(e),
            "d": rate(d),
            "crowding": rate_per_head(crowding),
            "p": Quantity(p),
            "N0": count(N0),
            "P0": count(predators),
            "I0": count(1),
        },
        seasons={"births": births, "contacts": contacts},
        definitions={"force": "beta*contacts*I", "death": "mu + r*(S + I)/N0"},
        states=[
            State("S", "0.5*N0", gain="(r + mu)*births*S", loss="force + death + a*P"),
            State("I", "I0", new="force*S", loss="death + alpha + preference*a*P", infected=True),
            State(
                "P",
                "P0",
                gain="e*a*(S + preference*I)*P",
                loss="d + crowding*P",
                kept="1 - p" if schedule else "",
            ),
        ],
        schedule=schedule,
        seeds=("I0", "P0"),
    )

    def flow(t: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        S, P = x
        return [
            S * ((r + mu) * births.at(t) - mu - r * S / N0 - a * P),
            P * (e * a * S - d - crowding * P),
        ]

    system = System(
        residents={"S": N0, "P": predators},
        flow=flow,
        F=lambda t, x: [[beta * contacts.at(t) * x[0]]],
        V=lambda t, x: [[mu + r * x[0] / N0 + alpha + preference * a * x[1]]],
        seasons=(births, contacts),
        pulse=schedule and Pulse(schedule, lambda x: [x[0], (1 - p) * x[1]], lambda x: np.eye(1)),
    )
    return draft, system
