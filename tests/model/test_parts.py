"""Setting part of an array that follows a formula, and then what that formula uses."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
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


def test_the_order_of_the_changes_does_not_matter():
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
    assert Town().replace({"initial.S[0]": 5}).replace({"N": 3}).get("S").tolist() == [5, 3]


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


def test_the_rest_follows_later_changes_until_the_whole_is_set():
    in_part = MODEL.replace({"k[child]": 5})
    assert in_part.replace({"scale": 3}).get("k").tolist() == [5, 6]
    assert in_part.replace({"k": [5, 2]}).replace({"scale": 3}).get("k").tolist() == [5, 2]
    runs = je.ensemble(in_part, [0, 1], parameters={"scale": [3, 4]})
    np.testing.assert_allclose(runs["x"][:, -1], [6, 8])


@pytest.mark.parametrize("others", [["k"], ["k[child]"], ["N", "initial.S[child]"]])
def test_a_derivative_does_not_depend_on_what_else_is_asked_for(others):
    slopes = je.trajectory_sensitivity(MODEL, [0, 1], [*others, "scale"]).isel(t=-1).sel(parameter="scale")
    assert float(slopes["x"]) == pytest.approx(2)
    np.testing.assert_allclose(slopes["S"], [9, 19])


def test_an_elasticity_is_kept_beside_that_of_its_formula():
    model = model_from("""
        infected = ["I"]
        parameters = { days = 4, gamma = "1/days" }
        equations = { I = "I - gamma*I" }
        new_infections = { I = "I" }
        initial = { I = 1 }
    """)
    assert je.sensitivity(model, ["gamma", "days"]).elasticities == pytest.approx({"gamma": -1, "days": 1})


def test_a_saved_fit_knows_which_part_was_set(tmp_path):
    fit = je.fit(
        MODEL.replace({"k[child]": 5}),
        pd.DataFrame({"t": [1, 2], "x": [6.1, 11.95]}),
        time="t",
        observe={"x": {"value": "x", "noise": "normal", "scale": 0.1}},
        estimate={"scale": (0.1, 9)},
        starts=1,
    )
    fit.save(tmp_path / "fit.json")
    again = je.load_fit(tmp_path / "fit.json")
    np.testing.assert_allclose(again.model.get("k"), [5, 6], rtol=1e-6)
    halved = again.predict([1.0], change={"scale": "scale/2"}, since="origin")
    assert halved["fitted"].item() == pytest.approx(3, rel=1e-6)
