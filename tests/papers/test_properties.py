"""On random parameters, "extinct" and "permanent" agree with SciPy's long runs and with the exact threshold.

Each draw is moved to just inside a criterion, where a slip in it would show. JAXEPI_TEST_DRAWS multiplies
the number of draws.
"""

import itertools
import os
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from papers import scipy_runs

import jaxepi as je
from jaxepi.papers import criteria

MORE_DRAWS = int(os.environ.get("JAXEPI_TEST_DRAWS", "1"))
# A ratio is aimed this far beyond 1. Any nearer, a run would not show its fate.
MARGINS = (1.04, 1.3)
# Over a quarter of a run, a change in log I below this may be the end of a transient.
STEADY = 0.02
# Above this the infected count as present. A chaotic attractor has troughs near 1e-8.
PRESENT = np.log(1e-12)
# A large outbreak can crash its hosts for a thousand periods, so a run goes on by these multiples.
LENGTHS = (1, 2, 8, 32)


class Case(NamedTuple):
    scenario: str
    system: Callable
    lever: str
    """The coefficient that moves the ratios, and the power with which it does, roughly."""
    power: float = 1
    changes: tuple = ()
    spread: float = 2.5
    periods: int = 40
    draws: int = 4
    with_threshold: bool = False
    """`je.threshold` is asked once for each paper, as it must be compiled for each system."""
    claims: tuple = ("extinct", "permanent")


# Longer seasons than the paper's bite harder, and take fewer steps.
SLOW = (("period", 6), ("beta.period", 6), ("eta.period", 6))
# Hypothesis 2.6 needs weak predation on the healthy.
WEAK = (("c1.mean", 3e-4), ("w2.mean", 2), ("c3.mean", 1), ("e.mean", 0.7), ("f.mean", 0.3))
CASES = {
    "luo2017": Case(
        "luo2017/fig1",
        scipy_runs.luo2017,
        "sigma",
        0.1,
        (("sigma.mean", 0.1),),
        1.6,
        draws=6,
        with_threshold=True,
    ),
    "fan2016": Case("fan2016/fig1", scipy_runs.fan2016, "beta", changes=WEAK, with_threshold=True),
    "fan2016 1.1": Case("fan2016/fig4-no-predator", scipy_runs.fan2016_no_predator, "beta", changes=WEAK[3:]),
    "fan2016 4.1": Case("fan2016/fig9-linear", scipy_runs.fan2016_linear, "beta", claims=("extinct",)),
    "huang2006": Case(
        "huang2006/fig1", scipy_runs.huang2006, "a30", -1, (("b", 0.4),), 1.3, periods=12, with_threshold=True
    ),
    "zhang2016": Case(
        "zhang2016/fig1", scipy_runs.zhang2016, "beta", periods=4, draws=2, with_threshold=True
    ),
    "jesus2020 29": Case("jesus2020/fig4", scipy_runs.system_29, "beta", changes=SLOW, with_threshold=True),
    "jesus2020 36": Case(
        "jesus2020/fig6", scipy_runs.system_36, "beta", changes=(*SLOW, ("mu", 0.35)), spread=1.6
    ),
    "jesus2020 38": Case("jesus2020/fig8", scipy_runs.system_38, "beta", changes=(*SLOW, ("m", 1))),
    "jesus2020 40": Case(
        "jesus2020/fig10", scipy_runs.system_40, "beta", changes=(*SLOW, ("h.period", 6)), draws=2
    ),
}


def draw(case, shaken, seed):
    """A model whose ratio is aimed at extinction for an even seed, and at permanence for an odd one."""
    rng = np.random.default_rng(seed)
    model = shaken(je.load(case.scenario).replace(dict(case.changes)), rng, case.spread, keep=["rho0"])
    if "rho0" in model.parameters:
        model = model.replace({"rho0": rng.uniform()})
    if "tau" in model.parameters:
        model = model.replace({"tau": rng.choice([0.5, 3, 5, 20, np.inf])})
    if "omega" in model.parameters:
        model = model.replace({"times": np.sort(rng.uniform(0, 12, 4)), "p": rng.uniform(0, 1, 4)})

    found = criteria(model)
    margin = rng.uniform(*MARGINS)
    side, target = ("lower", margin) if seed % 2 and "lower" in found else ("upper", 1 / margin)
    if not found[side].value > 0:
        return model
    factor = np.clip((target / found[side].value) ** (1 / case.power), 1e-3, 1e2)
    levers = [name for name in model.parameters if name.startswith(f"{case.lever}.")]
    sizes = [name for name in levers if name.endswith(("mean", "amplitude"))]
    return model.replace({name: factor * float(model.get(name)) for name in sizes})


def far_starts(model):
    """Each state from a millionth of its start to 30 times it, and then one start with far fewer infected."""
    own = np.log([float(value) for value in model.initial_state.values()])
    offsets = np.zeros((2 ** min(len(own), 3), len(own)))
    offsets[:, :3] = np.log(list(itertools.product([1e-6, 30], repeat=min(len(own), 3))))
    rare = own.copy()
    rare[model.states.index(model.infected[0])] = -1e4
    return np.vstack([own + offsets, rare])


def runs_agree(case, model, claim):
    """Whether every start comes to bear out the claim."""
    logs = far_starts(model)[None]
    for length in LENGTHS:
        logs = scipy_runs.logs_by_period(case.system, model, logs[-1], length * case.periods)
        *_, earlier, later = np.array_split(logs[..., model.states.index(model.infected[0])], 4)
        rise = later.max(axis=0) - earlier.max(axis=0)
        dying = rise < -STEADY
        staying = (later.min(axis=0) > PRESENT) | (rise > STEADY)
        if (dying if claim == "extinct" else staying).all():
            return True
    return False


@pytest.mark.parametrize("name", CASES)
def test_a_conclusion_is_borne_out(name, shaken):
    case = CASES[name]
    counts = Counter()
    for seed in range(case.draws * MORE_DRAWS):
        model = draw(case, shaken, seed)
        found = criteria(model)
        # In two papers `populations` concerns the hosts, and not the disease.
        concerned = [one for key, one in found.items() if key != "populations" or name == "huang2006"]
        for claim in {one.conclusion for one in concerned} & {"extinct", "permanent"}:
            counts[claim] += 1
            assert runs_agree(case, model, claim), f"{claim} at seed {seed}"
            if case.with_threshold:
                assert (je.threshold(model).r0 > 1) == (claim == "permanent"), f"{claim} at seed {seed}"
    print(f"{name}: {dict(counts)} in {case.draws * MORE_DRAWS} draws")
    assert set(counts) == set(case.claims)
