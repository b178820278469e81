"""Checks on the plain numbers that say how long or how finely to look."""

import math

import numpy as np

from jaxepi.errors import InputError


def positive_number(name: str, value: float) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r:.60}.")
    return float(value)


def is_number(value: float) -> bool:
    return np.shape(value) == () and np.asarray(value).dtype.kind in "iuf"
