"""SIS in two or three patches, each with its own season, whose hosts migrate in a ring.

Without the disease the equations are linear and decaying, so the orbit is unique.
"""

import numpy as np

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.draft import Draft, Quantity, State, count, rate, rate_per_head
from experiments.random_models.seasons import draw_season
from experiments.random_models.system import Pulse, Rows, System
from experiments.random_models.timing import draw_schedule


def patches(chance: Chance, beta: float) -> tuple[Draft, System]:
    places = range(chance.pick((2, 3)))
    schedule = draw_schedule(chance) if chance.happens(0.4) else None
    N0 = chance.scale(100, 1e6)
    mu = chance.scale(0.05, 2)
    m = chance.scale(0.01, 10)
    p = chance.between(0.1, 0.8)
    sizes = [chance.scale(0.1, 3) for _ in places]
    usual_recovery = chance.scale(1, 40)
    recovery = [rounded(usual_recovery * chance.scale(0.5, 2)) for _ in places]
    contacts = [draw_season(chance, 0.8) for _ in places]
    travel = draw_season(chance, 0.4)
    upstream = [(k - 1) % len(places) for k in places]

    def states_of(k: int) -> list[State]:
        culled = "1 - p" if schedule and k == 0 else ""
        susceptible = State(
            f"S{k + 1}",
            "N0",
            gain=f"{sizes[k]}*mu*N0 + gamma{k + 1}*I{k + 1} + moving*S{upstream[k] + 1}",
            loss=f"force{k + 1} + mu + moving",
            kept=culled,
        )
        infected = State(
            f"I{k + 1}",
            "I0" if k == 0 else "0",
            new=f"force{k + 1}*S{k + 1}",
            gain=f"moving*I{upstream[k] + 1}",
            loss=f"gamma{k + 1} + mu + moving",
            kept=culled,
            infected=True,
        )
        return [susceptible, infected]

    forces = {f"force{k + 1}": f"beta*contacts{k + 1}*I{k + 1}" for k in places}
    draft = Draft(
        title=f"SIS in {len(places)} patches{', the first culled' if schedule else ''}",
        parameters={
            "beta": rate_per_head(beta),
            **{f"gamma{k + 1}": rate(recovery[k]) for k in places},
            "mu": rate(mu),
            "m": rate(m),
            "p": Quantity(p),
            "N0": count(N0),
            "I0": count(1),
        },
        seasons={f"contacts{k + 1}": contacts[k] for k in places} | {"travel": travel},
        definitions={"moving": "m*travel"} | forces,
        states=[state for k in places for state in states_of(k)],
        schedule=schedule,
    )

    def flow(t: np.ndarray, S: np.ndarray) -> list[np.ndarray]:
        moving = m * travel.at(t)
        return [mu * (sizes[k] * N0 - S[k]) + moving * (S[upstream[k]] - S[k]) for k in places]

    def F(t: np.ndarray, S: np.ndarray) -> Rows:
        return [[beta * contacts[k].at(t) * S[k] if j == k else 0 for j in places] for k in places]

    def V(t: np.ndarray, S: np.ndarray) -> Rows:
        moving = m * travel.at(t)
        exits = [recovery[k] + mu + moving for k in places]
        return [[exits[k] * (j == k) - moving * (j == upstream[k]) for j in places] for k in places]

    cull = np.diag([1 - p if k == 0 else 1 for k in places])
    pulse = schedule and Pulse(schedule, lambda S: cull @ S, lambda S: cull)
    return draft, System({f"S{k + 1}": N0 for k in places}, flow, F, V, (*contacts, travel), pulse)
