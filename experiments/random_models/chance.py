"""Random numbers of the kind that people type."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Option = TypeVar("Option")

# Few enough to read, and to keep a calibrated number the same on every machine.
DIGITS = 3


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


class Chance:
    """A stream of draws that its key decides."""

    def __init__(self, *key: int) -> None:
        self._generator = np.random.default_rng(key)

    def between(self, low: float, high: float) -> float:
        return rounded(self._generator.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return rounded(low * (high / low) ** self._generator.random())

    def happens(self, probability: float = 0.5) -> bool:
        return self._generator.random() < probability

    def pick(self, options: Sequence[Option]) -> Option:
        return options[self._generator.integers(len(options))]

    def shuffled(self, options: Sequence[Option]) -> list[Option]:
        return [options[k] for k in self._generator.permutation(len(options))]
