"""The posterior, by NumPyro's No-U-Turn sampler."""

import hashlib
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self, TypeAlias, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Shaped

from jaxepi.array_types import Scalar
from jaxepi.display import listed
from jaxepi.errors import ComputationError, InputError, require_extra, require_whole, warn
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.shapes import Point
from jaxepi.fitting.search.multistart import search_from
from jaxepi.fitting.uncertainty.diagnostics import MOST_NAMES_LISTED
from jaxepi.fitting.uncertainty.optimum import Optimum, settle
from jaxepi.fitting.uncertainty.potential import Potential, Vector
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.syntax import Node
from jaxepi.runtime import jax_settings
from jaxepi.runtime.blocks import core_count
from jaxepi.runtime.progress import BETWEEN_LINES_ON_A_TERMINAL, FIRST_LINE_AFTER, StatusLine
from jaxepi.runtime.stores.names import netcdf_names
from jaxepi.searching.watch import Watch

if TYPE_CHECKING:
    from numpyro.infer.hmc import HMCState

ArvizData: TypeAlias = Any
"""An `InferenceData` from ArviZ 0.x, and an xarray `DataTree` from later versions."""

_Draws: TypeAlias = dict[str, Shaped[np.ndarray, "chains draws ..."]]

FINGERPRINT = "jaxepi_fit"
"""The attribute of a posterior that says which model and data it is of."""

_LARGEST_COUNT = 2**31 - 1
# R-hat splits each chain in two, and needs a variance from each half.
_FEWEST_DRAWS = 4
# The priors may move the mode, so it is sought from some random starts as well as from the estimates.
_RANDOM_STARTS = 7
# A dense mass matrix has the square of this many numbers to learn during the warm-up.
_MOST_FOR_DENSE_MASS = 50
# The coordinates are near standard normal, and the warm-up tunes it from there.
_FIRST_STEP_SIZE = 0.5
# Where the posterior is zero at a chain's random start, that start is drawn in towards the mode.
_SHRINKAGES = (1, 0.1, 0)
_MOST_R_HAT = 1.05

# In seconds. It is long, since there each line stays.
_BETWEEN_LINES_IN_A_FILE = 10

# ArviZ's names for what NumPyro records of each draw.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "num_steps",
    "acceptance_rate": "accept_prob",
}


