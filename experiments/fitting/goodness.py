"""What the experiments on real data report."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxepi as je

OUTPUT = Path(__file__).parent.parent / "output"


def report(fit: je.Fit, name: str) -> None:
    """Print the fit and how good it is, and save it with its figure."""
    table = fit.residuals().merge(fit.predict(), on=["series", "variable", "t"], suffixes=("", "_again"))
    figures = {variable: _figures(rows) for variable, rows in table.groupby("variable", sort=False)}
    print(f"\n{name}\n{fit}\n{pd.DataFrame(figures).T.to_string(float_format='{:.2f}'.format)}", flush=True)
    OUTPUT.mkdir(exist_ok=True)
    fit.save(OUTPUT / f"{name}.json")
    je.plot.save(je.plot.fit(fit), OUTPUT / f"{name}.png", dpi=100)


def _figures(rows: pd.DataFrame) -> dict[str, float]:
    observed = np.log1p(rows.observed)
    unexplained = np.sum((observed - np.log1p(rows.fitted)) ** 2)
    total = np.sum((observed - observed.mean()) ** 2)
    return {
        "R² of log(1 + count)": 1 - unexplained / total,
        "share within the 95% band": rows.observed.between(rows.new_low, rows.new_high).mean(),
        "residuals' lag-1 correlation": rows.residual.corr(rows.groupby("series").residual.shift()),
    }
