"""The fitted curves with their bands, and the residuals."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxepi.errors import InputError
from jaxepi.fitting.problem.noise import NOISES
from jaxepi.fitting.problem.objective import Problem
from jaxepi.fitting.problem.samples import arrange
from jaxepi.fitting.uncertainty.covariance import differences, normal_quantile
from jaxepi.fitting.uncertainty.optimum import Optimum
from jaxepi.solve.failures import failure
from jaxepi.solve.inputs import checked_times

_CURVE_POINTS, _DRAWS = 201, 4000


def residuals(problem: Problem, z: np.ndarray) -> pd.DataFrame:
    score, frames = problem.scores_at(z), []
    for s, series in enumerate(problem.data.series):
        for k, observable in enumerate(problem.section.observables):
            used = np.flatnonzero(~np.isnan(problem.samples.values[s, :, k]))
            value, centre, spread = (
                part[s, used, k] for part in (problem.samples.values, score.centre, score.spread)
            )
            columns = {
                "series": series.label,
                "variable": observable.column,
                "t": series.t[used],
                "row": series.value_rows[observable.column][used],
                "observed": value,
                "fitted": centre,
                "residual": NOISES[observable.noise].residual(value, centre, spread),
            }
            frames += [pd.DataFrame(columns)] if used.size else []
    return pd.concat(frames, ignore_index=True)


def predict(problem: Problem, optimum: Optimum, times: Any, level: float) -> pd.DataFrame:
    normal_quantile(level)
    if times is not None:
        times = np.unique(checked_times(times, float))
        if times[0] < 0:
            raise InputError("times must not be negative, since the model starts at time 0.")
    frames = []
    for s, series in enumerate(problem.data.series):
        curves: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        for k, observable in enumerate(problem.section.observables):
            if times is not None:
                t = times
            elif observable.accumulates:
                t = np.unique(series.t[series.value_rows[observable.column] > 0])
            else:
                t = np.union1d(np.linspace(0, max(series.t[-1], 0), _CURVE_POINTS), series.t[series.t > 0])
            if not (shown := t > 0 if observable.accumulates else t >= 0).any():
                continue
            if t.tobytes() not in curves:
                curves[t.tobytes()] = _with_deviations(problem, optimum, s, np.maximum(t, 0))
            values, deviations = (part[:, shown, k] for part in curves[t.tobytes()])
            labels = {"series": series.label, "variable": observable.column, "t": t[shown]}
            frames.append(pd.DataFrame(labels | _bands(observable.noise, values, deviations, level)))
    if not frames:
        raise InputError("A rate accumulates from time 0, so give a time after that.")
    return pd.concat(frames, ignore_index=True)


def _with_deviations(
    problem: Problem, optimum: Optimum, series: int, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centres and the spreads, of shape (2, times, columns), and their standard errors."""
    # Pieces in the shape of the data use the fit's own compilation. Each begins with the time before it.
    entries, columns = problem.samples.values.shape[1:]
    led = np.append(0.0, t)
    pieces = [led[k : k + entries] for k in range(0, len(t), entries - 1)]
    arranged = [
        arrange(p, np.full((len(p), columns), np.nan), np.ones((len(p), columns), bool), entries)
        for p in pieces
    ]
    samples = jax.tree.map(lambda *parts: np.stack(parts), *arranged)

    def expected(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, which = np.unique(
            problem.space.values(z)[:, problem.space.places[series]], axis=0, return_inverse=True
        )
        point, piece = np.divmod(np.arange(len(x) * len(pieces)), len(pieces))
        score = problem.scores(
            x[point], np.full(len(point), series), jax.tree.map(lambda part: part[piece], samples)
        )
        both = [
            part[:, 1:].reshape(len(x), -1, columns)[:, : len(t)] for part in (score.centre, score.spread)
        ]
        return np.stack(both, axis=1)[which], score.status

    (values,), status = expected(optimum.z[None])
    if status.any():
        raise failure(status.max(), f"The fitted model could not be solved up to t = {t[-1]:g}")
    slopes = differences(lambda z: expected(z)[0], optimum.z, optimum.uncertainty.steps, problem.space)
    return values, optimum.uncertainty.deviation(slopes, values)


def _bands(noise: str, values: np.ndarray, deviations: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The delta method, on the scale of logarithms for what must be positive."""

    def shifted(k: int, by: Any) -> np.ndarray:
        if k == 0 and noise == "normal":
            return values[k] + by * deviations[k]
        relative = deviations[k] / np.where(values[k] > 0, values[k], np.inf)
        return values[k] * np.exp(by * relative if k == 0 else np.clip(by * relative, -3, 3))

    random, quantile, tail = np.random.default_rng(0), normal_quantile(level), (1 - level) / 2
    with np.errstate(all="ignore"):
        centres, spreads = (shifted(k, random.normal(size=(max(_DRAWS, int(20 / tail)), 1))) for k in (0, 1))
        draws = NOISES[noise].draw(random, centres, np.nan_to_num(spreads, nan=1.0))
        new_low, new_high = np.quantile(draws, [tail, 1 - tail], axis=0, method="inverted_cdf")
        low, high = shifted(0, -quantile), shifted(0, quantile)
    return {"fitted": values[0], "low": low, "high": high, "new_low": new_low, "new_high": new_high}
