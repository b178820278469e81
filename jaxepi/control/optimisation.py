"""The best values of some of a model's numbers."""

import warnings
from collections.abc import Callable, Mapping

import jax

from jaxepi.control.problem.evaluation import Problem
from jaxepi.control.problem.goals import Constraints, read_goals
from jaxepi.control.problem.unknowns import Unknowns
from jaxepi.control.reporting import report
from jaxepi.control.result import ModelT, Optimum
from jaxepi.control.search.multistart import Findings, search
from jaxepi.errors import ComputationError, InputError, JaxepiWarning, require_seed, require_whole
from jaxepi.model.base import Model
from jaxepi.model.evaluate import require_model
from jaxepi.searching.arguments import MOST_STARTS, Unchecked
from jaxepi.searching.watch import OutOfTime, Watch
from jaxepi.tracing import inside_jit, is_traced


def optimise(
    model: ModelT,
    objective: Callable[[ModelT], Unchecked],
    bounds: Mapping[str, Unchecked],
    subject_to: Constraints = None,
    *,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = True,
) -> Optimum[ModelT]:
    """The values within `bounds` that make `objective(model)` least, and meet the constraints.

    Ctrl-C returns the best point so far. A result that has not `converged` comes with a warning.

    Args:
        objective: A function of a model that gives one number, written with `jax.numpy`. It may call
            `simulate`, `ensemble` and `threshold`. To make something greatest, return its negative.
        bounds: What may change, as in a fit: `{"coverage": (0, 1), "effort.values": (0, "most")}`.
        subject_to: A constraint, a list of them, or a dict of named ones. A function `g` means
            `g(model) <= 0`, and `(g, low, high)` means `low <= g(model) <= high`, with None for no limit.
            Its value may be an array.
        starts: How many starting points, of which the model's own values are the first. By default they
            are added until enough of them agree.
        time_limit: Seconds after which to stop as Ctrl-C would.
        progress: Whether a search of more than a few seconds shows its best value on standard error.
    """
    watch = Watch(time_limit, shows_progress=bool(progress), activity="Optimising", digits=".6g")
    _check_surroundings(model)
    if starts is not None:
        require_whole("starts", starts, 1, MOST_STARTS)
    require_seed(seed)
    problem = Problem(read_goals(objective, subject_to), Unknowns(model, bounds), watch)

    findings = Findings()
    with watch, warnings.catch_warnings():
        # A warning about a point that was only tried would mislead.
        warnings.simplefilter("ignore", JaxepiWarning)
        try:
            search(problem, findings, starts, seed)
        except (KeyboardInterrupt, OutOfTime) as cause:
            if problem.best is None and isinstance(cause, KeyboardInterrupt):
                raise
            watch.stop(cause)
    point = findings.point or problem.best
    if point is None:
        raise ComputationError(
            f"The time limit passed before any point succeeded: at the first, {problem.first_failure}. "
            "Raise time_limit, or narrow the bounds."
        )
    return report(problem, findings, point, watch.stopped_by)


def _check_surroundings(model: Model) -> None:
    require_model(model)
    if is_traced(model) or inside_jit():
        raise InputError("optimise cannot run under jit, vmap or grad. Call it in a plain loop.")
    if not jax.config.read("jax_enable_x64"):
        raise InputError("optimise needs float64. Call it within `with jax.enable_x64(True):`.")
