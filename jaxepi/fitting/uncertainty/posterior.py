"""The posterior, by NumPyro's No-U-Turn sampler."""

import functools
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxepi.errors import ComputationError, InputError, require_extra, warn
from jaxepi.fitting.problem.likelihood import Case
from jaxepi.fitting.problem.objective import Problem, log_prior
from jaxepi.fitting.problem.section import require_whole
from jaxepi.fitting.problem.space import Space
from jaxepi.fitting.search.budget import trial_budget
from jaxepi.fitting.search.multistart import search_from
from jaxepi.fitting.uncertainty.optimum import Optimum, settle
from jaxepi.runtime.blocks import core_count
from jaxepi.runtime.mode import Mode

_Scores = Callable[[Array], tuple[Any, Any, Any]]
_FINEST_RTOL, _MOST_STATES_UNROLLED = 1e-7, 4
# ArviZ's names for what NumPyro records of each draw.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "num_steps",
    "acceptance_rate": "accept_prob",
}


def sample(fitted: Problem, optimum: Optimum, *, draws: int, warmup: int, chains: int, seed: int) -> Any:
    """The chains start around the posterior's mode, in coordinates that its Hessian makes round."""
    for name, value, least in (
        ("draws", draws, 4),
        ("warmup", warmup, 1),
        ("chains", chains, 1),
        ("seed", seed, 0),
    ):
        require_whole(name, value, least, 2**31 - 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.x announces its successor on import
        infer, arviz = require_extra("numpyro.infer", "bayes"), require_extra("arviz", "bayes")
    problem = Problem(fitted.model, fitted.section, fitted.data, fitted.settings, with_priors=True)
    space, random = problem.space, np.random.default_rng(seed)
    _check_priors(problem)
    best = np.clip(fitted.space.values(optimum.z), space.low, space.high)
    mode = settle(problem, search_from(problem, np.vstack([space.coordinates(best), space.draw(random, 7)])))
    to_values = _round_coordinates(space, mode)
    scorers = _scorers(problem, 10 * int(trial_budget(problem(mode.z[None]))[0]))
    traced, direct = (functools.partial(_potential, problem, to_values, scores) for scores in scorers)

    kernel = infer.NUTS(potential_fn=traced, dense_mass=len(best) <= 50, step_size=0.5)
    states = [
        kernel.init(
            key, warmup, infer.util.ParamInfo(*_first_point(direct, random.normal(size=len(best)))), (), {}
        )
        for key in jax.random.split(jax.random.PRNGKey(seed), chains)
    ]
    step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(states[0]).compile()
    stopping = threading.Event()

    def run(state: Any) -> list[np.ndarray]:
        kept = []
        while len(kept) < warmup + draws and not stopping.is_set():
            state = step(state)
            kept.append([np.asarray(getattr(state, field)) for field in ("z", *_STATISTICS.values())])
        return [np.stack(column) for column in zip(*kept[warmup:], strict=True)]

    pool = ThreadPoolExecutor(core_count())
    try:
        points, *statistics = (np.stack(column) for column in zip(*pool.map(run, states), strict=True))
    finally:
        stopping.set()
        pool.shutdown(wait=False)
    values = np.asarray(jax.vmap(jax.vmap(to_values))(jnp.asarray(points))[0])
    groups = {
        "posterior": {name: values[..., k] for k, name in enumerate(space.names)},
        "sample_stats": dict(zip(_STATISTICS, statistics, strict=True)),
    }
    _diagnose(groups)
    return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)


def _check_priors(problem: Problem) -> None:
    space = problem.space
    bare = np.array([prior is None for prior in problem.priors])
    if (improper := bare & ~space.is_bounded).any():
        raise InputError(
            f"{space.owners[improper.argmax()]} has neither a prior nor finite bounds. Give it one or both."
        )
    if bare.any():
        names = ", ".join(dict.fromkeys(np.array(space.owners)[bare]))
        message = f"No prior is given for {names}, so each is uniform within its bounds. See [fit.priors]."
        warn(message)


