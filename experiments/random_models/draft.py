"""A model file in parts that can be rewritten, and its text."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

from experiments.random_models.seasons import Season
from experiments.random_models.timing import Calendar, Schedule, number


class Quantity(NamedTuple):
    """A parameter in years and heads, with the power of each in its unit."""

    value: float
    time: int = 0
    heads: int = 0


def rate(value: float) -> Quantity:
    return Quantity(value, time=-1)


def rate_per_head(value: float) -> Quantity:
    return Quantity(value, time=-1, heads=-1)


def count(value: float) -> Quantity:
    return Quantity(value, heads=1)


@dataclass(frozen=True)
class State:
    """A state X with X' = new + gain - loss*X, which a pulse sets to kept*X + added. Empty parts drop out."""

    name: str
    initial: str = "0"
    new: str = ""
    gain: str = ""
    loss: str = ""
    kept: str = ""
    added: str = ""
    infected: bool = False

    @property
    def equation(self) -> str:
        inflow = plus(self.new, self.gain)
        if not self.loss:
            return inflow
        outflow = times(self.loss, self.name)
        return f"{inflow} - {outflow}" if inflow else f"-{outflow}"

    @property
    def after_pulse(self) -> str:
        return plus(times(self.kept, self.name) or self.name, self.added)


def plus(*terms: str) -> str:
    """The sum of the terms that are not empty."""
    return " + ".join(term for term in terms if term)


def times(*factors: str) -> str:
    """The product, which is empty if any factor is."""
    if not all(factors):
        return ""
    return "*".join(f"({factor})" if " " in factor else factor for factor in factors)


@dataclass(frozen=True)
class Draft:
    title: str
    parameters: dict[str, Quantity]
    seasons: dict[str, Season]
    definitions: dict[str, str]
    states: list[State]
    schedule: Schedule | None = None
    seeds: tuple[str, ...] = ("I0",)
    """Initial numbers, among the parameters, whose size cannot change the threshold."""
    calendar: Calendar = field(default_factory=Calendar)
    head: float = 1.0
    """What one individual counts for in the file."""

    @property
    def period(self) -> int:
        """In years."""
        return self.schedule.period if self.schedule else 1

    @property
    def text(self) -> str:
        infected = [state.name for state in self.states if state.infected]
        seasons = {name: season.text(self.calendar) for name, season in self.seasons.items()}
        lines = [
            "format = 1",
            f'name = "{self.title}; {self.calendar.unit}"',
            f"period = {self.calendar.span(self.period)}",
            f"infected = {json.dumps(infected)}",
            "\n[parameters]",
            *(f"{name} = {self._in_units(quantity)}" for name, quantity in self.parameters.items()),
            "\n[definitions]",
            *_entries(seasons | self.definitions),
            "\n[equations]",
            *_entries({state.name: state.equation for state in self.states}),
            "\n[new_infections]",
            *_entries({state.name: state.new for state in self.states if state.new}),
            "\n[initial]",
            *_entries({state.name: state.initial for state in self.states}),
            *self._pulse_lines(),
        ]
        return "\n".join(lines) + "\n"

    def _in_units(self, quantity: Quantity) -> str:
        return number(quantity.value * self.calendar.year**quantity.time * self.head**quantity.heads)

    def _pulse_lines(self) -> list[str]:
        if self.schedule is None:
            return []
        changes = {state.name: state.after_pulse for state in self.states if state.kept or state.added}
        return [
            "\n[[pulses]]",
            f"at = [{self.calendar.date(self.schedule.first, self.schedule.interval)}]",
            f"every = {self.calendar.year / self.schedule.per_year}",
            f"set = {{ {', '.join(_entries(changes))} }}",
        ]


def _entries(expressions: dict[str, str]) -> list[str]:
    return [f'{name} = "{expression}"' for name, expression in expressions.items()]
