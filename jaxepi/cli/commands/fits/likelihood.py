"""`jaxepi likelihood`."""

from jaxepi.cli.fitting import DataPath, ProblemName, load_problem
from jaxepi.cli.options import DEFAULTS, Common
from jaxepi.cli.terminal import print_notes, printable
from jaxepi.errors import InputError


def likelihood(model: ProblemName, data: DataPath = None, /, *, common: Common = DEFAULTS) -> None:
    """Give the negative log-likelihood of the data at the model's own values, without fitting.

    --set also takes what only the observations use, such as a noise's scale. --out writes the residuals.
    """
    from jaxepi.fitting.evaluating import evaluate
    from jaxepi.fitting.inputs import FitOptions, gather

    if common.plot is not None:
        raise InputError("likelihood draws nothing. Use --out for the residuals, or jaxepi fit --plot.")
    inputs = gather(load_problem(model, data, common), data, {})
    found = evaluate(inputs, common.changes(), FitOptions(**common.solver_options()))

    def show() -> None:
        print(f"Negative log-likelihood {found.negative_log_likelihood:.6f}, of {found.values_used} values")
        print(printable(found.data_summary))
        print_notes(found.notes)

    document = {
        "negative_log_likelihood": found.negative_log_likelihood,
        "by_series": found.by_series,
        "values_used": found.values_used,
        "notes": [*found.notes, *found.data_summary.splitlines()],
    }
    table = {str(name): column.tolist() for name, column in found.residuals.items()}
    common.report(document=document, table=table, show=show)
