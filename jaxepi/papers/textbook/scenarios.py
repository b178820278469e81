"""Illustrative values for the textbook models."""

from jaxepi.papers.textbook import systems
from jaxepi.papers.toolkit.scenario import Scenario, cosine

_CHOSEN = "(values chosen here)"

SCENARIOS = {
    "sir": Scenario(f"An outbreak with R0 = 3, in days {_CHOSEN}", systems.SIR, dict(beta=0.3, gamma=0.1)),
    "seasonal-seir": Scenario(
        f"A measles-like SEIR with seasonal transmission, in years {_CHOSEN}",
        systems.SEIR,
        dict(beta=cosine(1250, 125, 1), sigma=365 / 8, gamma=365 / 5, mu=0.02, period=1),
    ),
    "pulse-vaccination": Scenario(
        f"SIR with half the susceptible vaccinated every two years {_CHOSEN}",
        systems.PulseVaccination,
        dict(beta=1250, gamma=365 / 5, mu=0.02, p=0.5, interval=2),
    ),
    "lotka-volterra": Scenario(
        f"Predator and prey on neutral cycles {_CHOSEN}",
        systems.LotkaVolterra,
        dict(alpha=1, beta=0.1, gamma=1.5, delta=0.075),
    ),
    "rosenzweig-macarthur": Scenario(
        f"Predator and prey on a limit cycle {_CHOSEN}",
        systems.RosenzweigMacArthur,
        dict(r=1, K=4, a=1, h=1, e=0.6, m=0.3),
    ),
}
