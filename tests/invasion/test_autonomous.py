"""Thresholds without forcing: equilibria, boundaries, closed populations and cycles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, model_from
from scipy.integrate import solve_ivp

import jaxepi as je

pytestmark = pytest.mark.unoptimised

# Rosenzweig-MacArthur, which is Lotka-Volterra when h and crowding are 0. `n` and `u` scale heads and time.
PREY = model_from("""
infected = ["I"]
[parameters]
crowding = 0.5
h = 1
d = 0.4
beta = 2
n = 1
u = 1
[definitions]
eaten = "S*P/(n + h*S)"
infection = "u*beta*(S/n)^2*I"
[equations]
S = "u*(S*(1 - crowding*S/n) - eaten) - infection"
P = "u*(eaten - d*P)"
I = "infection - u*(0.5 + P/n)*I"
[new_infections]
I = "infection"
[initial]
S = "0.8*n"
P = "0.5*n"
I = "0.01*n"
""")


def means_over_a_cycle(crowding, h, start, settling):
    """The means of S^2 and P over one cycle, by SciPy."""

    def field(t, y):
        eaten = y[0] * y[1] / (1 + h * y[0])
        return [y[0] * (1 - crowding * y[0]) - eaten, eaten - 0.4 * y[1], y[0] ** 2, y[1]]

    def crossing(t, y):
        return y[0] - 0.7

    crossing.direction = 1
    run = solve_ivp(
        field, (0, settling + 80), [*start, 0, 0], "DOP853", events=crossing, rtol=1e-11, atol=1e-13
    )
    return np.diff(run.y_events[0][-2:, 2:], axis=0)[0] / np.diff(run.t_events[0][-2:])


@pytest.mark.parametrize(("n", "u"), [(1, 1), (1e7, 1 / 365)])
def test_interior_equilibrium(n, u):
    S = 0.4 / 0.6
    P = (1 - 0.5 * S) * (1 + S)
    result = je.threshold(PREY.replace({"n": n, "u": u}))
    assert (result.method, result.verdict) == ("equilibrium", "cannot invade")
    assert result.r0 == pytest.approx(2 * S**2 / (0.5 + P), rel=1e-9)
    assert result.growth_rate == pytest.approx(u * (2 * S**2 - 0.5 - P), rel=1e-9)
    assert result.averaged_r0 == result.r0


@pytest.mark.parametrize("change", [{"d": 0.9}, {"d": 0.67}, {"initial.P": 0}])
def test_predator_dies_out_or_is_absent(change):
    result = je.threshold(PREY.replace(change))
    assert (result.method, result.verdict) == ("equilibrium", "invades")
    assert result.r0 == pytest.approx(2 * 2**2 / 0.5, rel=1e-9)


@pytest.mark.parametrize(
    "start", [(0.8, 0.5), (2 / 3, (1 - 0.25 * 2 / 3) * 5 / 3)], ids=["apart", "on equilibrium"]
)
def test_limit_cycle_is_used_in_place_of_the_unstable_equilibrium(start):
    S2, P = means_over_a_cycle(0.25, 1, (0.8, 0.5), settling=600)
    result = je.threshold(PREY.replace({"crowding": 0.25, "initial.S": start[0], "initial.P": start[1]}))
    assert result.method == "long-run"
    assert result.r0 == pytest.approx(2 * S2 / (0.5 + P), rel=1e-6)
    assert abs(result.growth_rate - (2 * S2 - 0.5 - P)) <= result.error < 1e-4


@pytest.mark.parametrize("start", [(0.8, 0.5), (0.71, 1.0)])
def test_neutral_cycles_depend_on_the_start(start):
    S2, P = means_over_a_cycle(0, 0, start, settling=0)
    result = je.threshold(PREY.replace({"crowding": 0, "h": 0, "initial.S": start[0], "initial.P": start[1]}))
    assert result.method == "long-run"
    assert result.r0 == pytest.approx(2 * S2 / (0.5 + P), rel=1e-6)


def test_undecided_when_the_error_covers_zero():
    S2, P = means_over_a_cycle(0.25, 1, (0.8, 0.5), settling=600)
    assert je.threshold(PREY.replace({"crowding": 0.25, "beta": (0.5 + P) / S2})).verdict == "undecided"


def test_unbounded_residents_are_an_error():
    with pytest.raises(je.ComputationError, match="unbounded"):
        je.threshold(PREY.replace({"crowding": 0, "initial.P": 0}))


@pytest.mark.parametrize(
    "change", [{}, {"crowding": 0.25}, {"crowding": 0, "h": 0}], ids=["point", "limit", "neutral"]
)
def test_gradient_matches_finite_differences(change):
    def r0(d):
        return je.threshold(PREY.replace(change | {"d": d})).r0

    assert jax.grad(r0)(0.4) == pytest.approx(central_difference(r0, 0.4, 1e-4), rel=1e-4)


def test_any_group_can_be_the_invader():
    result = je.threshold(PREY.replace({"initial.I": 0}), infected="P")
    assert result.growth_rate == pytest.approx(2 / 3 - 0.4)
    assert result.r0 is None
    assert "new_infections" in result.notes[0]


def test_an_infected_set_that_leaks_is_refused():
    with pytest.raises(je.InputError, match="do not stay at zero"):
        je.threshold(AgeGroups(), infected="I")


class AgeGroups(je.Model):
    """A closed SEIR in three groups, with a count of cases."""

    contact: jax.Array = ((3.0, 1.0, 0.5), (1.0, 2.0, 0.7), (0.5, 0.7, 1.0))
    sizes: jax.Array = (2e6, 5e6, 3e6)
    gamma: float = 0.2
    infected = ("E", "I")

    def initial(self):
        I, R, none = 0.1 * self.sizes, jnp.array([0, 0.2, 0]) * self.sizes, jnp.zeros(3)
        return dict(S=self.sizes - I - R, E=none, I=I, R=R, cases=0)

    def new_infections(self, t, S, E, I, R, cases):
        return dict(E=0.1 * S * (self.contact @ (I / self.sizes)))

    def rates(self, t, S, E, I, R, cases):
        new = self.new_infections(t, S, E, I, R, cases)["E"]
        return dict(S=-new, E=new - E / 3, I=E / 3 - self.gamma * I, R=self.gamma * I, cases=new.sum())


def test_closed_groups_keep_their_totals_and_give_the_next_generation_radius():
    def radius(contact):
        return np.abs(np.linalg.eigvals(0.1 * np.array([1, 0.8, 1])[:, None] * contact / 0.2)).max()

    for seed in range(5):
        contact = np.random.default_rng(seed).uniform(0, 3, (3, 3))
        result = je.threshold(AgeGroups(contact=contact))
        assert result.r0 == pytest.approx(radius(contact), rel=1e-8)
        assert np.sign(result.r0 - 1) == np.sign(result.growth_rate)

    elasticities = je.sensitivity(AgeGroups()).elasticities
    assert elasticities["gamma"] == pytest.approx(-1)
    assert sum(value for name, value in elasticities.items() if name.startswith("contact")) == pytest.approx(
        1
    )
    assert elasticities["sizes[1]"] == pytest.approx(0, abs=1e-8)


def test_the_resting_point_on_a_continuum_is_the_one_that_is_reached():
    campaign = model_from("""
    infected = ["I"]
    [parameters]
    effort = 0.7
    [equations]
    S = "-W*S - 3*S*I"
    W = "-W"
    I = "3*S*I - I"
    [new_infections]
    I = "3*S*I"
    [initial]
    S = 1
    W = "effort"
    I = 0.1
    """)
    result = je.sensitivity(campaign)
    assert result.threshold.r0 == pytest.approx(3 * np.exp(-0.7), rel=1e-7)
    assert result.elasticities["effort"] == pytest.approx(-0.7, rel=1e-5)


@pytest.mark.parametrize("beta", [2 + 1e-14, 2 - 1e-15, 2 + 1e-12])
def test_a_growth_rate_that_is_all_but_rounding_is_not_refused(beta):
    model = model_from('infected = "I"\nparameters.beta = 2\nequations.I = "beta^2*I - 4*I"\ninitial.I = 1')
    result = je.threshold(model.replace({"beta": beta}))
    assert abs(result.growth_rate - 4 * (beta - 2)) <= result.error < 1e-13
