"""`jaxepi posterior`."""

from pathlib import Path
from typing import TYPE_CHECKING

import jaxepi as je
from jaxepi.cli.documents import Column
from jaxepi.cli.fitting import USUAL_SEARCH, WAS_INTERRUPTED, DataPath, Search
from jaxepi.cli.options import DEFAULTS, Common
from jaxepi.cli.posteriors import USUAL_SAMPLER, FitName, Sampler, open_or_fit, save_draws
from jaxepi.cli.terminal import print_table
from jaxepi.errors import require_extra, warn

if TYPE_CHECKING:
    import numpy as np

_QUANTILES = {"2.5%": 0.025, "50%": 0.5, "97.5%": 0.975}


def posterior(
    fit: FitName,
    data: DataPath = None,
    /,
    *,
    sampler: Sampler = USUAL_SAMPLER,
    save: Path | None = None,
    search: Search = USUAL_SEARCH,
    common: Common = DEFAULTS,
) -> None:
    """Draw from the posterior of a fit, under its [fit.priors]. A table from --out holds the draws.

    Args:
        save: Keep the draws in this file, for jaxepi forecast --posterior-file.
    """
    import numpy as np

    from jaxepi.fitting.uncertainty.posterior import variable_names

    require_extra("numpyro", "bayes")  # Now, and not after a long fit.
    fitted = open_or_fit(fit, data, search, common, also_written=save)
    if WAS_INTERRUPTED.is_set():
        warn("Ctrl-C cut the fit short, so no posterior was drawn.")
        return
    result = sampler.sample(fitted, search.seed)
    if save is not None:
        save_draws(save, result)

    labels = variable_names(fitted.estimates)
    draws = {name: result.posterior[labels[name]].values for name in fitted.estimates}
    summary = {name: _summary(values) for name, values in draws.items()}
    diverging = result.sample_stats["diverging"].values
    divergences = int(diverging.sum())
    chain, draw = np.indices(diverging.shape)
    table: dict[str, Column] = {"chain": chain.ravel(), "draw": draw.ravel()}
    table |= {labels[name]: values.ravel() for name, values in draws.items()}

    def show() -> None:
        figures = next(iter(summary.values()))
        columns = {figure: [own[figure] for own in summary.values()] for figure in figures}
        print_table({"parameter": list(summary), **columns})
        print(f"\n{sampler.chains} chains of {sampler.draws} draws; {divergences} diverged.")

    document = {
        "parameters": summary,
        "chains": sampler.chains,
        "draws": sampler.draws,
        "warmup": sampler.warmup,
        "divergences": divergences,
    }
    common.report(document=document, table=table, show=show, draw=lambda: je.plot.posterior(result))


def _summary(draws: "np.ndarray") -> dict[str, float]:
    """Of one unknown's draws, by chain."""
    import numpy as np

    diagnostics = require_extra("numpyro.diagnostics", "bayes")
    return {
        "mean": float(draws.mean()),
        "sd": float(draws.std(ddof=1)),
        **{name: float(np.quantile(draws, share)) for name, share in _QUANTILES.items()},
        "ess": float(np.round(diagnostics.effective_sample_size(draws))),
        "r_hat": float(diagnostics.split_gelman_rubin(draws)),
    }
