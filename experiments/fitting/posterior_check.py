"""The posterior of the lynx-hare model against the published one. It needs the "bayes" extra."""

import argparse
import time

import pandas as pd
from search_speed import EXAMPLES, pelts

import jaxepi as je

# posteriordb's reference posterior hudson_lynx_hare-lotka_volterra.
PUBLISHED = pd.DataFrame(
    {
        "mean": [0.5469, 0.02775, 0.8001, 0.02409, 34.04, 5.936, 0.2481, 0.2510],
        "sd": [0.0631, 0.00416, 0.0894, 0.00353, 2.917, 0.531, 0.0433, 0.0436],
    },
    index=["alpha", "beta", "gamma", "delta", "hare0", "lynx0", "sigma_hare", "sigma_lynx"],
)
# In standard deviations. It leaves room for the Monte Carlo error of both sets of draws.
MOST_APART = 0.2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="the pelt counts; by default the packaged ones")
    fit = je.fit(je.load(str(EXAMPLES / "lynx_hare.toml")), pelts(parser.parse_args().data))
    began = time.perf_counter()
    result = fit.posterior()
    print(
        f"Sampled in {time.perf_counter() - began:.0f} s; "
        f"{int(result.sample_stats['diverging'].sum())} divergences"
    )
    draws = pd.DataFrame({name: result.posterior[name].values.ravel() for name in PUBLISHED.index})
    table = PUBLISHED.assign(our_mean=draws.mean(), our_sd=draws.std())
    table["sds_apart"] = (table.our_mean - table["mean"]) / table.sd
    print(table.to_string(float_format="{:.4g}".format))
    if not table.sds_apart.abs().max() < MOST_APART:
        raise SystemExit(f"A mean is more than {MOST_APART} standard deviations from the published one.")


if __name__ == "__main__":
    main()