def sample(
    fitted: Problem, optimum: Optimum, *, draws: int, warmup: int, chains: int, seed: int
) -> ArvizData:
    """The chains start around the posterior's mode, in coordinates that its Hessian makes round."""
    require_whole("draws", draws, _FEWEST_DRAWS, _LARGEST_COUNT)
    require_whole("warmup", warmup, 1, _LARGEST_COUNT)
    require_whole("chains", chains, 1, _LARGEST_COUNT)
    require_whole("seed", seed, 0, _LARGEST_COUNT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.x announces its successor on import
        infer = require_extra("numpyro.infer", "bayes")
        arviz = require_extra("arviz", "bayes")
    problem = Problem(fitted.model, fitted.section, fitted.data, fitted.settings, with_priors=True)
    _check_priors(problem)
    names = problem.space.names
    random = np.random.default_rng(seed)
    with _Progress(chains, warmup, draws) as progress:
        potential = Potential(problem, _find_mode(problem, fitted.space.values(optimum.z), random))

        progress.stage = "compiling the sampler"
        kernel = infer.NUTS(
            potential_fn=potential.traced,
            dense_mass=len(names) <= _MOST_FOR_DENSE_MASS,
            step_size=_FIRST_STEP_SIZE,
        )
        states = []
        for key in jax.random.split(jax.random.PRNGKey(seed), chains):
            first = infer.util.ParamInfo(*_first_point(potential, random.normal(size=len(names))))
            states.append(kernel.init(key, warmup, first, (), {}))
        step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(states[0]).compile()
        recorded = _run_chains(step, states, warmup, draws, progress)

    values = np.asarray(jax.vmap(jax.vmap(potential.to_values))(jnp.asarray(recorded["z"])).x)
    posterior = {name: values[..., k] for k, name in enumerate(names)}
    statistics = {name: recorded[field] for name, field in _STATISTICS.items()}
    _diagnose(posterior, statistics)
    labels = variable_names(names)
    groups = {"posterior": {labels[name]: posterior[name] for name in names}, "sample_stats": statistics}
    result = arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    result.posterior.attrs[FINGERPRINT] = fingerprint(fitted)
    return result


def variable_names(unknowns: Iterable[str]) -> dict[str, str]:
    """What a posterior calls each unknown."""
    return netcdf_names(unknowns, reserved=("chain", "draw"))


def fingerprint(problem: Problem) -> str:
    """A digest of the data, the fixed numbers and the formulas. Code in Python is not covered."""
    section = problem.section
    samples = problem.samples
    # Where the search began is no part of the problem, so every unknown is set to 1.
    model = problem.likelihood.observer(problem.model, np.ones(problem.space.places.shape[1]), {}).model
    fixed = (model.parameters, model.initial_state)
    data = (samples.ts, samples.at, samples.pieces, samples.values, samples.trials, samples.covariates)
    # Single precision leaves out the last digits, in which two machines may differ.
    with np.errstate(over="ignore"):
        numbers = [
            np.asarray(part, np.float32) for part in jax.tree.leaves((fixed, data, problem.setting.known))
        ]
    observed = [part for one in section.observables for part in (one.quantity, one.spread)]
    words = [
        problem.space.names,
        [one.noise_name for one in section.observables],
        [part for part in observed if isinstance(part, Node)],
        (model.spec.equations, model.spec.formulas) if isinstance(model, FileModel) else None,
    ]
    digest = hashlib.sha256(repr(words).encode())
    for part in numbers:
        digest.update(np.nan_to_num(part, nan=-1).tobytes())
    return digest.hexdigest()


@final
class _Progress:
    """Within it, a thread says on standard error what the sampler is doing, even while that compiles."""

    def __init__(self, chains: int, warmup: int, draws: int) -> None:
        self.stage = "finding the mode"
        self.steps = [0] * chains
        self._warmup = warmup
        self._total = chains * (warmup + draws)
        self._is_done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_done.set()
        self._thread.join()

    def _show(self) -> None:
        began, line = time.monotonic(), StatusLine()
        wait = FIRST_LINE_AFTER
        while not self._is_done.wait(wait):
            line.show(f"Sampling, {time.monotonic() - began:.0f} s: {self._state()}")
            wait = BETWEEN_LINES_ON_A_TERMINAL if line.is_terminal else _BETWEEN_LINES_IN_A_FILE
        line.erase()

    def _state(self) -> str:
        if not any(self.steps):
            return self.stage
        kept = sum(max(steps - self._warmup, 0) for steps in self.steps)
        return f"step {sum(self.steps):,} of {self._total:,}; {kept:,} draws kept"


def _check_priors(problem: Problem) -> None:
    space = problem.space
    lacks_prior = np.array([prior is None for prior in problem.priors])
    improper = lacks_prior & ~space.is_bounded
    if improper.any():
        raise InputError(
            f"{space.owners[improper.argmax()]} has neither a prior nor finite bounds. Give it one or both."
        )
    if lacks_prior.any():
        names = ", ".join(dict.fromkeys(np.array(space.owners)[lacks_prior]))
        warn(f"No prior is given for {names}, so each is uniform within its bounds. See [fit.priors].")


def _find_mode(problem: Problem, estimates: Point, random: np.random.Generator) -> Optimum:
    space = problem.space
    # The priors' supports may have narrowed the bounds.
    first = space.coordinates(np.clip(estimates, space.low, space.high))
    starts = np.vstack([first, space.draw(random, _RANDOM_STARTS)])
    return settle(problem, search_from(problem, starts), Watch())


def _first_point(potential: Potential, w: Point) -> tuple[Vector, Scalar, Vector]:
    """A point, with the potential and its gradient there."""
    for shrinkage in _SHRINKAGES:
        point = jnp.asarray(shrinkage * w)
        energy, gradient = jax.value_and_grad(potential.eager)(point)
        if np.isfinite(energy):
            return point, energy, gradient
    raise ComputationError(
        "The posterior is zero around its mode. Widen the bounds that the estimates lie at."
    )


def _run_chains(
    step: "Callable[[HMCState], HMCState]",
    states: "list[HMCState]",
    warmup: int,
    draws: int,
    progress: _Progress,
) -> _Draws:
    """The draws after the warm-up, by NumPyro's names. Each chain has a thread, and stops on an interrupt."""
    fields = ("z", *_STATISTICS.values())
    stopping = threading.Event()

    @jax_settings.carried
    def run(number: int, state: "HMCState") -> dict[str, list[np.ndarray]]:
        chain = {field: [] for field in fields}
        for _ in range(warmup + draws):
            if stopping.is_set():
                break
            state = step(state)
            for field in fields:
                chain[field].append(np.asarray(getattr(state, field)))
            progress.steps[number] += 1
        return chain

    pool = ThreadPoolExecutor(core_count())
    try:
        chains = list(pool.map(run, range(len(states)), states))
    finally:
        stopping.set()
        pool.shutdown(wait=False)
    return {field: np.array([chain[field][warmup:] for chain in chains]) for field in fields}


def _diagnose(posterior: _Draws, statistics: _Draws) -> None:
    split_r_hat = require_extra("numpyro.diagnostics", "bayes").split_gelman_rubin
    if diverged := int(statistics["diverging"].sum()):
        warn(
            f"{diverged} draws diverged, so the posterior may be biased. Use firmer priors or fewer unknowns."
        )
    if apart := [name for name, values in posterior.items() if not split_r_hat(values) < _MOST_R_HAT]:
        names = listed(apart, MOST_NAMES_LISTED)
        warn(f"The chains disagree on {names} (R-hat above {_MOST_R_HAT}). Take more draws and warm-up.")
