"""The problems, written once in a form that every peer can take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxepi as je

MODELS = Path(__file__).parents[2] / "tests" / "models"
CHECKED = 64


@dataclass(frozen=True)
class Workload:
    """`rates(maths, t, y, p, constants)` takes a sequence of states, and `maths` supplies sin and cos."""

    model: Callable[[], je.Model]
    parameter: str
    values: np.ndarray
    starts: np.ndarray
    ts: np.ndarray
    rates: Callable[..., Sequence[Any]]
    segments: Sequence[tuple[float, float, float, float]]
    """For each smooth stretch: its end, two constants, and the pulse then added to the last state."""
    floor: float = 0.0
    """The absolute tolerance, as a multiple of the relative one. It is 0 where a small state may invade."""
    per_capita: Callable[..., Sequence[Any]] | None = None
    """Where there is one, heyoka and SciPy solve for logarithms, which is quicker for them."""
    array_rates: Callable[..., Any] | None = None
    gradient: bool = False
    """Whether the result is the derivative by the parameter of the final states' sum."""

    def vector_rates(self, maths: Any, t: Any, y: Any, p: Any, constants: Any) -> Any:
        if self.array_rates is not None:
            return self.array_rates(maths, t, y, p)
        return maths.array(self.rates(maths, t, y, p, constants))


def _prey_per_capita(maths: Any, t: Any, y: Any, beta0: Any, _: Any) -> list[Any]:
    (S, I, P), season = y, maths.cos(2 * np.pi * t)
    beta, eta = beta0 * (1 + 0.7 * season), 0.7 * (1 - 0.7 * season)
    return [
        0.7 - 0.18 * S - 0.4 * P - beta * I,
        beta * S - eta * P - 0.1,
        0.8 - 0.6 * P + 0.04 * S + 0.9 * eta * I,
    ]


def _prey(maths: Any, t: Any, y: Any, beta0: Any, _: Any) -> list[Any]:
    return [y[k] * rate for k, rate in enumerate(_prey_per_capita(maths, t, y, beta0, None))]


def prey(members: int = 4096) -> Workload:
    random = np.random.default_rng(0)
    starts, values = random.uniform(0.1, 2, (members, 3)), random.uniform(0.2, 2, members)
    model, ts = (lambda: je.load(MODELS / "seasonal_prey.toml")), np.array([0, 50.0])
    return Workload(model, "beta0", values, starts, ts, _prey, [(50, 0, 0, 0)], per_capita=_prey_per_capita)


def _lake(maths: Any, t: Any, y: Any, inflow: Any, constants: Any) -> list[Any]:
    (S, I, R, C0, CE), s = y, maths.sin(np.pi / 6 * t)
    infection, harm = (constants[0] + constants[1] * s) * S * I, (1.5 + 0.3 * s) * C0
    return [
        inflow - infection - S - harm * S,
        infection - 3 * I - (2.5 + 0.5 * s) * C0 * I,
        2 * I - R - harm * R,
        (2 + 0.4 * s) * CE - harm - (1.2 + 0.25 * s) * C0,
        -(0.2 + 0.03 * s) * CE,
    ]


def lake() -> Workload:
    random = np.random.default_rng(0)
    starts = np.column_stack([random.uniform(20, 80, 4096), random.uniform(1, 20, 4096), np.zeros((4096, 3))])
    year = [(3, 0.08, 0.03, 0.5), (5, 0.04, 0.02, 0.5), (7, 0.17, 0.05, 0.5), (10, 0.08, 0.05, 0.5)]
    segments = [(12 * k + end, *rest) for k in range(5) for end, *rest in year] + [(60, 0.08, 0.03, 0)]
    model, values = (lambda: je.load(MODELS / "polluted_lake.toml")), random.uniform(80, 120, 4096)
    return Workload(model, "Lambda", values, starts, np.array([0, 60.0]), _lake, segments)


