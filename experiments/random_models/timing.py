"""When things happen. Models are drawn in years, and a calendar writes their times in a file's unit."""

from dataclasses import dataclass

from experiments.random_models.chance import Chance

UNITS_IN_A_YEAR = {"years": 1, "months": 12, "weeks": 52, "days": 365, "hours": 8760}
# Yearly campaigns are the commonest.
PULSES_IN_A_YEAR = (0.5, 1, 1, 1, 2, 4, 12)
# A pulse at time 0 falls on the edge of the period, where it is easily counted twice or never.
CHANCE_OF_PULSE_AT_ZERO = 0.2


def number(value: float) -> str:
    """A number as text, short if it is round, and otherwise far more exact than any answer."""
    return f"{value:.13g}"


@dataclass(frozen=True)
class Calendar:
    """A unit of time, and the years by which all forcing is put off."""

    unit: str = "years"
    delay: float = 0.0

    @property
    def year(self) -> int:
        return UNITS_IN_A_YEAR[self.unit]

    def span(self, years: float) -> str:
        return number(years * self.year)

    def date(self, years: float, every: float = 1.0) -> str:
        return self.span((years + self.delay) % every)

    def cosine(self, peak: float) -> str:
        if self.year == 1:
            return f"cos(2*pi*(t - {self.date(peak)}))"
        return f"cos(2*pi*(t - {self.date(peak)})/{self.year})"


@dataclass(frozen=True)
class Schedule:
    """The evenly spaced times of a pulse."""

    first: float
    per_year: float

    @property
    def interval(self) -> float:
        return 1 / self.per_year

    @property
    def period(self) -> int:
        """The years after which both the pulses and the seasons repeat."""
        return max(1, round(self.interval))

    @property
    def dates(self) -> list[float]:
        count = round(self.period * self.per_year)
        return [self.first + k * self.interval for k in range(count)]


def draw_schedule(chance: Chance, frequencies: tuple[float, ...] = PULSES_IN_A_YEAR) -> Schedule:
    per_year = chance.pick(frequencies)
    if chance.happens(CHANCE_OF_PULSE_AT_ZERO):
        return Schedule(0.0, per_year)
    return Schedule(chance.between(0.01, 0.99) / per_year, per_year)
