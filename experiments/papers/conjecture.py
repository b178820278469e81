"""Test the conjecture of jesus2020: that the disease dies out whenever it cannot invade.

Run from the root of the repository: python -m experiments.papers.conjecture
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from matplotlib.figure import Figure

import jaxepi as je
from experiments.papers.drawing import OUTPUT, save
from experiments.papers.long_runs import outcome
from experiments.papers.undecided_sets import EXAMPLES, Values, undecided
from jaxepi.plot.parts.style import BLUE, SKY, VERMILION

_SHORT_RUN = 200
_LONG_RUN = 3000
# Repeats fill a smaller batch up to this size, so that all runs of an example share one compilation.
_LEAST_MEMBERS = 1024


class Fates(NamedTuple):
    outcomes: np.ndarray
    last_predators: np.ndarray


def fates(model: je.Model, parameters: Values, initial: Values) -> Fates:
    """Each member's outcome. Runs that have not settled are made longer."""
    count = len(initial["I"])
    outcomes = np.full(count, "unsettled")
    last_predators = np.zeros(count)
    for end in (_SHORT_RUN, _LONG_RUN):
        members = np.flatnonzero(outcomes == "unsettled")
        if members.size == 0:
            break
        members = np.resize(members, max(len(members), _LEAST_MEMBERS))
        runs = je.ensemble(
            model,
            np.append(0, np.linspace(end / 2, end, 400)),
            parameters={name: values[members] for name, values in parameters.items()},
            initial={name: values[members] for name, values in initial.items()},
            summary=_peaks,
            rtol=1e-6,
            max_steps=200_000,
        )
        found = outcome(runs["earlier"], runs["later"])
        if end == _SHORT_RUN:
            # An outbreak can outlast a short run while its predator climbs out of a trough.
            found = np.where(found == "persists", "unsettled", found)
        outcomes[members] = found
        last_predators[members] = runs["P"]
    return Fates(outcomes=outcomes, last_predators=last_predators)


def _peaks(run: je.Run) -> dict[str, Array]:
    """After the start, the saved times cover the last two quarters of the run."""
    earlier, later = run["I"][1:].reshape(2, -1).max(axis=1)
    return {"earlier": earlier, "later": later, "P": run["P"][-1]}


def study(example: int, count: int, rng: np.random.Generator) -> pd.DataFrame:
    model = je.load(EXAMPLES[example])
    parameters, closed_forms = undecided(example, count, rng)
    x = closed_forms["x"]
    z = closed_forms["z"]
    few = fates(model, parameters, dict(S=x, I=1e-6 * x, P=z))
    many = fates(model, parameters, dict(S=x, I=x, P=0.1 * z))
    found = dict(example=example, few=few.outcomes, many=many.outcomes, last_P=many.last_predators)
    print(f"Example {example} is done.", flush=True)
    return pd.DataFrame(found | closed_forms | parameters)


def summary(results: pd.DataFrame) -> str:
    lines = [
        "| Example | Sets | Start | Dies out, as R0 < 1 predicts | Persists | Unsettled |",
        "|---|---|---|---|---|---|",
    ]
    for example, part in [*results.groupby("example"), ("all", results)]:
        for start in ("few", "many"):
            dies = (part[start] == "dies out").sum()
            persists = (part[start] == "persists").sum()
            unsettled = (part[start] == "unsettled").sum()
            counts = f"{dies} ({dies / len(part):.1%}) | {persists} | {unsettled}"
            lines.append(f"| {example} | {len(part)} | {start} infected | {counts} |")
    against = results[results.many == "persists"]
    lines += [
        "",
        f"Counterexamples whose predator is gone (P < 1e-8): {(against.last_P < 1e-8).sum()}",
        f"Counterexamples with theta above 0.8: {(against.theta > 0.8).sum()}",
    ]
    return "\n".join(lines)


def draw(results: pd.DataFrame) -> Figure:
    figure = Figure((9, 3.3), layout="constrained")
    *maps, series = figure.subplots(1, 3)
    for ax, example in zip(maps, (3, 5), strict=True):
        # More points would hide one another.
        part = results[results.example == example].head(1500)
        for fate, colour, marker in (("dies out", SKY, "."), ("persists", VERMILION, "+")):
            chosen = part[part.many == fate]
            ax.plot(chosen.r0, chosen.theta, marker, color=colour, ms=3, label=fate)
        ax.set(title=f"Example {example}, many infected", xlabel="R0", ylabel="theta")
    figure.legend(
        *maps[0].get_legend_handles_labels(), loc="outside lower left", ncols=2, frameon=False, markerscale=3
    )
    name = "jesus2020/counterexample"
    ts = np.linspace(0, 40, 801)
    runs = je.ensemble(je.load(name), ts, initial=je.papers.initial_states(name))
    for I, colour, label in zip(runs["I"], (VERMILION, BLUE), ("many", "few"), strict=True):
        series.semilogy(ts, I, color=colour, label=f"{label} infected")
    series.set(title=name, xlabel="t", ylabel="I")
    series.legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=4000, help="parameter sets for each of three examples")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder to write to")
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    results = pd.concat([study(example, arguments.sets, rng) for example in EXAMPLES], ignore_index=True)
    save(draw(results), arguments.output / "conjecture.png")
    results.to_csv(arguments.output / "conjecture.csv", index=False)
    print(summary(results))


if __name__ == "__main__":
    main()
