"""A disease caught from hosts and from water, which rain fills and a pulse may disinfect.

Shedding is a transition. The pathogen multiplies in the water more slowly than it decays, so R0 is finite.
"""

import numpy as np

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft, Quantity, State, count, rate
from experiments.random_models.seasons import draw_season
from experiments.random_models.system import Pulse, Rows, System
from experiments.random_models.timing import draw_schedule


def reservoir(chance: Chance, beta: float) -> tuple[Draft, System]:
    schedule = draw_schedule(chance) if chance.happens(0.4) else None
    N0 = chance.scale(1e3, 1e6)
    mu = chance.scale(0.0125, 0.5)
    omega = chance.scale(0.1, 2)
    gamma = chance.scale(5, 100)
    decay = chance.scale(1, 100)
    r = rounded(decay * chance.pick((0, 0.3, 0.8)))
    shedding = chance.scale(10, 1e7)
    half_dose = rounded(N0 * shedding / decay * chance.scale(0.1, 10))
    direct = chance.pick((0, 0.1, 1))
    drainage = chance.scale(2, 24)
    p = chance.between(0.3, 0.99)
    exposure = draw_season(chance, 0.7)
    rain = draw_season(chance)

    draft = Draft(
        title=f"SIRS with a reservoir{', disinfected' if schedule else ''}",
        parameters={
            "beta": rate(beta),
            "direct": Quantity(direct),
            "gamma": rate(gamma),
            "mu": rate(mu),
            "omega": rate(omega),
            "shedding": rate(shedding),
            "decay": rate(decay),
            "r": rate(r),
            "drainage": rate(drainage),
            "p": Quantity(p),
            "half_dose": count(half_dose),
            "N0": count(N0),
            "I0": count(1),
        },
        seasons={"exposure": exposure, "rain": rain},
        definitions={"force": "beta*(exposure*B/(half_dose*W + B) + direct*I/N0)"},
        states=[
            State("S", "N0 - I0", gain="mu*N0 + omega*R", loss="force + mu"),
            State("I", "I0", new="force*S", loss="gamma + mu", infected=True),
            State("R", gain="gamma*I", loss="mu + omega"),
            State("W", "1", gain="drainage*(0.2 + rain)", loss="drainage"),
            State(
                "B",
                gain="shedding*I + r*B",
                loss="decay + r*B/half_dose",
                kept="1 - p" if schedule else "",
                infected=True,
            ),
        ],
        schedule=schedule,
    )

    def F(t: np.ndarray, x: np.ndarray) -> Rows:
        return [[beta * direct, beta * exposure.at(t) * N0 / (half_dose * x[0])], [0, 0]]

    system = System(
        residents={"W": 1},
        flow=lambda t, x: [drainage * (0.2 + rain.at(t) - x[0])],
        F=F,
        V=lambda t, x: [[gamma + mu, 0], [-shedding, decay - r]],
        seasons=(exposure, rain),
        pulse=schedule and Pulse(schedule, lambda x: x, lambda x: np.diag([1, 1 - p])),
    )
    return draft, system
