"""`jaxepi sensitivity`."""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, final

from cyclopts import Parameter

import jaxepi as je
from jaxepi.cli.documents import Document, Table
from jaxepi.cli.options import DEFAULTS, MODELS_OWN, Common, Invaders, ModelName
from jaxepi.cli.remedies import spelt_as_options
from jaxepi.cli.results import blank_run, single_name
from jaxepi.cli.terminal import DIGITS, print_notes, print_table, printable
from jaxepi.cli.values import POINTS_TO_SAVE, by_name, range_ends, saved_times
from jaxepi.errors import InputError, blaming

if TYPE_CHECKING:
    import pandas
    from jax import Array

# Past this many places an elasticity is the solver's rounding.
_ELASTICITY_PLACES = 7
# And past this many an index is the chance of its samples.
_INDEX_PLACES = 3
_OF_THRESHOLD = ("r0", "growth_rate")
_SPELLINGS = {
    r"`samples`": "--samples",
    r"`sobol`": "--method sobol",
    r'output="growth_rate"': "--output growth_rate",
    r"\bwider bounds": "wider ranges",
    r"\b(the|these) bounds": r"\1 ranges",
}
_HEADINGS = {
    "sobol": "Sobol's indices of {}, with the half-widths of their 95% intervals",
    "prcc": "Partial rank correlations with {}, and their 95% intervals",
}


@final
@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The options of the two global methods."""

    vary: list[str] | None = None
    """NAME=LOW:HIGH gives a parameter's range, for sobol and prcc. Repeatable."""
    output: str = "r0"
    """What they explain: r0, growth_rate, or a state or flow with .final, .min, .max or .mean, as I.max."""
    samples: int = 1024
    """How many samples they take. For sobol, a power of two."""
    seed: int = 0
    """The seed of those samples."""
    t1: float | None = None
    """The last time of the runs, for an output such as I.max."""
    t0: float = 0
    """Their first time."""
    points: int = POINTS_TO_SAVE
    """How many even times of each run the output is taken from."""


_NO_SAMPLING = Sampling()


def sensitivity(
    model: ModelName,
    /,
    *,
    parameter: list[str] | None = None,
    method: Literal["local", "sobol", "prcc"] = "local",
    sampling: Sampling = _NO_SAMPLING,
    invaders: Invaders = MODELS_OWN,
    common: Common = DEFAULTS,
) -> None:
    """Compute what moves R0 and the growth rate: elasticities and derivatives, or indices over ranges.

    Args:
        parameter: Only this parameter. Repeatable.
        method: local gives derivatives at the model's values. Over the ranges of --vary, sobol gives shares
            of the variance, and prcc partial rank correlations.
    """
    if method != "local":
        if parameter or not sampling.vary:
            raise InputError(f"--method {method} takes each parameter with a range, as --vary NAME=LOW:HIGH.")
        _report_indices(model, method, sampling, invaders, common)
        return
    if sampling != _NO_SAMPLING:
        raise InputError(
            "--vary, --output, --samples, --seed and the times are for the global methods. "
            "Add --method prcc or --method sobol."
        )
    result = je.sensitivity(common.load(model), parameter, **invaders.options(), **common.solver_options())
    common.report(
        document=_document(result),
        table=_table(result),
        show=lambda: show_sensitivity(result),
        draw=lambda: je.plot.elasticities(result),
    )


def _report_indices(source: str, method: str, sampling: Sampling, invaders: Invaders, common: Common) -> None:
    with spelt_as_options(_SPELLINGS) as respelt:
        result = _indices(common.load(source), method, sampling, invaders, common)
    result.attrs["output"] = sampling.output
    columns = {str(heading): result[heading].to_dict() for heading in result.columns}
    design = {"method": method, "output": sampling.output, "samples": sampling.samples, "seed": sampling.seed}

    def show() -> None:
        print(_HEADINGS[method].format(printable(sampling.output)), end="\n\n")
        rounded = result.round(_INDEX_PLACES).replace(-0.0, 0.0)
        print_table(_by_parameter({heading: rounded[heading].to_dict() for heading in columns}))

    common.report(
        document={**design, **columns, "notes": [respelt(note) for note in result.attrs["notes"]]},
        table=_by_parameter(columns),
        show=show,
        draw=lambda: je.plot.indices(result),
    )


def _indices(
    model: "je.Model", method: str, sampling: Sampling, invaders: Invaders, common: Common
) -> "pandas.DataFrame":
    compute = functools.partial(
        je.sobol if method == "sobol" else je.prcc,
        model,
        by_name("--vary", sampling.vary or (), range_ends),
        samples=sampling.samples,
        seed=sampling.seed,
        progress=True,
        **common.solver_options(),
    )
    if sampling.output in _OF_THRESHOLD:
        if (sampling.t0, sampling.t1, sampling.points) != (0, None, POINTS_TO_SAVE):
            raise InputError(
                "--t0, --t1 and --points are for an output of a run. Add one, as --output I.max."
            )
        return compute(output=sampling.output, **invaders.options())

    with blaming(f"--output {sampling.output}"):
        output, reported = _output_of_a_run(model, sampling.output)
        if sampling.t1 is None:
            raise InputError("this is taken from a run, so give its last time with --t1.")
        if invaders != MODELS_OWN:
            raise InputError("this is taken from a run, so leave out --infected and --new-infections.")
    return compute(output=output, ts=saved_times(sampling.t0, sampling.t1, sampling.points), report=reported)


def _output_of_a_run(model: "je.Model", text: str) -> tuple[Callable[["je.Run"], "Array"], list[str]]:
    """The function that `NAME.max` and the like stand for, and the flows that its run must report."""
    from jaxepi.model.dimensions import split_name
    from jaxepi.model.files.file_model import FileModel
    from jaxepi.model.files.sections.reports import TOTAL
    from jaxepi.solve.outputs.summaries import OVER_TIME, summarised

    # An ensemble's table spells it I.max[child].
    text = re.sub(rf"\.({'|'.join(OVER_TIME)})(\[.*\])$", r"\2.\1", text)
    name, _, kind = text.rpartition(".")
    if not name or kind not in OVER_TIME:
        raise InputError("expected r0, growth_rate, or a name with .final, .min, .max or .mean, as in I.max.")
    whole, _ = split_name(name)
    is_reported = isinstance(model, FileModel) and whole.removesuffix(TOTAL) in model.spec.names
    reported = [whole] if is_reported and whole not in model.states else []
    name = single_name(blank_run(model, reported), name)

    def output(run: "je.Run") -> "Array":
        return summarised(je.Run(run.t, (run[name],), run.status, (name,)), kind)[name]

    return output, reported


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
    """A row for each parameter. Every column lists them in the same order."""
    numbers = {heading: list(column.values()) for heading, column in columns.items()}
    return {"parameter": list(next(iter(columns.values()))), **numbers}
