"""Setting part of an array that follows a formula, together with what that formula uses."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import model_from

import jaxepi as je

pytestmark = pytest.mark.unoptimised

TEXT = """
dimensions = { age = ["child", "≥65"] }
parameters = { scale = 1, weight = { over = "age", values = [1, 2] }, k = "scale*weight", N = "10*k" }
equations = { S = "0", I = "0", x = "k[≥65]" }
initial = { S = "N - I", I = { over = "age", values = "scale" }, x = 0 }
"""
MODEL = model_from(TEXT, version=2)


def test_no_order_of_the_changes_fixes_a_part_too_early():
    changes = {"S[child]": 7, "I[child]": 0, "N[child]": 50, "k[child]": 5, "scale": 3}
    for names in itertools.permutations(changes):
        model = MODEL.replace({name: changes[name] for name in names})
        found = {name: model.get(name).tolist() for name in "kNIS"}
        assert found == {"k": [5, 6], "N": [50, 60], "I": [0, 3], "S": [7, 57]}, names


def test_changes_to_one_array_keep_their_order():
    assert MODEL.replace({"k[child]": 5, "k": 1}).get("k").tolist() == [1, 1]
    assert MODEL.replace({"k": 1, "k[child]": 5}).get("k").tolist() == [5, 1]


def test_a_python_models_initial_values_follow_too():
    class Town(je.Model):
        N: float = 1

        def initial(self):
            return {"S": self.N * jnp.ones(2)}

        def rates(self, t, S):
            return {"S": -S}

    assert Town().replace({"initial.S[0]": 5, "N": 3}).get("S").tolist() == [5, 3]


def test_an_ensemble_an_optimisation_and_the_command_do_the_same(jaxepi, tmp_path):
    runs = je.ensemble(MODEL, [0, 1], parameters={"k[child]": [5, 5], "scale": [3, 4]})
    np.testing.assert_allclose(runs["x"][:, -1], [6, 8])

    def gap(model):
        return jnp.sum((model.get("k") - jnp.array([5.0, 6.0])) ** 2)

    best = je.optimise(MODEL, gap, {"k[child]": (0, 9), "scale": (0, 9)}, starts=1)
    assert best.values == pytest.approx({"k[child]": 5, "scale": 3})

    (path := tmp_path / "ages.toml").write_text("format = 2\n" + TEXT, encoding="utf-8")
    run = jaxepi("simulate", path, "--t1", 1, "--set", "k[child]=5", "--set", "scale=3", "--json")
    assert run["states"]["x"][-1] == pytest.approx(6)


def test_a_later_change_that_cannot_reach_the_rest_is_warned_of():
    fixed = MODEL.replace({"k[child]": 5})
    with pytest.warns(je.JaxepiWarning, match="Part of k was set.*scale"):
        assert fixed.replace({"scale": 3}).get("k").tolist() == [5, 2]
    with pytest.warns(je.JaxepiWarning, match="Part of k was set.*scale"):
        je.ensemble(fixed, [0, 1], parameters={"scale": [3, 4]})
    # These are meant, or change nothing that k followed.
    MODEL.replace({"k": [5, 6]}).replace({"scale": 3})
    fixed.replace({"scale": 3, "k": [5, 6]})
    fixed.replace({"I": 3})
