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
from jaxepi.fitting.search.multistart import search_from

EXAMPLES, STARTS = files("jaxepi.examples"), 32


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
        return 1e10
    return float(
        np.sum(0.5 * ((logs - run.y.T) / sigma) ** 2 + np.log(sigma) + logs + 0.5 * np.log(2 * np.pi))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="the pelt counts; by default the packaged ones")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--scipy-seconds", type=float, default=np.inf, help="begin no SciPy start after this")
    arguments = parser.parse_args()
    model, table = je.load(str(EXAMPLES / "lynx_hare.toml")), pelts(arguments.data)

    times = []
    for _ in range(2):
        began = time.perf_counter()
        fit = je.fit(model, table, starts=STARTS)
        times.append(time.perf_counter() - began)
    print(
        f"je.fit: {times[0]:.2f} s at first and {times[1]:.2f} s again, "
        f"so {times[0] - times[1]:.1f} s to import and compile"
    )

    # je.fit would make the model's own values one of the starts. Here all are random.
    problem, best, seconds, reached = fit._problem, fit.negative_log_likelihood, [], []
    for seed in range(arguments.seeds):
        starts, began = problem.space.draw(np.random.default_rng(seed), STARTS), time.perf_counter()
        reached.append(int(np.sum(search_from(problem, starts).cost < best + 1e-3)))
        seconds.append(time.perf_counter() - began)
    print(
        f"{np.count_nonzero(reached)} of {len(reached)} seeds reach {best:.3f}, "
        f"with {min(reached)} to {max(reached)} starts each"
    )
    print(
        f"jaxepi: {seconds[0]:.2f} s for seed 0 ({reached[0]} starts reach it); "
        f"median {np.median(seconds):.2f} s",
        flush=True,
    )

    space, costs, began = problem.space, [], time.perf_counter()
    data = table.year.to_numpy(float) - 1900, np.log(table[["hare", "lynx"]].to_numpy())
    for start in np.log(space.values(space.draw(np.random.default_rng(0), STARTS))):
        if time.perf_counter() - began < arguments.scipy_seconds:
            costs.append(
                minimize(scipy_cost, start, data, "L-BFGS-B", bounds=np.log([space.low, space.high]).T).fun
            )
    spent = time.perf_counter() - began
    print(
        f"SciPy, one core: {spent:.1f} s for {len(costs)} of seed 0's {STARTS} starts "
        f"({np.sum(np.array(costs) < best + 1e-3)} reach it), "
        f"which is {spent / seconds[0]:.0f} times jaxepi's whole search"
    )


if __name__ == "__main__":
    main()
