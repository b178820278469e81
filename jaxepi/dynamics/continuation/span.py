"""The range of the parameter, and how its changes are measured."""

from typing import NamedTuple, final

# A range that reaches zero is resolved evenly below this share of its width, and by ratios above it.
_EVEN_SHARE = 0.02
# The unit is at most this many times the value, so that each decade of a wide range gets its steps.
_UNIT_IN_VALUES = 6
# Beyond the range the unit grows by this many times the distance, so a far place is soon reached.
_UNIT_IN_DISTANCES = 8
# Ends that differ by more than this factor are divided by ratios.
_WIDE_RATIO = 10
# An event that is this near to an end, relative to its size, is on that end but for rounding.
_ON_AN_END = 1e-9
# A branch that stops within this share of a unit from an end has reached it.
_NEAR_AN_END = 1e-4


@final
class Span(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def beyond(self, value: float) -> float:
        """How far outside the value is; 0 within."""
        return max(self.low - value, value - self.high, 0)

    def holds(self, value: float) -> bool:
        return self.beyond(value) <= _ON_AN_END * self.size(value)

    def is_near_an_end(self, value: float, unit: float | None = None) -> bool:
        return min(abs(value - end) for end in self) < _NEAR_AN_END * (unit or self.unit(value))

    def is_near_a_zero_end(self, value: float) -> bool:
        return 0 in self and abs(value) < _NEAR_AN_END * self.unit(value)

    def size(self, value: float) -> float:
        """What an error in the value is relative to."""
        return max(abs(value), _EVEN_SHARE * self.width * (self.low <= 0 <= self.high))

    def unit(self, value: float) -> float:
        """A change in the value that counts as large."""
        return min(self.width + _UNIT_IN_DISTANCES * self.beyond(value), _UNIT_IN_VALUES * self.size(value))

    def inside(self, share: float) -> float:
        if self.low > 0 and self.high > _WIDE_RATIO * self.low:
            return self.low * (self.high / self.low) ** share
        return self.low + share * self.width

    def widened(self, factor: float) -> "Span":
        """Neither end passes zero, beyond which most parameters mean nothing."""
        return Span(min(self.low / factor, self.low * factor), max(self.high / factor, self.high * factor))

    def including(self, value: float) -> "Span":
        return Span(min(self.low, value), max(self.high, value))
