"""Stiff ensembles, beside diffrax's Kvaerno5 under `vmap` and a loop over SciPy's LSODA."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from scipy.integrate import odeint

import jaxepi as je
from experiments.speed.contenders import Run
from experiments.speed.measure import TARGET, median_seconds, timed
from experiments.speed.workloads import MODELS
from jaxepi.solve.stiffness import StiffnessNotice

_MEMBERS, _VMAP_MEMBERS, _CHECKED = 1024, 256, 16
_LADDER = 10 ** -np.arange(2, 12.1, 0.5)


class Workload(NamedTuple):
    file: str
    parameter: str
    rates: Callable[[Array | np.ndarray, ArrayLike], Sequence[ArrayLike]]
    length: float
    floor: float
    """The absolute tolerance as a multiple of the relative one: about the smallest state that matters."""
    doses: int = 1
    """How many times `length` is run. Before each, `dose` is added to the last state."""
    dose: float = 0.0

    def model(self) -> je.Model:
        return je.load(MODELS / "stiff" / self.file)

    def values(self) -> np.ndarray:
        return float(self.model().get(self.parameter)) * np.random.default_rng(0).uniform(0.5, 2, _MEMBERS)

    def start(self) -> np.ndarray:
        return np.array(list(self.model().initial_state.values()))


def _robertson(state: Array | np.ndarray, a: ArrayLike) -> list[ArrayLike]:
    x, y, z = state
    return [-a * x + 1e4 * y * z, a * x - 1e4 * y * z - 3e7 * y**2, 3e7 * y**2]


def _hires(state: Array | np.ndarray, k: ArrayLike) -> list[ArrayLike]:
    y1, y2, y3, y4, y5, y6, y7, y8 = state
    binding = k * y6 * y8
    return [
        -1.71 * y1 + 0.43 * y2 + 8.32 * y3 + 0.0007,
        1.71 * y1 - 8.75 * y2,
        -10.03 * y3 + 0.43 * y4 + 0.035 * y5,
        8.32 * y2 + 1.71 * y3 - 1.12 * y4,
        -1.745 * y5 + 0.43 * y6 + 0.43 * y7,
        -binding + 0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7,
        binding - 1.81 * y7,
        -binding + 1.81 * y7,
    ]


def _within_host(state: Array | np.ndarray, k: ArrayLike) -> list[ArrayLike]:
    T, I, V, C = state
    infection = k * V * T / (1 + C)
    return [0.1 * (1e6 - T) - infection, infection - 0.7 * I, 1e5 * (I - V), -2 * C]


WORKLOADS = {
    "Robertson": Workload("robertson.toml", "a", _robertson, length=1e5, floor=1e-7),
    "HIRES": Workload("hires.toml", "k", _hires, length=321.8122, floor=1e-4),
    "within-host": Workload("within_host.toml", "k", _within_host, length=1, floor=0.1, doses=28, dose=2),
}


def jaxepi_ensemble(work: Workload, solver: Literal["stiff"] | None) -> Run:
    solve = functools.partial(
        je.ensemble, work.model(), [0, work.length * work.doses], parameters={work.parameter: work.values()}
    )

    def run(rtol: float) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StiffnessNotice)
            runs = solve(solver=solver, rtol=rtol, atol=work.floor * rtol)
        return np.column_stack([runs[name][:, -1] for name in runs])

    return run


def kvaerno5_vmap(work: Workload) -> Run:
    import diffrax

    term = diffrax.ODETerm(lambda t, y, p: jnp.array(work.rates(y, p)))
    start, values = jnp.asarray(work.start()), work.values()[:_VMAP_MEMBERS]

    def member(p: Array, rtol: Array) -> Array:
        control = diffrax.PIDController(rtol, work.floor * rtol)

        def after_a_dose(_: Array, y: Array) -> Array:
            y = y.at[-1].add(work.dose)
            options = {"stepsize_controller": control, "max_steps": 100_000, "throw": False}
            return diffrax.diffeqsolve(term, diffrax.Kvaerno5(), 0, work.length, None, y, p, **options).ys[-1]

        return jax.lax.fori_loop(0, work.doses, after_a_dose, start)

    batch = jax.jit(jax.vmap(member, (0, None)))
    return lambda rtol: np.asarray(batch(values, rtol))


def lsoda_loop(work: Workload) -> Run:
    """By `odeint`, whose loop is compiled, on one core."""
    start, values = work.start(), work.values()[:_CHECKED]

    def member(p: float, rtol: float) -> np.ndarray:
        y = start
        for _ in range(work.doses):
            y = np.append(y[:-1], y[-1] + work.dose)
            options = {"rtol": rtol, "atol": work.floor * rtol, "mxstep": 100_000}
            y = odeint(lambda y, _: work.rates(y, p), y, [0, work.length], **options)[-1]
        return y

    return lambda rtol: np.array([member(p, rtol) for p in values])


CONTENDERS: dict[str, Callable[[Workload], Run]] = {
    'jaxepi, solver="stiff"': functools.partial(jaxepi_ensemble, solver="stiff"),
    "jaxepi, by default": functools.partial(jaxepi_ensemble, solver=None),
    "Kvaerno5, vmap": kvaerno5_vmap,
    "LSODA loop": lsoda_loop,
}


def _cost(run: Run, truth: np.ndarray) -> dict[str, float]:
    """At the loosest tolerance at which every state of the first members is within the target, relatively."""
    for rtol in map(float, _LADDER):
        result = run(rtol)
        error = np.abs(result[:_CHECKED] / truth - 1).max()
        if error <= TARGET:
            seconds = median_seconds(functools.partial(run, rtol))
            return {"microseconds": round(1e6 * seconds / len(result)), "rtol": rtol, "error": float(error)}
    raise RuntimeError("No tolerance meets the target.")


def compare() -> dict[str, dict[str, dict[str, float]]]:
    results = {}
    for name, work in WORKLOADS.items():
        truth = lsoda_loop(work)(1e-13)
        results[name] = {}
        for contender, prepare in CONTENDERS.items():
            run = prepare(work)
            _, first = timed(functools.partial(run, float(_LADDER[0])))
            results[name][contender] = _cost(run, truth) | {"first call, seconds": round(first, 1)}
    return results
