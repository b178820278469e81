"""A fit as a table, a dict, text and HTML."""

import html
import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxepi.display import html_table

if TYPE_CHECKING:
    import xarray as xr

    from jaxepi.fitting.result import Fit

_FIGURES = (
    "negative_log_likelihood",
    "aic",
    "converged",
    "starts",
    "starts_agreeing",
    "starts_failed",
    "values_used",
)


def as_frame(fit: "Fit") -> pd.DataFrame:
    rows = [
        (name, value, *fit.intervals[name], name in fit.at_bound, name not in fit.unidentifiable)
        for name, value in fit.estimates.items()
    ]
    columns = ["parameter", "estimate", "low", "high", "at_bound", "identifiable"]
    return pd.DataFrame(rows, columns=columns).set_index("parameter")


def as_dataset(fit: "Fit") -> "xr.Dataset":
    import xarray as xr

    columns = {name: ("parameter", column.to_numpy()) for name, column in as_frame(fit).items()}
    # NetCDF has no boolean attributes.
    figures = {name: getattr(fit, name) for name in _FIGURES} | {"converged": int(fit.converged)}
    return xr.Dataset(columns, {"parameter": list(fit.estimates)}, figures)


def as_dict(fit: "Fit", *, derived: bool = True) -> dict[str, Any]:
    numbers = fit.derived if derived else {}
    data = fit._problem.data
    return finite(
        {
            "estimates": fit.estimates,
            "intervals": fit.intervals,
            **{name: getattr(fit, name) for name in _FIGURES},
            "at_bound": fit.at_bound,
            "unidentifiable": fit.unidentifiable,
            "derived": {name: {"estimate": e.value, "interval": e[1:]} for name, e in numbers.items()},
            "rows_used": data.rows_used,
            "rows_skipped": dict(data.skipped),
            "notes": [*fit.notes, *data.notes],
        }
    )


def finite(value: Any) -> Any:
    """Lists for tuples, and None for what JSON has no number for."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(fit: "Fit") -> str:
    table = pd.DataFrame([row[1:] for row in _rows(fit)], [row[0] for row in _rows(fit)], _HEADER[1:])
    return "\n".join([_headline(fit), table.to_string(float_format="{:.5g}".format), *_remarks(fit)])


def as_html(fit: "Fit") -> str:
    remarks = "".join(f"<li>{html.escape(remark)}</li>" for remark in _remarks(fit))
    table = html_table(_headline(fit), _HEADER, _rows(fit))
    return f'{table}<ul class="tex2jax_ignore mathjax_ignore">{remarks}</ul>'


_HEADER = ["parameter", "estimate", "2.5%", "97.5%"]


def _rows(fit: "Fit") -> list[tuple[Any, ...]]:
    # Showing a fit must not set off a computation, so R0 appears once it has been asked for.
    derived = [(name, *estimate) for name, estimate in vars(fit).get("derived", {}).items()]
    return [*((name, value, *fit.intervals[name]) for name, value in fit.estimates.items()), *derived]


def _headline(fit: "Fit") -> str:
    return (
        f"{'Converged' if fit.converged else 'NOT converged'}: negative log-likelihood "
        f"{fit.negative_log_likelihood:.3f}, AIC {fit.aic:.2f}; "
        f"{fit.starts_agreeing} of {fit.starts} starts agree"
    )


def _remarks(fit: "Fit") -> list[str]:
    return [*fit.data_summary.splitlines(), *fit.notes]
