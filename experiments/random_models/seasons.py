"""Yearly factors on a rate, each with a mean near 1, written both in NumPy and as model-file text."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from experiments.random_models.chance import Chance, rounded
from experiments.random_models.timing import Calendar, number

# The widths of a peak at half its height, in years.
NARROWEST_PEAK = 1 / 2000
WIDEST_PEAK = 1 / 20
DEVIATIONS_IN_A_WIDTH = 2.355
# Cuts around a peak, in standard deviations. Beyond the last it is below rounding error.
CUTS_OF_A_PEAK = (-9, -3, 0, 3, 9)
# A season of two days still has a hundred of these.
YEAR_SAMPLES = np.linspace(0, 1, 20_000, endpoint=False)


@dataclass(frozen=True)
class Season:
    kind: str
    at: Callable[[np.ndarray], np.ndarray]
    text: Callable[[Calendar], str]
    cuts: tuple[float, ...] = ()
    """The dates of its jumps, kinks and peaks, between which it is smooth and slow."""


def _cosine(t: np.ndarray, peak: float) -> np.ndarray:
    return np.cos(2 * np.pi * (t - peak))


def _crossings(peak: float, level: float) -> tuple[float, ...]:
    """The dates at which the cosine passes a level."""
    if abs(level) >= 1:
        return ()
    half = float(np.arccos(level)) / (2 * np.pi)
    return (peak - half, peak + half)


def _of_mean_one(season: Season) -> Season:
    factor = rounded(1 / season.at(YEAR_SAMPLES).mean())
    return Season(
        season.kind,
        lambda t: factor * season.at(t),
        lambda calendar: f"{number(factor)}*{season.text(calendar)}",
        season.cuts,
    )


STEADY = Season("steady", lambda t: 1 + 0 * t, lambda calendar: "1")


def sinusoid(chance: Chance) -> Season:
    peak = chance.between(0, 1)
    amplitude = min(1.0, chance.between(0.05, 1.1))  # so that some touch zero
    return Season(
        "sinusoid",
        lambda t: 1 + amplitude * _cosine(t, peak),
        lambda calendar: f"1 + {amplitude}*{calendar.cosine(peak)}",
    )


def terms(chance: Chance) -> Season:
    """Levels that each hold from one date to the next, like school terms."""
    count = chance.pick((2, 3, 4, 6))
    starts = [rounded((k + chance.between(0.05, 0.95)) / count) for k in range(count)]
    levels = [chance.between(0.1, 1.9) for _ in starts]
    table = np.array([levels[-1], *levels])

    def text(calendar: Calendar) -> str:
        dates = [float(calendar.date(start)) for start in starts]
        order = np.argsort(dates)
        breaks = [dates[k] for k in order]
        values = [levels[k] for k in (order[-1], *order)]
        return f"piecewise({breaks}, {values}, {calendar.year})"

    return Season("terms", lambda t: table[np.searchsorted(starts, t % 1)], text, tuple(starts))


def window(chance: Chance) -> Season:
    """One high level for a while, like a harvest or a festival."""
    start = chance.between(0, 1)
    length = chance.scale(0.005, 0.5)
    low = chance.pick((0.0, 0.3, 0.7))
    high = rounded(low + (1 - low) / length)

    def text(calendar: Calendar) -> str:
        inside = f"mod(t - {calendar.date(start)}, {calendar.year}) < {calendar.span(length)}"
        return f"where({inside}, {high}, {low})"

    return Season(
        "window", lambda t: np.where((t - start) % 1 < length, high, low), text, (start, start + length)
    )


def warm_spell(chance: Chance) -> Season:
    """The degrees by which the temperature exceeds a threshold."""
    peak = chance.between(0, 1)
    mean = chance.between(5, 20)
    swing = chance.between(4, 14)
    length = chance.scale(0.01, 0.7)
    threshold = round(mean + swing * float(np.cos(np.pi * length)), 4)
    degrees = Season(
        "warm spell",
        lambda t: np.maximum(0, mean + swing * _cosine(t, peak) - threshold),
        lambda calendar: f"max(0, {mean} + {swing}*{calendar.cosine(peak)} - {threshold})",
        _crossings(peak, (threshold - mean) / swing),
    )
    return _of_mean_one(degrees)


def briere(chance: Chance) -> Season:
    """Brière's thermal curve, in a climate that may pass either of its limits but never freezes."""
    peak = chance.between(0, 1)
    mean = chance.between(13, 27)
    swing = chance.between(5, 12)
    coldest = chance.between(10, 17.5)
    hottest = chance.between(30, 38)

    def at(t: np.ndarray) -> np.ndarray:
        T = mean + swing * _cosine(t, peak)
        return np.maximum(0, T * (T - coldest) * np.sqrt(np.maximum(0, hottest - T)))

    def text(calendar: Calendar) -> str:
        T = f"({mean} + {swing}*{calendar.cosine(peak)})"
        return f"max(0, {T}*({T} - {coldest})*sqrt(max(0, {hottest} - {T})))"

    cold_limits = _crossings(peak, (coldest - mean) / swing)
    hot_limits = _crossings(peak, (hottest - mean) / swing)
    return _of_mean_one(Season("Brière", at, text, (peak, *cold_limits, *hot_limits)))


def _peak(chance: Chance, bell: Callable[[float, float], Season]) -> Season:
    """A bell of height 1, given its date and standard deviation, raised on a base."""
    date = chance.between(0, 1)
    deviation = chance.scale(NARROWEST_PEAK, WIDEST_PEAK) / DEVIATIONS_IN_A_WIDTH
    base = chance.pick((0.0, 0.3, 0.7, 0.95))
    height = rounded((1 - base) / (deviation * np.sqrt(2 * np.pi)))
    shape = bell(date, deviation)
    return Season(
        f"{shape.kind} of 1/{1 / (deviation * DEVIATIONS_IN_A_WIDTH):.0f} year",
        lambda t: base + height * shape.at(t),
        lambda calendar: f"{base} + {height}*{shape.text(calendar)}",
        tuple(date + cut * deviation for cut in CUTS_OF_A_PEAK),
    )


def _gaussian(date: float, deviation: float) -> Season:
    def text(calendar: Calendar) -> str:
        offset = f"mod(t - {calendar.date(date - 0.5)}, {calendar.year}) - {calendar.span(0.5)}"
        return f"exp(-0.5*(({offset})/{calendar.span(deviation)})^2)"

    return Season("Gaussian", lambda t: np.exp(-0.5 * (((t - date + 0.5) % 1 - 0.5) / deviation) ** 2), text)


def _von_mises(date: float, deviation: float) -> Season:
    sharpness = rounded((2 * np.pi * deviation) ** -2)
    return Season(
        "von Mises peak",
        lambda t: np.exp(-2 * sharpness * np.sin(np.pi * (t - date)) ** 2),
        lambda calendar: f"exp({number(sharpness)}*({calendar.cosine(date)} - 1))",
    )


def peak(chance: Chance) -> Season:
    return _peak(chance, chance.pick((_gaussian, _von_mises)))


KINDS = (sinusoid, terms, window, warm_spell, briere, peak)
# Sinusoids are the commonest in print, and peaks the easiest to step over.
_WEIGHTED_KINDS = (*KINDS, sinusoid, peak)


def draw_season(chance: Chance, probability: float = 1.0) -> Season:
    """A season of any kind with this probability, and otherwise none."""
    return chance.pick(_WEIGHTED_KINDS)(chance) if chance.happens(probability) else STEADY