def _round_coordinates(space: Space, mode: Optimum) -> Callable[[Array], tuple[Array, Array]]:
    """A map from near-standard normal coordinates to the parameters, with the logarithm of its Jacobian."""
    has_floor, has_ceiling = np.isfinite(space.floor), np.isfinite(space.ceiling)
    floor, ceiling = np.where(has_floor, space.floor, 0), np.where(has_ceiling, space.ceiling, 0)
    uncertainty = mode.uncertainty
    covariance = uncertainty.covariance + uncertainty.flat @ uncertainty.flat.T
    margin = np.minimum(0.5 * np.sqrt(np.diag(covariance)), 0.25)
    z = np.clip(mode.z, space.floor + margin, space.ceiling - margin)
    above, below = np.where(has_floor, z - floor, 1), np.where(has_ceiling, ceiling - z, 1)
    is_open = ~has_floor & ~has_ceiling
    centre = np.where(is_open, z, np.log(above / below))
    slope = has_floor / above + has_ceiling / below + is_open
    variances, axes = np.linalg.eigh(covariance * slope * slope[:, None])
    root = axes * np.sqrt(np.clip(variances, 1e-14 * variances.max(), 1))

    def bounded(u: Array) -> Array:
        one_sided = jnp.where(has_floor, floor + jnp.exp(u * has_floor), ceiling - jnp.exp(-u * has_ceiling))
        z = jnp.where(
            space.is_bounded, floor + (ceiling - floor) * jax.nn.sigmoid(u), jnp.where(is_open, u, one_sided)
        )
        return jnp.where(space.is_log, jnp.exp(z * space.unit * space.is_log), z * space.unit)

    @jax.jit
    def to_values(w: Array) -> tuple[Array, Array]:
        x, slopes = jax.jvp(bounded, (centre + root @ w,), (jnp.ones_like(w),))
        return x, jnp.log(slopes).sum()

    return to_values


def _potential(problem: Problem, to_values: Callable[[Array], Any], scores: _Scores, w: Array) -> Array:
    x, log_jacobian = to_values(w)
    own = x[problem.space.places]
    held = jax.lax.stop_gradient(own)
    costs, gradients, status = scores(held)
    # The likelihood brings its own gradient, which the second term, of value zero, passes on.
    cost = jnp.where(status == 0, costs, jnp.inf).sum() + jnp.sum(gradients * (own - held))
    return cost - log_prior(problem.priors, x) - log_jacobian


def _scorers(problem: Problem, max_steps: int) -> tuple[_Scores, _Scores]:
    """One to trace inside the sampler, and one that uses the fit's compilation, for the first points."""
    rtol = np.maximum(problem.settings.rtol, _FINEST_RTOL)
    # Tens of thousands of solves repay the unrolled stepper, which is three times as fast on a small model.
    is_small = sum(map(np.size, problem.model.initial_state.values())) <= _MOST_STATES_UNROLLED
    mode = Mode(reverse=problem.reverse, unrolled=is_small and not problem.reverse)

    def one_series(own: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        score, _ = problem.likelihood(problem.shared, Case(*own, rtol, np.int32(max_steps)), mode)
        return score.cost, score.gradient, score.status

    def compiled(x: Any) -> tuple[Any, Any, Any]:
        score = problem.scores(np.asarray(x), np.arange(len(x)), problem.samples, float(rtol))
        return score.cost, score.gradient, score.status

    return jax.jit(lambda x: jax.lax.map(one_series, (x, problem.known, problem.samples))), compiled


def _first_point(potential: Callable[[Array], Array], w: np.ndarray) -> tuple[Array, Array, Array]:
    for shrink in (1, 0.1, 0):
        energy, gradient = jax.value_and_grad(potential)(point := jnp.asarray(shrink * w))
        if np.isfinite(energy):
            return point, energy, gradient
    raise ComputationError(
        "The posterior is zero around its mode. Widen the bounds that the estimates lie at."
    )


def _diagnose(groups: dict[str, dict[str, np.ndarray]]) -> None:
    split_r_hat = require_extra("numpyro.diagnostics", "bayes").split_gelman_rubin
    if diverged := int(groups["sample_stats"]["diverging"].sum()):
        message = (
            f"{diverged} draws diverged, so the posterior may be biased. Use firmer priors or fewer unknowns."
        )
        warn(message)
    if apart := [name for name, values in groups["posterior"].items() if not split_r_hat(values) < 1.05]:
        message = (
            f"The chains disagree on {', '.join(apart[:12])} (R-hat above 1.05). Take more draws and warm-up."
        )
        warn(message)