_SHARES = (0.9, 0.01, 0.01, 0.08)
_FROM_A_NEIGHBOUR = 0.1


def age_contacts(groups: int = 10) -> np.ndarray:
    ages = np.arange(groups)
    return 0.02 + 0.3 * np.exp(-np.abs(ages[:, None] - ages))


def commuting(patches: int) -> np.ndarray:
    """Four fifths of the contacts are at home, and the rest in all the other patches."""
    away = np.random.default_rng(1).uniform(0, 1, (patches, patches))
    return 0.8 * np.eye(patches) + 0.2 * away / away.sum(axis=1, keepdims=True)


class Seir(je.Model):
    """Groups with waning immunity and a yearly season, in days. Without a matrix they stand in a ring."""

    groups: int
    contact: np.ndarray | None = None
    beta: float = 0.5
    period = 365

    def initial(self) -> dict[str, Any]:
        return {name: np.full(self.groups, share) for name, share in zip("SEIR", _SHARES, strict=True)}

    def rates(self, t: Any, S: Any, E: Any, I: Any, R: Any) -> dict[str, Any]:
        slopes = _seir(jnp, t, S, E, I, R, _exposure(jnp, self.contact, I), self.beta)
        return dict(zip("SEIR", slopes, strict=True))


def _exposure(maths: Any, contact: Any, I: Any) -> Any:
    if contact is None:
        return I + _FROM_A_NEIGHBOUR * (maths.roll(I, 1) + maths.roll(I, -1))
    return contact @ I


def _seir(maths: Any, t: Any, S: Any, E: Any, I: Any, R: Any, exposure: Any, beta: Any) -> list[Any]:
    infection = beta * (1 + 0.3 * maths.cos(2 * np.pi / 365 * t)) * S * exposure
    return [R / 200 - infection, infection - E / 3, E / 3 - I / 5, I / 5 - R / 200]


def seir(groups: int, contact: np.ndarray | None, members: int) -> Workload:
    def on_arrays(maths: Any, t: Any, y: Any, beta: Any) -> Any:
        S, E, I, R = y.reshape(4, groups)
        return maths.concatenate(_seir(maths, t, S, E, I, R, _exposure(maths, contact, I), beta))

    def on_scalars(maths: Any, t: Any, y: Any, beta: Any, _: Any) -> list[Any]:
        I = y[2 * groups : 3 * groups]
        if contact is None:
            exposures = [I[k] + _FROM_A_NEIGHBOUR * (I[k - 1] + I[(k + 1) % groups]) for k in range(groups)]
        else:
            exposures = [maths.sum([float(c) * x for c, x in zip(row, I, strict=True)]) for row in contact]
        by_group = [_seir(maths, t, *y[k::groups], exposures[k], beta) for k in range(groups)]
        return [slopes[state] for state in range(4) for slopes in by_group]

    random = np.random.default_rng(0)
    return Workload(
        model=lambda: Seir(groups, contact),
        parameter="beta",
        starts=np.repeat(_SHARES, groups) * random.uniform(0.8, 1.1, (members, 4 * groups)),
        values=random.uniform(0.3, 0.8, members),
        ts=np.array([0, 730.0]),
        rates=on_scalars,
        segments=[(730, 0, 0, 0)],
        floor=1e-3,
        array_rates=on_arrays,
    )


WORKLOADS: dict[str, Callable[[], Workload]] = {
    "seasonal prey": prey,
    "pulsed lake": lake,
    "200 saved times": lambda: replace(prey(), ts=np.linspace(0, 50, 200)),
    "40-state SEIR": lambda: seir(10, age_contacts(), members=2048),
    "dense patches": lambda: seir(40, commuting(40), members=1024),
    "100 dense patches": lambda: seir(100, commuting(100), members=256),
    "1,000 states": lambda: seir(250, None, members=256),
    "gradients": lambda: replace(prey(), gradient=True),
}
