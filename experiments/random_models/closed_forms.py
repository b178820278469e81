"""Check the reference on models with closed forms: `python -m experiments.random_models.closed_forms`."""

import sys
from collections.abc import Iterator
from itertools import pairwise
from math import exp, log, sqrt

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

from experiments.random_models import reference, seasons
from experiments.random_models.chance import Chance
from experiments.random_models.reference import Answer
from experiments.random_models.system import Pulse, System
from experiments.random_models.timing import Schedule

Known = tuple[str, System, Answer]

# Enough for peaks both wide and narrow.
DRAWS_OF_EACH_SEASON = 4


def _mean(season: seasons.Season) -> float:
    edges = sorted({0, 1, *(cut % 1 for cut in season.cuts)})
    return sum(quad(season.at, start, end, epsabs=1e-12, epsrel=1e-12)[0] for start, end in pairwise(edges))


def one_stage(season: seasons.Season) -> Known:
    """With one infected state only the mean of the season matters."""
    beta, gamma = 150, 50
    system = System(
        {}, lambda t, x: [], lambda t, x: [[beta * season.at(t)]], lambda t, x: [[gamma]], [season]
    )
    infections = beta * _mean(season)
    return season.kind, system, Answer(infections / gamma, infections - gamma)


def pulse_vaccination() -> Known:
    """The mean of S between pulses is elementary."""
    beta, gamma, mu, p, interval = 400, 50, 0.02, 0.3, 2
    pulse = Pulse(Schedule(0.6, 1 / interval), lambda S: (1 - p) * S, lambda S: np.eye(1))
    system = System(
        {"S": 1}, lambda t, S: mu * (1 - S), lambda t, S: [[beta * S[0]]], lambda t, S: [[gamma]], [], pulse
    )
    fading = exp(-mu * interval)
    mean = 1 - p * (1 - fading) / (mu * interval * (1 - (1 - p) * fading))
    return "pulse vaccination", system, Answer(beta * mean / gamma, beta * mean - gamma)


def culled_logistic() -> Known:
    """The logarithm of the hosts returns to its value each year, which fixes their mean."""
    beta, gamma, r, p = 30, 5, 2, 0.4
    season = seasons.briere(Chance(0))
    system = System(
        {"S": 1},
        lambda t, S: r * S * (season.at(t) - S),
        lambda t, S: [[beta * S[0]]],
        lambda t, S: [[gamma]],
        [season],
        Pulse(Schedule(0, 1), lambda S: (1 - p) * S, lambda S: (1 - p) * np.eye(1)),
    )
    infections = beta * (_mean(season) + log(1 - p) / r)
    exits = gamma - log(1 - p)
    return "culled logistic hosts", system, Answer(infections / exits, infections - exits)


def steady_latency() -> Known:
    beta, sigma, gamma = 500, 45, 70
    V = [[sigma, 0], [-sigma, gamma]]
    system = System({}, lambda t, x: [], lambda t, x: [[0, beta], [0, 0]], lambda t, x: V, [])
    growth = (sqrt((sigma - gamma) ** 2 + 4 * sigma * beta) - sigma - gamma) / 2
    return "steady SEIR", system, Answer(beta / gamma, growth)


def three_terms() -> Known:
    """The monodromy matrix is a product of exponentials, whose order matters."""
    edges = np.array([0, 0.2, 0.5, 1])
    F = np.array([[[0, 30], [0, 0]], [[0, 0], [9, 0]], [[4, 1], [0, 0]]])
    V = np.array([[3, 0], [-1, 5]])

    def growth(divisor: float) -> float:
        first, second, third = expm((F / divisor - V) * np.diff(edges)[:, None, None])
        return log(np.abs(np.linalg.eigvals(third @ second @ first)).max())

    term = seasons.Season("terms", lambda t: np.searchsorted(edges[1:], t), lambda calendar: "", tuple(edges))
    system = System(
        {}, lambda t, x: [], lambda t, x: F[term.at(t)].transpose(1, 2, 0), lambda t, x: V, [term]
    )
    return "three terms", system, Answer(brentq(growth, 0.1, 100, xtol=1e-14), growth(1))


def known_answers() -> Iterator[Known]:
    for kind in seasons.KINDS:
        yield from (one_stage(kind(Chance(seed))) for seed in range(DRAWS_OF_EACH_SEASON))
    yield from (pulse_vaccination(), culled_logistic(), steady_latency(), three_terms())


def main() -> None:
    errors = []
    for name, system, known in known_answers():
        errors.append(np.abs(np.divide(reference.solve(system), known) - 1).max())
        print(f"{errors[-1]:8.1e}  {name}")
    if not np.max(errors) < reference.AGREEMENT:
        sys.exit("The reference misses a closed form")


if __name__ == "__main__":
    main()
