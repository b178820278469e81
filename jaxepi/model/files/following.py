"""Parameters and initial values that follow a formula, until they are set."""

from collections.abc import Collection, Mapping

import numpy as np
from jaxtyping import Array

from jaxepi.display import listed
from jaxepi.errors import warn
from jaxepi.model.dimensions import canonical_name, split_name
from jaxepi.model.files.dependencies import used_by
from jaxepi.model.files.expressions import Scope
from jaxepi.model.files.specification import Specification


def followed_by(spec: Specification, name: str) -> set[str]:
    """The names that a parameter or an initial value is made of, directly or not."""
    formulas = spec.formulas | spec.initial
    formula = formulas.get(_owner(name))
    return set() if formula is None else used_by([formula], formulas)


def warn_of_fixed_parts(
    spec: Specification, scope: Scope, fixed: Mapping[str, Array], changing: Collection[str]
) -> None:
    """An array was set in part if some of it still has its formula's value. That rest no longer follows.

    Args:
        fixed: The arrays that have been set in place of a formula.
    """
    formulas = spec.formulas | spec.initial
    replaced = {_own_name(name) for name in changing}
    moved = set(map(_owner, changing))
    for name, value in fixed.items():
        if name in replaced or not (missed := followed_by(spec, name) & moved):
            continue
        is_as_it_was = np.asarray(value) == np.asarray(scope(formulas[name]))
        if is_as_it_was.any() and not is_as_it_was.all():
            warn(
                f"Part of {name} was set, which fixed the rest too, so that does not follow "
                f"{listed(sorted(missed))}. Give that part together with this change, on the model as it "
                "was loaded; in a sweep, as an axis of one value. Or write it into the formula."
            )


def _own_name(name: str) -> str:
    return canonical_name(str(name)).removeprefix("initial.")


def _owner(name: str) -> str:
    """The entry of the file, also for an element or for a field of a coefficient."""
    array, _ = split_name(_own_name(name))
    return array.partition(".")[0]
