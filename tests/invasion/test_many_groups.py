"""Thresholds of groups that mix by a matrix. With one season for all, R0 is that of the mean rates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi as je
from jaxepi.runtime.derivatives.pullback import Pullback

pytestmark = pytest.mark.unoptimised


class Groups(je.Model):
    contact: jax.Array
    births: jax.Array
    gamma: float = 2.0
    infected = ("I",)
    period = 1

    def initial(self):
        return {"S": jnp.ones_like(self.births), "I": jnp.zeros_like(self.births)}

    def new_infections(self, t, S, I):
        return {"I": (1 + 0.8 * jnp.cos(2 * np.pi * t)) * S * (self.contact @ I)}

    def rates(self, t, S, I):
        new = self.new_infections(t, S, I)["I"]
        return {"S": self.births - S - new, "I": new - self.gamma * I}


def groups(count):
    random = np.random.default_rng(count)
    return Groups(random.uniform(0, 6 / count, (count, count)), random.uniform(0.5, 2, count))


def leading(model):
    """The radius of diag(births) @ contact, and its derivative by that matrix."""
    matrix = np.asarray(model.births)[:, None] * np.asarray(model.contact)
    (values, rights), (of_transpose, lefts) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    right, left = rights[:, values.real.argmax()].real, lefts[:, of_transpose.real.argmax()].real
    return values.real.max(), np.outer(left, right) / (left @ right)


def test_all_sensitivities_come_from_the_adjoint(monkeypatch):
    monkeypatch.setattr(Pullback, "_by_jacobian", lambda *_: pytest.fail("it fell back on forward mode"))
    monkeypatch.setattr(
        "jaxepi.runtime.derivatives.choice.transposed", lambda *_: pytest.fail("its gradient was lost")
    )
    model = groups(3)
    radius, slopes = leading(model)
    found = je.sensitivity(model)
    by_contact = slopes * np.asarray(model.births)[:, None]
    by_births = (slopes * np.asarray(model.contact)).sum(axis=1)
    of_growth = np.array([*by_contact.ravel(), *by_births, -1])
    assert float(found.threshold.r0) == pytest.approx(radius / 2)
    assert list(found.growth_derivatives.values()) == pytest.approx(of_growth, rel=1e-6)
    assert list(found.derivatives.values()) == pytest.approx([*of_growth[:-1] / 2, -radius / 4], rel=1e-5)


class SteadyGroups(Groups):
    period = None

    def new_infections(self, t, S, I):
        return {"I": S * (self.contact @ I)}


@pytest.mark.parametrize("kind", [Groups, SteadyGroups])
@pytest.mark.parametrize("one_way", [0, 1])
def test_groups_that_tie_get_a_warning_and_keep_what_moves_both(kind, one_way):
    model = kind(np.array([[3.0, one_way], [0, 3]]), np.ones(2))
    with pytest.warns(je.JaxepiWarning, match="grow equally fast"):
        found = je.sensitivity(model, ["gamma"])
    assert found.derivatives["gamma"] == pytest.approx(-3 / 4, rel=1e-5)
    parted = je.sensitivity(model.replace({"births": [1, 1.001]}), ["gamma"])
    assert parted.derivatives["gamma"] == pytest.approx(-3.003 / 4, rel=1e-5)


@pytest.mark.thorough
def test_a_tie_is_warned_of_under_jit_and_vmap():
    model = SteadyGroups(3 * np.eye(2), np.ones(2))

    def r0(births):
        return je.threshold(model.replace({"births": births})).r0

    slopes = jax.jit(jax.vmap(jax.grad(r0)))
    parted = np.array([[1, 2.0], [2, 1]])
    assert slopes(parted) == pytest.approx(np.array([[0, 1.5], [1.5, 0]]), abs=1e-6)
    with pytest.warns(je.JaxepiWarning, match="grow equally fast"):
        found = np.asarray(slopes(np.array([[1, 2.0], [1, 1]])))
    assert found.sum(axis=1) == pytest.approx([1.5, 1.5], rel=1e-5)


def test_many_columns_go_as_the_members_of_an_ensemble():
    model = groups(50)
    radius, _ = leading(model)
    found = je.threshold(model)
    assert [float(found.r0), float(found.growth_rate)] == pytest.approx([radius / 2, radius - 2], rel=1e-8)
