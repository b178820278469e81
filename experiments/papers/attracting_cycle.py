"""Test the conjecture of luo2017: that under Theorem 3.4 one periodic solution attracts all others.

Run from the root of the repository: python -m experiments.papers.attracting_cycle
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxepi as je
from experiments.papers.drawing import OUTPUT

_SCENARIO = "luo2017/fig3"
# Means are within this factor of the paper's.
_SPREAD = 3
# Deeper seasons seldom leave any weights.
_DEEPEST_SEASON = 0.5
# X, S and I each start at one of these, in every combination.
_STARTS = np.array(list(itertools.product([1e-6, 100], repeat=3)))
# Most sets settle in a short run. The rest get a long one.
_SHORT_RUN = 30
_LONG_RUN = 300
# Relative differences below this count as none. It is a hundred times the solver's tolerance.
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


def fates(model: je.Model, parameters: pd.DataFrame) -> pd.DataFrame:
    found = _fates_after(_SHORT_RUN, model, parameters)
    vanishing = found.healthy_share.between(_GONE, _SAME)
    unsettled = (found.apart > _SAME) | (found.drift > _SAME) | vanishing
    if unsettled.any():
        found.update(_fates_after(_LONG_RUN, model, parameters.loc[unsettled]))
    return found


def _fates_after(periods: int, model: je.Model, parameters: pd.DataFrame) -> pd.DataFrame:
    """For each set, how far its starts end from one another, and from where they were a period before."""
    runs = je.ensemble(
        model,
        float(model.period) * np.array([0, periods - 1, periods]),
        parameters={name: np.repeat(parameters[name].to_numpy(), len(_STARTS)) for name in parameters},
        initial=dict(zip(model.states, np.tile(_STARTS, (len(parameters), 1)).T, strict=True)),
        max_steps=1_000_000,
    )
    # The axes are sets, starts and times.
    X, S, I = (np.asarray(runs[name]).reshape(len(parameters), len(_STARTS), -1) for name in model.states)
    # Each class of predators is measured against both, since one of them may vanish.
    states = np.stack([X, S, I])
    sizes = np.stack([X, S + I, S + I])[..., -1].max(axis=-1)
    return pd.DataFrame(
        dict(
            apart=(np.ptp(states[..., -1], axis=-1) / sizes).max(axis=0),
            drift=(abs(states[..., -1] - states[..., -2]).max(axis=-1) / sizes).max(axis=0),
            healthy_share=(S / (S + I))[..., -1].max(axis=-1),
        ),
        index=parameters.index,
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
    parser.add_argument("--sets", type=int, default=200, help="parameter sets that meet the theorem")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder to write to")
    arguments = parser.parse_args()
    model = je.load(_SCENARIO)
    drawn = sets_with_verdicts(model, arguments.sets, np.random.default_rng(arguments.seed))
    print(f"{arguments.sets} of {len(drawn)} draws meet Theorem 3.4.", flush=True)
    # As many of the others show what the same rule finds without the theorem.
    sets = drawn.groupby("covered").head(arguments.sets)
    with warnings.catch_warnings():
        # Where the healthy die out, they fall below the smallest float.
        warnings.filterwarnings("ignore", ".*S is exactly zero", je.JaxepiWarning)
        results = sets.join(fates(model, sets.drop(columns="covered")))
    arguments.output.mkdir(parents=True, exist_ok=True)
    results.to_csv(arguments.output / "attracting_cycle.csv", index=False)
    print(summary(results))


if __name__ == "__main__":
    main()
