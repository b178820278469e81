"""A seasonal SEIR model, with the recorded births, fitted to measles in London from 1944 to 1964.

The data are those of Bjornstad, Finkenstadt and Grenfell (2002), as the table `meas` of the R package
epimdr: `time` is the year less 1900, and `London` and `B` are each fortnight's cases and births.
"""

import argparse

import numpy as np
import pandas as pd
from goodness import report
from jaxtyping import ArrayLike

import jaxepi as je
from jaxepi.array_types import Scalar

FORTNIGHT = 1 / 26


class Measles(je.Model):
    """Time is in years. The population's size is assumed: it only scales beta."""

    beta: je.Coefficient
    births: je.Coefficient
    reported: float = 0.45
    sigma: float = 365 / 8
    gamma: float = 365 / 5
    N: float = 3.3e6
    I0: float = 200.0

    def initial(self) -> dict[str, ArrayLike]:
        return {"S": 1.5e5, "E": self.I0 * self.gamma / self.sigma, "I": self.I0}

    def rates(self, t: Scalar, S: Scalar, E: Scalar, I: Scalar) -> dict[str, ArrayLike]:
        infections = self.beta(t) * S * I / self.N
        return {
            "S": self.births(t) - infections,
            "E": infections - self.sigma * E,
            "I": self.sigma * E - self.gamma * I,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the CSV file")
    parser.add_argument("--starts", type=int, default=12)
    arguments = parser.parse_args()
    table = pd.read_csv(arguments.data)
    origin = table.time.min() - FORTNIGHT
    yearly = table.groupby("year")[["time", "B"]].mean()
    births = je.Table(yearly.time - origin, yearly.B / FORTNIGHT)

    seasons = {
        "one_harmonic": (
            je.Fourier(1600, [0], [0]),
            {"beta.mean": (500, 5000), "beta.cos": (-500, 500), "beta.sin": (-500, 500)},
        ),
        "spline": (je.Spline(np.full(12, 1600)), {"beta.values": (300, 6000)}),
    }
    others = {"reported": (0.1, 1), "initial.S": (3e4, 6e5), "I0": (10, 3000), "k": (0.3, 300)}
    for name, (beta, bounds) in seasons.items():
        fit = je.fit(
            Measles(beta, births),
            arguments.data,
            time="time",
            origin=origin,
            observe={"London": {"rate": "reported * sigma * E", "noise": "negative_binomial", "size": "k"}},
            estimate=bounds | others,
            starts=arguments.starts,
        )
        report(fit, f"london_measles_{name}")


if __name__ == "__main__":
    main()
