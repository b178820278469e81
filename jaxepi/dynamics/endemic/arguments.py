"""Checks on the plain numbers that say how long or how finely to look."""

import math
import numbers

import numpy as np

from jaxepi.errors import InputError


def positive_number(name: str, value: float) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r:.60}.")
    return float(value)


def count_within(name: str, value: int, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r:.60}.")
    return int(value)


def is_number(value: float) -> bool:
    return np.shape(value) == () and np.asarray(value).dtype.kind in "iuf"
