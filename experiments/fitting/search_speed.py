"""The lynx-hare search from 32 random starts: how often it succeeds, and its time against SciPy's.

Run it on an idle machine: python experiments/fitting/search_speed.py [DATA]
"""

import argparse
import time
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import jaxepi as je
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.search.multistart import search_from

EXAMPLES = files("jaxepi.examples")
STARTS = 32
# A start has reached the optimum if its cost is this close.
REACHED = 1e-3
# Finite, since SciPy takes differences of it.
COST_OF_FAILURE = 1e10


def pelts(path: str | None) -> pd.DataFrame:
    table = pd.read_csv(path or str(EXAMPLES / "lynx_hare.csv"), comment="#", skipinitialspace=True)
    table.columns = table.columns.str.lower()
    if path is None:
        table.loc[table.year == 1920, "lynx"] = 8.6  # as in the copy whose optimum is 122.926
    return table


def scipy_cost(log_x: np.ndarray, t: np.ndarray, logs: np.ndarray) -> float:
    """To favour SciPy: in logarithms, where no start is stiff, and at the search's rough tolerance."""
    alpha, beta, gamma, delta, _, _, *sigma = np.exp(log_x)

    def rates(_: float, y: np.ndarray) -> list[float]:
        hare, lynx = np.exp(y)
        return [alpha - beta * lynx, delta * hare - gamma]

    with np.errstate(all="ignore"):
        run = solve_ivp(rates, (0, t[-1]), log_x[4:6], "DOP853", t, rtol=1e-6, atol=1e-6)
    if not run.success:
        return COST_OF_FAILURE
    return float(
        np.sum(0.5 * ((logs - run.y.T) / sigma) ** 2 + np.log(sigma) + logs + 0.5 * np.log(2 * np.pi))
    )


def time_fit(model: je.Model, table: pd.DataFrame) -> je.Fit:
    began = time.perf_counter()
    je.fit(model, table, starts=STARTS)
    first = time.perf_counter() - began
    began = time.perf_counter()
    fit = je.fit(model, table, starts=STARTS)
    again = time.perf_counter() - began
    print(
        f"je.fit: {first:.2f} s at first and {again:.2f} s again, "
        f"so {first - again:.1f} s to import and compile"
    )
    return fit


def time_searches(problem: Problem, best: float, seeds: int) -> float:
    """Return seed 0's seconds. je.fit would start once from the model's own values; here all are random."""
    seconds = []
    reached = []
    for seed in range(seeds):
        starts = problem.space.draw(np.random.default_rng(seed), STARTS)
        began = time.perf_counter()
        ends = search_from(problem, starts)
        seconds.append(time.perf_counter() - began)
        reached.append(int(np.sum(ends.cost < best + REACHED)))
    print(
        f"{np.count_nonzero(reached)} of {len(reached)} seeds reach {best:.3f}, "
        f"with {min(reached)} to {max(reached)} starts each"
    )
    print(
        f"jaxepi: {seconds[0]:.2f} s for seed 0 ({reached[0]} starts reach it); "
        f"median {np.median(seconds):.2f} s",
        flush=True,
    )
    return seconds[0]


def time_scipy(problem: Problem, table: pd.DataFrame, best: float, ours: float, allowed: float) -> None:
    """From seed 0's starts, which took jaxepi `ours` seconds. None is begun after `allowed` seconds."""
    space = problem.space
    starts = np.log(space.values(space.draw(np.random.default_rng(0), STARTS)))
    bounds = np.log([space.low, space.high]).T
    t = table.year.to_numpy(float) - 1900
    logs = np.log(table[["hare", "lynx"]].to_numpy())
    costs = []
    began = time.perf_counter()
    for start in starts:
        if time.perf_counter() - began < allowed:
            costs.append(minimize(scipy_cost, start, (t, logs), "L-BFGS-B", bounds=bounds).fun)
    spent = time.perf_counter() - began
    print(
        f"SciPy, one core: {spent:.1f} s for {len(costs)} of seed 0's {STARTS} starts "
        f"({np.sum(np.array(costs) < best + REACHED)} reach it), "
        f"which is {spent / ours:.0f} times jaxepi's whole search"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="the pelt counts; by default the packaged ones")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--scipy-seconds", type=float, default=np.inf, help="begin no SciPy start after this")
    arguments = parser.parse_args()
    table = pelts(arguments.data)
    fit = time_fit(je.load(str(EXAMPLES / "lynx_hare.toml")), table)
    best = fit.negative_log_likelihood
    ours = time_searches(fit._problem, best, arguments.seeds)
    time_scipy(fit._problem, table, best, ours, arguments.scipy_seconds)


if __name__ == "__main__":
    main()
