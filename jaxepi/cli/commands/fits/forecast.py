"""`jaxepi forecast`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.documents import Column
from jaxepi.cli.fitting import USUAL_SEARCH, WAS_INTERRUPTED, DataPath, Search
from jaxepi.cli.options import DEFAULTS, Common
from jaxepi.cli.output import check_targets
from jaxepi.cli.posteriors import USUAL_SAMPLER, FitName, Sampler, load_draws, open_or_fit
from jaxepi.cli.remedies import spelt_as_options
from jaxepi.cli.terminal import print_notes, print_table
from jaxepi.cli.values import Numbers, assignments, numbers
from jaxepi.errors import InputError, blaming, warn

if TYPE_CHECKING:
    import pandas as pd

# The library's remedies, and how the command spells them.
_SPELLINGS = {
    r'covariates=\{"(\w+)": (.+?)\}': r"--covariate \1=\2",
    r'covariates=\{"(.+?)": (.+?)\}': r'--covariate "\1=\2"',
    r'since="origin"': "--since origin",
    r"`times`": "--at",
    r"`(until|ahead|since|change)`": r"--\1",
}


def forecast(
    fit: FitName,
    data: DataPath = None,
    /,
    *,
    until: str | None = None,
    ahead: int | None = None,
    at: list[str] | None = None,
    level: float = 0.95,
    change: list[str] | None = None,
    since: str | None = None,
    covariate: list[str] | None = None,
    posterior: bool = False,
    posterior_file: Path | None = None,
    sampler: Sampler = USUAL_SAMPLER,
    search: Search = USUAL_SEARCH,
    common: Common = DEFAULTS,
) -> None:
    """Carry a fit past its data, with bands. Times are written as the data's are.

    Args:
        until: Give the reports that follow the data, up to this date, week or time.
        ahead: Give this many reports after the data.
        at: Give these times, as A or A,B. Repeatable.
        level: The share that the bands hold.
        change: NAME=VALUE changes a parameter, to a number or to an expression such as 0.5*beta. Repeatable.
        since: When the change begins, or "origin". By default at the end of the data.
        covariate: NAME=VALUE gives a covariate, or the trials, at new times: a number or A,B,... Repeatable.
        posterior: Draw a posterior, and take the bands from that.
        posterior_file: Take them from what `jaxepi posterior --save` wrote.
    """
    from jaxepi.fitting.uncertainty.covariance import normal_quantile

    # What can be refused without the fit is refused before it.
    choices = sum(choice is not None for choice in (until, ahead, at))
    if choices > 1 or not (choices or since):
        raise InputError("Give one of --until, --ahead and --at, as in --ahead 4.")
    if since is not None and not change:
        raise InputError("--since is the time of a change, so give --change too.")
    if posterior and posterior_file is not None:
        raise InputError("Give only one of --posterior and --posterior-file.")
    if sampler != USUAL_SAMPLER and not posterior:
        raise InputError("--draws, --warmup and --chains are for drawing a posterior. Add --posterior.")
    normal_quantile(level)
    changes = {name: _new_value(name, text) for name, text in assignments("--change", change or []).items()}
    covariates = {name: _values(name, x) for name, x in assignments("--covariate", covariate or []).items()}
    times = None if at is None else [time.strip() for text in at for time in text.split(",")]
    draws = None
    if posterior_file is not None:
        check_targets([common.out, common.plot], [posterior_file])
        draws = load_draws(posterior_file)
    fitted = open_or_fit(fit, data, search, common)

    def predicted(draws: object) -> "pd.DataFrame":
        with spelt_as_options(_SPELLINGS):
            return fitted.predict(
                times,
                level=level,
                until=until,
                ahead=ahead,
                covariates=covariates,
                posterior=draws,
                change=changes,
                since=since,
            )

    # This also finds a mistake in the options before the long work of sampling.
    with warnings.catch_warnings():
        if posterior and not WAS_INTERRUPTED.is_set():  # The real run gives those that still hold.
            warnings.simplefilter("ignore", je.JaxepiWarning)
        result = predicted(draws)
    if posterior and WAS_INTERRUPTED.is_set():
        warn("Ctrl-C cut the fit short, so no posterior was drawn. The bands are from the best point.")
    elif posterior:
        draws = sampler.sample(fitted, search.seed)
        result = predicted(draws)

    table = _as_table(fitted, result)
    document = {
        "level": level,
        "bands": "delta method" if draws is None else "posterior",
        "change": changes,
        "since": result.attrs.get("since"),
        "forecast": [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)],
    }
    common.report(
        document=document,
        table=table,
        show=lambda: _show(table, result, level, _change_notes(change, since)),
        draw=lambda: je.plot.forecast(fitted, result),
    )


def _new_value(name: str, text: str) -> Numbers | str:
    with blaming(f"--change {name}"):
        return numbers(text) if text.startswith("[") else text


def _values(name: str, text: str) -> Numbers:
    with blaming(f"--covariate {name}"):
        return numbers(f"[{text}]" if "," in text and not text.startswith("[") else text)


def _as_table(fit: "je.Fit", result: "pd.DataFrame") -> dict[str, Column]:
    """In Python's own types, with the times beside each other."""
    written = []
    for label, t in result.groupby("series", sort=False)["t"]:
        axis = fit.time_axes[str(label)]
        written += t.tolist() if axis is None else axis.written(t.to_numpy())
    names = dict.fromkeys(["series", "variable", "time", "start", "t", *result.columns])
    return {name: written if name == "time" else result[name].tolist() for name in names}


def _change_notes(change: list[str] | None, since: str | None) -> list[str]:
    return [f"With {', '.join(change)}, from {since or 'the end of the data'} on."] if change else []


def _show(table: dict[str, Column], result: "pd.DataFrame", level: float, of_change: list[str]) -> None:
    has_rates = result["start"].count() > 0
    is_idle = {"series": not any(table["series"]), "start": not has_rates}
    print_table({name: column for name, column in table.items() if not is_idle.get(name)})
    notes = [f"{100 * level:g}% bands: low to high for the curve, and new_low to new_high for a new value."]
    if has_rates:
        notes.append("A rate is counted from start to t, which are in model time.")
    if "total" in table:
        notes.append("For a running total, fitted and the bands are of its rise, and total is the whole.")
    print_notes([*of_change, *notes])
