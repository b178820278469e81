"""Test the conjecture of luo2017: that under Theorem 3.4 one periodic solution attracts all others.

Run from the root of the repository: python -m experiments.papers.attracting_cycle
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

import jaxepi as je
from experiments.papers.drawing import OUTPUT

_SCENARIO = "luo2017/fig3"
# Means are within this factor of the paper's.
_SPREAD = 3
# Deeper seasons seldom leave any weights.
_DEEPEST_SEASON = 0.5
# X, S and I each start at one of these, in every combination.
_STARTS = np.array(list(itertools.product([1e-6, 100], repeat=3)))
# In periods. Most sets settle in the first run, and only the rest get the next.
_RUNS = (30, 300)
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


def fates(model: je.Model, sets: pd.DataFrame) -> pd.DataFrame:
    """How far each set's starts end from one another, and from where they were a period before."""
    found = _fates_after(_RUNS[0], model, sets)
    for periods in _RUNS[1:]:
        is_unsettled = (found.difference > _SAME) | found.healthy_share.between(_GONE, _SAME)
        if is_unsettled.any():
            found.loc[is_unsettled] = _fates_after(periods, model, sets[is_unsettled])
    return found


def _fates_after(periods: int, model: je.Model, sets: pd.DataFrame) -> pd.DataFrame:
    runs = je.ensemble(
        model,
        2 * np.pi * np.array([0, periods - 1, periods]),
        parameters={name: np.repeat(values.to_numpy(), len(_STARTS)) for name, values in sets.items()},
        initial=dict(zip(model.states, np.tile(_STARTS.T, len(sets)), strict=True)),
        summary=_last_two,
    )
    # The axes are states, sets and starts.
    before, last = (np.reshape(runs[name].T, (3, len(sets), -1)) for name in ("before", "last"))
    X, S, I = last
    # Each class of predators is measured against both, since one of them may vanish.
    predators = np.maximum(S + I, _GONE)
    sizes = np.array([X, predators, predators]).max(axis=-1)
    apart = np.ptp(last, axis=-1) / sizes
    drift = abs(last - before).max(axis=-1) / sizes
    found = dict(
        difference=np.maximum(apart, drift).max(axis=0),
        healthy_share=(S / predators).max(axis=-1),
        periods=periods,
    )
    return pd.DataFrame(found, index=sets.index)


def _last_two(run: je.Run) -> dict[str, Array]:
    states = jnp.stack([run[name] for name in run])
    return {"before": states[:, -2], "last": states[:, -1]}


def summary(results: pd.DataFrame) -> str:
    lines = [
        "| Theorem 3.4 | Sets | One periodic solution | Otherwise | S is gone | Greatest difference |",
        "|---|---|---|---|---|---|",
    ]
    for covered, label in ((True, "holds"), (False, "does not hold")):
        part = results[results.covered == covered]
        one = (part.difference < _SAME).sum()
        gone = (part.healthy_share < _GONE).sum()
        lines.append(
            f"| {label} | {len(part)} | {one} | {len(part) - one} | {gone} | {part.difference.max():.0e} |"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=300, help="parameter sets that meet the theorem")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder to write to")
    arguments = parser.parse_args()
    model = je.load(_SCENARIO)
    drawn = sets_with_verdicts(model, arguments.sets, np.random.default_rng(arguments.seed))
    print(f"{arguments.sets} of {len(drawn)} draws meet Theorem 3.4.", flush=True)
    # As many of the others show what the same rule finds without the theorem.
    sets = drawn.groupby("covered").head(arguments.sets)
    results = sets.join(fates(model, sets.drop(columns="covered")))
    arguments.output.mkdir(parents=True, exist_ok=True)
    results.to_csv(arguments.output / "attracting_cycle.csv", index=False)
    print(summary(results))


if __name__ == "__main__":
    main()
