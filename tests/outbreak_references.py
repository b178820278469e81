"""Outbreak probabilities by other means: Kendall's formula, SciPy, and a stochastic simulation."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}


def kendall(birth, death, start, span, breaks=(), culls=()):
    """One type (Kendall 1948): 1 / (1 + the integral of death * exp(the integral of death - birth)).

    `culls` are pairs of a time and the share that survives it.
    """
    culls = dict(culls)
    edges = sorted({start, start + span, *(t for t in (*breaks, *culls) if start < t < start + span)})
    log_decline, total = 0.0, 0.0
    for begin, end in itertools.pairwise(edges):
        surviving = culls.get(begin, 1)
        total += np.exp(log_decline) * (1 / surviving - 1)
        log_decline -= np.log(surviving)

        def rates(t, y, begin=begin, end=end):
            t = np.clip(t, begin + 1e-13, end - 1e-13)
            return [death(t) - birth(t), death(t) * np.exp(y[0])]

        log_decline, total = solve_ivp(rates, (begin, end), [log_decline, total], **TIGHT).y[:, -1]
    return 1 / (1 + total)


def by_scipy(generating, size, start, horizon, pulses=None, **options):
    """One less q, where -dq/dt = generating(t, q), and `pulses` map q after a time to q before it."""
    pulses = pulses or {}
    edges = sorted({start, horizon, *(t for t in pulses if start < t < horizon)}, reverse=True)
    q = np.zeros(size)
    for end, begin in itertools.pairwise(edges):
        run = solve_ivp(lambda t, q: -np.array(generating(t, q)), (end, begin), q, **TIGHT | options)
        q = np.array(pulses.get(begin, lambda q: q)(run.y[:, -1]))
    return 1 - q


def simulated(events, bounds, first, start, *, pulse, runs, enough, seed):
    """The share of runs of a Markov chain that reach `enough` infected, by thinning.

    Args:
        events: Triples of the state whose individuals act, their rate as a function of time, and the change.
        bounds: No rate exceeds its own.
        pulse: Its time in each year, and `apply(counts, random)`.
    """
    random = np.random.default_rng(seed)
    actors, rates, changes = zip(*events, strict=True)
    counts, t = np.tile(first, (runs, 1)), np.full(runs, float(start))
    phase, apply = pulse
    next_pulse = np.ceil(t - phase) + phase
    outbreaks = 0
    while len(t):
        ceilings = np.cumsum(counts[:, actors] * bounds, axis=1)
        t = np.minimum(t + random.exponential(1 / ceilings[:, -1]), next_pulse)
        is_pulse = t == next_pulse
        rows = np.arange(len(t))
        chosen = (random.uniform(0, ceilings[:, -1])[:, None] > ceilings).sum(axis=1)
        actual = np.array([np.broadcast_to(rate(t), t.shape) for rate in rates])[chosen, rows]
        happens = ~is_pulse & (random.uniform(0, np.array(bounds)[chosen]) < actual)
        counts += happens[:, None] * np.array(changes)[chosen]
        counts[is_pulse] = apply(counts[is_pulse], random)
        next_pulse += is_pulse
        totals = counts.sum(axis=1)
        outbreaks += (totals >= enough).sum()
        goes_on = (totals > 0) & (totals < enough)
        counts, t, next_pulse = counts[goes_on], t[goes_on], next_pulse[goes_on]
    return outbreaks / runs
