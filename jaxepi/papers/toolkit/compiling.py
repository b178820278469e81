"""Compiling a function of a model whose coefficients may be the user's own code."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import equinox as eqx

from jaxepi.edits.snapshots import Snapshot, cached_until_edited
from jaxepi.model.dependence import Outline, outline

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Each holds its executables, so a session that makes models without end must let old ones go.
_MOST_PROGRAMS = 64


def jit_until_edited(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """As `equinox.filter_jit`, but traced again once a global that a coefficient reads is edited."""

    @cached_until_edited(_MOST_PROGRAMS)
    def program(snapshot: Snapshot, given: Outline) -> Callable[Arguments, Result]:
        def traced(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            with snapshot.tracing():
                return function(*arguments, **keywords)

        return eqx.filter_jit(traced)

    @functools.wraps(function)
    def compiled(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return program(outline((arguments, keywords)))(*arguments, **keywords)

    return compiled
