"""The course of an infection in one host, with or without a latent stage, which several families share."""

from dataclasses import dataclass

import numpy as np

from experiments.random_models.chance import Chance
from experiments.random_models.draft import Quantity, State, plus, rate
from experiments.random_models.system import Entry, Rows


@dataclass(frozen=True)
class Course:
    latent: bool
    sigma: float
    gamma: float

    @property
    def letters(self) -> str:
        return "EI" if self.latent else "I"

    @property
    def total(self) -> str:
        return plus(*self.letters)

    @property
    def parameters(self) -> dict[str, Quantity]:
        onset = {"sigma": rate(self.sigma)} if self.latent else {}
        return onset | {"gamma": rate(self.gamma)}

    def states(self, death: str = "", kept: str = "") -> list[State]:
        """The infected, who enter at `force*S` and start as I0 in all."""
        exits = plus("gamma", death)
        if not self.latent:
            return [State("I", "I0", new="force*S", loss=exits, kept=kept, infected=True)]
        return [
            State("E", "0.25*I0", new="force*S", loss=plus("sigma", death), kept=kept, infected=True),
            State("I", "0.75*I0", gain="sigma*E", loss=exits, kept=kept, infected=True),
        ]

    def F(self, infections: Entry) -> Rows:
        """From the rate at which one infectious host infects others."""
        return [[0, infections], [0, 0]] if self.latent else [[infections]]

    def V(self, death: Entry = 0.0) -> Rows:
        if self.latent:
            return [[self.sigma + death, 0], [-self.sigma, self.gamma + death]]
        return [[self.gamma + death]]

    def survival(self, share: float = 1.0) -> np.ndarray:
        """The matrix of a pulse that spares this share of every stage."""
        return share * np.eye(len(self.letters))


def draw_course(chance: Chance) -> Course:
    """Stages that last from a few days to a year."""
    return Course(latent=chance.happens(), sigma=chance.scale(4, 180), gamma=chance.scale(1, 120))
