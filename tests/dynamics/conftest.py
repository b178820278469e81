"""A few structures that every test here shares, since each new one must be compiled."""

import pytest
from helpers import model_from


@pytest.fixture(scope="session")
def harvested():
    """A logistic stock with a pulsed harvest, whose orbit has a closed form, and a consumer of it."""
    return model_from("""
        period = "T * claim"
        parameters = { r = 1.5, p = 0.4, T = 2, a = 0, d = 5, claim = 1, x0 = 0.3, y0 = 0 }
        equations = { x = "r*x*(1 - x)", y = "(a*x - d - y)*y" }
        initial = { x = "x0", y = "y0" }
        pulses = [{ at = ["T"], every = "T", set = { x = "(1 - p)*x" } }]
    """)


@pytest.fixture(scope="session")
def measles():
    """A closed seasonal SEIR population of ten million, in years, with a count of cases."""
    return model_from("""
        period = 1
        infected = ["E", "I"]
        parameters = { amplitude = 0.02, sigma = 45.6, gamma = 73, mu = 0.02, S0 = 6e5, E0 = 4e3, I0 = 3e3 }
        definitions = { infection = "1250 * (1 + amplitude*cos(2*pi*t)) * S * I / 1e7" }
        initial = { S = "S0", E = "E0", I = "I0", R = "1e7 - S0 - E0 - I0", cases = 0 }
        [equations]
        S = "mu*(E + I + R) - infection"
        E = "infection - (sigma + mu)*E"
        I = "sigma*E - (gamma + mu)*I"
        R = "gamma*I - mu*R"
        cases = "infection"
    """)


@pytest.fixture(scope="session")
def predation():
    """Rosenzweig and MacArthur's model, which with no crowding and no handling is Lotka and Volterra's."""
    return model_from("""
        parameters = { crowding = 0.2, handling = 1, m = 0.4 }
        definitions = { eaten = "x*y/(1 + handling*x)" }
        equations = { x = "x*(1 - crowding*x) - eaten", y = "eaten - m*y" }
        initial = { x = 1, y = 0.5 }
    """)


@pytest.fixture(scope="session")
def lorenz():
    return model_from("""
        parameters = { rho = 28 }
        equations = { x = "10*(y - x)", y = "x*(rho - z) - y", z = "x*y - 8/3*z" }
        initial = { x = 1, y = 1, z = 20 }
    """)
