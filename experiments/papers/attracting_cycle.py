"""Test the conjecture of luo2017: that under Theorem 3.4 one periodic solution attracts all others.

Run from the root of the repository: python -m experiments.papers.attracting_cycle
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import jaxepi as je
from experiments.papers.drawing import OUTPUT

_SCENARIO = "luo2017/fig3"
_VARYING = ("A", "d", "c", "h", "e", "r", "b", "sigma", "alpha")
# Means are within this factor of the paper's.
_SPREAD = 3
# Deeper seasons seldom leave any weights.
_DEEPEST_SEASON = 0.5
# X, S and I each start at one of these, in every combination.
_STARTS = np.array(list(itertools.product([1e-6, 100], repeat=3)))
# Most sets settle in a short run. The rest get a long one.
_SHORT_RUN = 30
_LONG_RUN = 300
# Relative differences below this count as none. It is a thousand times the solver's tolerance.
_SAME = 1e-6
# The healthy predators are gone once their share is below this.
_GONE = 1e-12


def draws(model: je.Model, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    names = [name.removesuffix(".mean") for name in model.parameters if name.endswith(".mean")]
    while True:
        changes = {"rho0": rng.uniform()}
        for name in names:
            mean = float(model.get(f"{name}.mean")) * _SPREAD ** rng.uniform(-1, 1)
            changes[f"{name}.mean"] = mean
            changes[f"{name}.amplitude"] = mean * rng.uniform(0, _DEEPEST_SEASON)
            changes[f"{name}.phase"] = rng.uniform(0, 2 * np.pi)
        yield changes


def sets_with_verdicts(model: je.Model, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Random sets, drawn until `count` of them meet Theorem 3.4."""
    rows = []
    found = 0
    for changes in draws(model, rng):
        theorem = je.papers.attractivity(model.replace(changes))["Theorem 3.4"]
        covered = theorem.conclusion == "globally attractive"
        rows.append(changes | {"covered": covered})
        found += covered
        if found == count:
            break
    return pd.DataFrame(rows)


def fate(values: pd.Series) -> pd.Series:
    """How far a set's starts end from one another, and from where they were a period before."""
    found = _fate_after(_SHORT_RUN, values)
    unsettled = max(found.apart, found.drift) > _SAME or _GONE < found.healthy_share < _SAME
    return _fate_after(_LONG_RUN, values) if unsettled else found


def _fate_after(periods: int, values: pd.Series) -> pd.Series:
    mean, amplitude, phase = (
        values[[f"{name}.{part}" for name in _VARYING]].to_numpy(float)
        for part in ("mean", "amplitude", "phase")
    )
    rho0 = float(values["rho0"])

    def growth(logs: np.ndarray, t: float) -> np.ndarray:
        """System 1.2 in logarithms, so that a class of predators that dies out never underflows."""
        A, d, c, h, e, r, b, sigma, alpha = (mean + amplitude * np.sin(t + phase)).tolist()
        X, S, I = np.exp(logs.reshape(3, -1))
        meal = c * X / (h + X)
        shared = r - b * (S + I)
        prey = (A - meal * (S + rho0 * I)) / X - d
        healthy = shared + e * meal - sigma * I / (S + I)
        infected = shared + rho0 * e * meal + sigma * S / (S + I) - alpha
        return np.concatenate([prey, healthy, infected])

    times = 2 * np.pi * np.array([0, periods - 1, periods])
    logs = odeint(growth, np.log(_STARTS.T).ravel(), times, rtol=1e-9, atol=1e-9, mxstep=1_000_000)
    _, before, last = np.exp(logs.reshape(len(times), 3, -1))
    X, S, I = last
    # Each class of predators is measured against both, since one of them may vanish.
    sizes = np.array([X, S + I, S + I]).max(axis=1)
    return pd.Series(
        dict(
            apart=(np.ptp(last, axis=1) / sizes).max(),
            drift=(abs(last - before).max(axis=1) / sizes).max(),
            healthy_share=(S / (S + I)).max(),
        )
    )


def summary(results: pd.DataFrame) -> str:
    lines = [
        "| Theorem 3.4 | Sets | One periodic solution | Otherwise | S is gone | Greatest difference |",
        "|---|---|---|---|---|---|",
    ]
    for covered, label in ((True, "holds"), (False, "does not hold")):
        part = results[results.covered == covered]
        difference = np.maximum(part.apart, part.drift)
        one = (difference < _SAME).sum()
        gone = (part.healthy_share < _GONE).sum()
        lines.append(
            f"| {label} | {len(part)} | {one} | {len(part) - one} | {gone} | {difference.max():.0e} |"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20, help="parameter sets that meet the theorem")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder to write to")
    arguments = parser.parse_args()
    model = je.load(_SCENARIO)
    drawn = sets_with_verdicts(model, arguments.sets, np.random.default_rng(arguments.seed))
    print(f"{arguments.sets} of {len(drawn)} draws meet Theorem 3.4.", flush=True)
    # As many of the others show what the same rule finds without the theorem.
    sets = drawn.groupby("covered").head(arguments.sets)
    results = sets.join(sets.apply(fate, axis=1))
    arguments.output.mkdir(parents=True, exist_ok=True)
    results.to_csv(arguments.output / "attracting_cycle.csv", index=False)
    print(summary(results))


if __name__ == "__main__":
    main()
