"""The solver's options, declared once for every function that solves."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, ParamSpec, TypeAlias, TypedDict, TypeVar, get_args

from jax.typing import DTypeLike

from jaxepi.errors import InputError, suggest

if TYPE_CHECKING:
    import diffrax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

Solver: TypeAlias = "Literal['stiff', 'explicit'] | diffrax.AbstractSolver | None"


class SolverOptions(TypedDict, total=False):
    rtol: float | None
    atol: float
    solver: Solver
    max_steps: int | None
    longest_step: float | None


class PrecisionOptions(SolverOptions, total=False):
    """For the functions that can also work in single precision."""

    dtype: DTypeLike | None


_MEANINGS = {
    "rtol": "Each step's error in each state, relative to that state: 1e-9, or 1e-5 in float32.",
    "atol": "An error that is always allowed. It gives up the accuracy of deep troughs.",
    "solver": '"stiff", "explicit" or any diffrax solver. By default the first two are used as needed.',
    "max_steps": "A fixed budget of steps, besides one for each event and saved time.",
    "longest_step": "Needed only for features under 1/10,000 of the period, or of a run without one.",
    "dtype": '"float32" for single precision.',
}
# The default of every other option is None, which leaves the choice to the function.
_DEFAULTS = {"atol": 0.0}


class _UnknownArgument(InputError, TypeError):
    """A `TypeError` too, since that is what Python raises for an unknown keyword."""


def with_solver_options(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Spell out a last argument `**options: Unpack[SolverOptions]`, or one of its subclasses.

    `help` and Jupyter then show each option, and an unknown keyword is refused. An option that the
    function's own docstring describes keeps that description.
    """
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    declared = get_args(rest.annotation)[0].__annotations__
    spelt_out = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name))
        for name in _MEANINGS
        if name in declared
    ]
    still_gathered = [rest] if declared.keys() - _MEANINGS.keys() else []
    accepted = [*(parameter.name for parameter in named), *declared]

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords:
            if name not in accepted:
                hint = suggest(name, accepted)
                raise _UnknownArgument(f"{function.__name__}: unknown key {name!r}. {hint}")
        return function(*arguments, **keywords)

    checked.__signature__ = signature.replace(parameters=[*named, *spelt_out, *still_gathered])  # pyright: ignore[reportAttributeAccessIssue]
    checked.__doc__ = _describing([parameter.name for parameter in spelt_out], inspect.getdoc(function) or "")
    return checked


def _describing(options: list[str], docstring: str) -> str:
    """The docstring, whose last section is `Args:`, with a line for each option that it lacks."""
    lines = [f"{name}: {_MEANINGS[name]}" for name in options if f"\n    {name}: " not in docstring]
    heading = "" if "\nArgs:\n" in docstring else "\n\nArgs:"
    return f"{docstring}{heading}\n" + textwrap.indent("\n".join(lines), "    ")
