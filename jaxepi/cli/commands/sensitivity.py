"""`jaxepi sensitivity`."""

from collections.abc import Mapping

import jaxepi as je
from jaxepi.cli.documents import Document, Table
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.terminal import DIGITS, print_notes, print_table

# Past this many places an elasticity is the solver's rounding.
_ELASTICITY_PLACES = 7


def sensitivity(
    model: ModelName,
    /,
    *,
    parameter: list[str] | None = None,
    invaders: Invaders = MODELS_OWN,
    common: Common = DEFAULTS,
) -> None:
    """Compute what moves R0 and the growth rate: elasticities and derivatives.

    Args:
        parameter: Only this parameter. Repeatable.
    """
    result = je.sensitivity(common.load(model), parameter, **invaders.options(), **common.solver_options())
    common.report(
        document=_document(result),
        table=_table(result),
        show=lambda: show_sensitivity(result),
        draw=lambda: je.plot.elasticities(result),
    )


def show_sensitivity(result: "je.Sensitivity") -> None:
    found = result.threshold
    heading = f"growth rate {found.growth_rate:.{DIGITS}g}"
    columns = {"value": result.values}
    if found.r0 is not None:
        heading += f", R0 {found.r0:.{DIGITS}g}"
        # Adding 0.0 turns -0.0 into 0.0.
        columns["elasticity of R0"] = {
            name: round(value, _ELASTICITY_PLACES) + 0.0 for name, value in result.elasticities.items()
        }
        columns["dR0/dp"] = result.derivatives
    columns["d(growth rate)/dp"] = result.growth_derivatives
    print(heading)
    print()
    print_table(_by_parameter(columns))
    print_notes(result.notes)


def _document(result: "je.Sensitivity") -> Document:
    return {
        "r0": result.threshold.r0,
        "growth_rate": result.threshold.growth_rate,
        "values": result.values,
        "elasticities": result.elasticities,
        "derivatives": result.derivatives,
        "growth_elasticities": result.growth_elasticities,
        "growth_derivatives": result.growth_derivatives,
        "notes": result.notes,
    }


def _table(result: "je.Sensitivity") -> Table:
    columns = {"value": result.values}
    if result.derivatives:  # empty without R0
        columns["elasticity"] = result.elasticities
        columns["derivative"] = result.derivatives
    columns["growth_elasticity"] = result.growth_elasticities
    columns["growth_derivative"] = result.growth_derivatives
    return _by_parameter(columns)


def _by_parameter(columns: Mapping[str, Mapping[str, float]]) -> Table:
    """A row for each parameter. Every column lists them in the order of "value"."""
    numbers = {heading: list(column.values()) for heading, column in columns.items()}
    return {"parameter": list(columns["value"]), **numbers}
