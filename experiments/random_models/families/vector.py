"""Hosts and a seasonal vector, which emerges at a given rate or from its own larvae, and may be sprayed.

The vector's equations are cooperative and concave, so it has at most one positive orbit.
"""

import numpy as np

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft, Quantity, State, count, rate
from experiments.random_models.seasons import draw_season, sinusoid
from experiments.random_models.system import Pulse, Rows, System
from experiments.random_models.timing import draw_schedule


def vector(chance: Chance, beta: float) -> tuple[Draft, System]:
    has_larvae = chance.happens()
    schedule = draw_schedule(chance) if chance.happens(0.4) else None
    N0 = chance.scale(1e3, 1e6)
    K = rounded(N0 * chance.scale(0.5, 20))
    mu = chance.scale(0.0125, 0.5)
    gamma = chance.scale(2, 70)
    nu = chance.scale(6, 40)
    sigma = chance.scale(20, 60)
    eggs = chance.scale(60, 300)
    maturing = chance.scale(5, 25)
    c = chance.between(0.2, 1)
    p = chance.between(0.2, 0.9)
    breeding = draw_season(chance)
    biting = draw_season(chance, 0.5)
    dying = sinusoid(chance)

    sprayed = "1 - p" if schedule else ""
    emergence = "maturing*L" if has_larvae else "nu*K*breeding"
    states = [
        State("Sh", "N0 - I0", gain="mu*N0", loss="on_hosts + mu"),
        State("Ih", "I0", new="on_hosts*Sh", loss="gamma + mu", infected=True),
        State("Rh", gain="gamma*Ih", loss="mu"),
        State("Sv", "M0", gain=emergence, loss="on_vectors + death", kept=sprayed),
        State("Ev", new="on_vectors*Sv", loss="sigma + death", kept=sprayed, infected=True),
        State("Iv", gain="sigma*Ev", loss="death", kept=sprayed, infected=True),
    ]
    if has_larvae:
        states.append(State("L", gain="eggs*breeding*(Sv + Ev + Iv)", loss="maturing*(1 + L/K)"))
    draft = Draft(
        title=f"Host and vector{' with larvae' if has_larvae else ''}{', sprayed' if schedule else ''}",
        parameters={
            "beta": rate(beta),
            "c": Quantity(c),
            "gamma": rate(gamma),
            "mu": rate(mu),
            "sigma": rate(sigma),
            "nu": rate(nu),
            "eggs": rate(eggs),
            "maturing": rate(maturing),
            "p": Quantity(p),
            "K": count(K),
            "N0": count(N0),
            "M0": count(K),
            "I0": count(1),
        },
        seasons={"breeding": breeding, "biting": biting, "dying": dying},
        definitions={
            "N": "Sh + Ih + Rh",
            "death": "0.5*nu*(1 + dying)",
            "on_hosts": "beta*biting*Iv/N",
            "on_vectors": "c*beta*biting*Ih/N",
        },
        states=states,
        schedule=schedule,
        seeds=("I0", "M0"),
    )

    def death(t: np.ndarray) -> np.ndarray:
        return nu * (1 + dying.at(t)) / 2

    def flow(t: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        if not has_larvae:
            return [nu * K * breeding.at(t) - death(t) * x[0]]
        adults, larvae = x
        return [
            maturing * larvae - death(t) * adults,
            eggs * breeding.at(t) * adults - maturing * larvae * (1 + larvae / K),
        ]

    def F(t: np.ndarray, x: np.ndarray) -> Rows:
        bites = beta * biting.at(t)
        return [[0, 0, bites], [c * bites * x[0] / N0, 0, 0], [0, 0, 0]]

    def V(t: np.ndarray, x: np.ndarray) -> Rows:
        return [[gamma + mu, 0, 0], [0, sigma + death(t), 0], [0, -sigma, death(t)]]

    pulse = schedule and Pulse(
        schedule, lambda x: [(1 - p) * x[0], *x[1:]], lambda x: np.diag([1, 1 - p, 1 - p])
    )
    residents = {"Sv": K, "L": K} if has_larvae else {"Sv": K}
    return draft, System(residents, flow, F, V, (breeding, biting, dying), pulse)
