"""Which states invade, and what counts as their new infections."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, final

from jaxtyping import ArrayLike

from jaxepi.array_types import Scalar
from jaxepi.dynamics.backend import on_host
from jaxepi.dynamics.flow.motion import Motion
from jaxepi.dynamics.roles import Roles, declared_infected, find_roles
from jaxepi.errors import InputError, blaming
from jaxepi.invasion.stages.closed_population import infection_of
from jaxepi.model import evaluate
from jaxepi.model.base import Model, State
from jaxepi.model.dimensions import canonical_name
from jaxepi.model.files.file_model import FileModel
from jaxepi.model.files.sections.counting import counted_for
from jaxepi.model.files.syntax import Node
from jaxepi.solve.settings import Settings
from jaxepi.tracing import frozen, is_traced

Infected: TypeAlias = str | Sequence[str] | None
NewInfections: TypeAlias = Mapping[str, str] | Callable[..., Mapping[str, ArrayLike]] | None


def invader_roles(
    model: Model, infected: Infected, new_infections: NewInfections, settings: Settings
) -> Roles:
    declared = declared_infected(model)
    named = (infected,) if isinstance(infected, str) else infected
    names = declared if named is None else tuple(dict.fromkeys(named))
    if not names:
        raise InputError(
            'The model names no infected states. List them, as in infected = ["I"], or name the invading '
            "states in the call, with infected= or --infected."
        )
    counting = evaluate.new_infections if new_infections is None else _counting(model, new_infections)
    roles = find_roles(model, names, counting)
    if roles.triggers == "active":
        raise InputError(
            "A pulse's `when` depends on the time or on states that are not infected, so it may act on the "
            "disease-free attractor, which a threshold cannot follow. Give it set times with `at`, or write "
            "its condition so that only the infected move it, as in I/N >= limit."
        )
    if (
        new_infections is None
        and roles.has_r0
        and declared
        and _includes_hosts(model, declared, set(names) - set(declared), settings)
    ):
        return find_roles(model, names, count_nothing)
    return roles


def count_nothing(model: Model, t: Scalar, y: State) -> State:
    return {}


def _includes_hosts(model: Model, declared: tuple[str, ...], others: set[str], settings: Settings) -> bool:
    """Whether the disease draws on one of these states. Its infections are then moves within the group."""
    if not others:
        return False
    model = frozen(model)
    if is_traced(model):  # There is no telling, and no R0 is better than a wrong one.
        return True
    roles = find_roles(model, declared)
    if others.isdisjoint(roles.residents):
        return False
    with on_host():
        motion = Motion(model, roles, settings)
        is_host = infection_of(motion).draws_on.any(axis=1)
    return bool(is_host[motion.layout.part(roles.residents).mask(others)].any())


def _counting(model: Model, given: NewInfections) -> "_Formulas | _Function":
    if callable(given):
        # A method bound to the model would go on using its old parameters in a sweep or a derivative.
        is_bound = isinstance(getattr(given, "__self__", None), Model)
        return _Function(getattr(given, "__func__", given) if is_bound else given)
    if not isinstance(given, Mapping) or not given or not isinstance(model, FileModel):
        raise InputError(
            "new_infections must be a function f(model, t, **states) that returns a dict, or for a model "
            'file a dict of expressions, as in {"S": "b*S"}.'
        )
    formulas = []
    for state, text in given.items():
        with blaming(f"new_infections of {state}"):
            name = canonical_name(state)
            formulas.append((name, counted_for(model.spec, name, text)))
    return _Formulas(tuple(formulas))


@final
@dataclass(frozen=True)
class _Formulas:
    formulas: tuple[tuple[str, Node], ...]

    def __call__(self, model: Model, t: Scalar, y: State) -> State:
        assert isinstance(model, FileModel)
        scope = model.scope(t, y)
        return evaluate.given_new_infections(
            lambda *_, **__: {name: scope(node) for name, node in self.formulas}, t, y
        )


@final
@dataclass(frozen=True)
class _Function:
    function: Callable[..., Mapping[str, ArrayLike]]

    def __call__(self, model: Model, t: Scalar, y: State) -> State:
        return evaluate.given_new_infections(functools.partial(self.function, model), t, y)


def counting_identity(roles: Roles) -> list[str]:
    """What a store must know of new infections that are not the model's own."""
    if isinstance(roles.counting, _Formulas):
        return [repr(roles.counting.formulas)]
    return ["a function"] if counts_by_python(roles) else []


def counts_by_python(roles: Roles) -> bool:
    return isinstance(roles.counting, _Function)
