"""Random parameters for jesus2020's examples, in the gap where its theorems decide nothing."""

from typing import NamedTuple

import numpy as np

import jaxepi as je

Values = dict[str, np.ndarray]

# Examples 1 and 4 have upper = lower under the paper's conditions, and Example 6 has no `upper`.
EXAMPLES = {2: "jesus2020/fig3", 3: "jesus2020/fig5", 5: "jesus2020/fig9"}
_ECOLOGY = {
    2: ("Lambda", "mu", "a", "b", "r"),
    3: ("Lambda", "mu", "a", "m", "d"),
    5: ("p", "q", "b", "d", "h.mean"),
}
# Rates are within this factor of the paper's.
_SPREAD = 3
# A draw is cheap, and many fail the example's conditions or fall outside the gap.
_DRAWS_FOR_EACH_SET = 100


class Sets(NamedTuple):
    parameters: Values
    closed_forms: Values
    """`r0`, `upper`, and the disease-free equilibrium `x` and `z`."""


class _Equilibria(NamedTuple):
    """Prey and predator alone, s and y, and together, x and z."""

    s: np.ndarray
    y: np.ndarray | float
    x: np.ndarray
    z: np.ndarray
    valid: np.ndarray
    """Whether the example's conditions hold."""


def undecided(example: int, count: int, rng: np.random.Generator) -> Sets:
    """Parameter sets that meet the example's conditions and have lower < 1 < upper.

    The disease-free attractor is an equilibrium (x, z), so `lower` has a closed form and is the exact R0.
    It is uniform on (0, 1) before that selection.
    """
    model = je.load(EXAMPLES[example])
    size = _DRAWS_FOR_EACH_SET * count
    names = [*_ECOLOGY[example], "eta.mean", "c"]
    v = {name: float(model.get(name)) * _SPREAD ** rng.uniform(-1, 1, size) for name in names}
    v["theta"] = rng.uniform(0, 1, size)
    if "gamma" in model.parameters:
        v["gamma"] = rng.uniform(0, 1, size)
    s, y, x, z, valid = _EQUILIBRIA[example](v)

    lower = rng.uniform(0, 1, size)
    v["beta.mean"] = lower * (v["eta.mean"] * z + v["c"]) / x
    upper = v["beta.mean"] * s / (v["eta.mean"] * y + v["c"])
    # One depth of seasons, as in the paper, which also keeps Example 5's closed form for `upper` exact.
    depth = rng.uniform(0, 1, size)
    v |= {name.replace("mean", "amplitude"): depth * v[name] for name in v if name.endswith(".mean")}

    kept = np.flatnonzero(valid & (upper > 1))[:count]
    return Sets(
        parameters={name: values[kept] for name, values in v.items()},
        closed_forms=dict(r0=lower[kept], upper=upper[kept], x=x[kept], z=z[kept]),
    )


def _example_2(v: Values) -> _Equilibria:
    gain = v["gamma"] * v["a"]
    s = v["Lambda"] / v["mu"]
    y = v["b"] / v["r"]
    x = (v["Lambda"] * v["r"] - v["a"] * v["b"]) / (v["r"] * v["mu"] + gain * v["a"])
    z = y + gain * x / v["r"]
    return _Equilibria(s=s, y=y, x=x, z=z, valid=x > 0)


def _example_3(v: Values) -> _Equilibria:
    gain = v["gamma"] * v["a"]
    s = v["Lambda"] / v["mu"]
    x = v["d"] * v["m"] / (gain - v["d"])
    z = v["mu"] / v["a"] * (s - x) * (v["m"] + x)
    positive = (x > 0) & (x < s)
    stable = s < v["m"] + 2 * x
    return _Equilibria(s=s, y=0, x=x, z=z, valid=positive & stable)


def _example_5(v: Values) -> _Equilibria:
    s = (v["p"] / v["h.mean"] + v["q"]) / v["d"]
    x = v["q"] / v["d"]
    z = v["p"] / v["b"]
    return _Equilibria(s=s, y=0, x=x, z=z, valid=v["d"] <= v["b"])


_EQUILIBRIA = {2: _example_2, 3: _example_3, 5: _example_5}
