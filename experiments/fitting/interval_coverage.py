"""How often 95% intervals hold the truth, on data that SciPy simulates from a seasonal eco-epidemic model."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import jaxepi as je

MODEL = Path(__file__).with_name("coverage.toml")
TRUTH = {"r": 2.0, "beta": 0.012, "season": 0.35, "mu": 4.0, "a": 0.03, "I0": 50.0, "k": 15.0, "sigma": 0.15}
MONTHS = np.arange(1, 97) / 12


def expected() -> np.ndarray:
    """Each month's cases, prey and predators."""
    r, beta, season, mu, a, I0, _, _ = TRUTH.values()

    def rates(t: float, y: np.ndarray) -> list[float]:
        S, I, P, _ = y
        infections = beta * (1 + season * np.cos(2 * np.pi * t)) * S * I
        return [
            r * S * (1 - (S + I) / 1000) - infections - a * S * P / 4,
            infections - mu * I - a * I * P,
            a * P * (S / 4 + I) / 5 + P * (1 - P / 40),
            infections,
        ]

    S, I, P, total = solve_ivp(
        rates, (0, MONTHS[-1]), [400, I0, 30, 0], "DOP853", MONTHS, rtol=1e-11, atol=1e-11
    ).y
    return np.array([np.diff(total, prepend=0), S + I, P])


def simulated(means: np.ndarray, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    cases, prey, predators = means
    k = TRUTH["k"]
    columns = {
        "t": MONTHS,
        "cases": random.negative_binomial(k, k / (k + cases)),
        "prey": prey * random.lognormal(0, TRUTH["sigma"], len(prey)),
        "predators": random.poisson(predators),
    }
    return pd.DataFrame(columns)


def coverage(sets: int, *, starts: int, profiles: bool = False, r0: bool = False) -> pd.DataFrame:
    """For each data set, and each method and quantity, whether the interval holds the truth."""
    model = je.load(MODEL)
    means = expected()
    truth = dict(TRUTH)
    if r0:
        truth["R0"] = float(je.threshold(model.replace(TRUTH)).r0)
    rows = []
    for seed in range(sets):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", je.JaxepiWarning)  # Every fit counts, whatever it warns of.
            fit = je.fit(model, simulated(means, seed), starts=starts, seed=seed)
            found = {"Hessian": dict(fit.intervals)}
            if r0:
                found["Hessian"]["R0"] = (fit.derived["R0"].low, fit.derived["R0"].high)
            if profiles:
                found["profile"] = fit.profile_intervals()
        rows += [
            (method, name, low <= truth[name] <= high, fit.converged)
            for method, intervals in found.items()
            for name, (low, high) in intervals.items()
        ]
    return pd.DataFrame(rows, columns=["method", "quantity", "covers", "converged"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--starts", type=int, default=4)
    parser.add_argument(
        "--profiles", action="store_true", help="check profile intervals too, which is slower"
    )
    arguments = parser.parse_args()
    table = coverage(arguments.sets, starts=arguments.starts, profiles=arguments.profiles, r0=True)
    percent = 100 * table.pivot_table("covers", "method", "quantity", sort=False)
    print(percent.to_string(float_format="{:.1f}".format))
    print(f"In all {table.covers.mean():.1%} cover, and {table.converged.mean():.1%} of the fits converged.")


if __name__ == "__main__":
    main()
