"""The forms of bounds and constraints, refusals, and the result with its plot."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import reference_model

import jaxepi as je

pytestmark = pytest.mark.unoptimised

SQUARE = {"x": (-2, 2)}


def total(model):
    return model.x.sum()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (dict(model="sir.toml"), "Expected a model"),
        (dict(objective=1.5), "must be a function of a model"),
        (dict(objective=lambda model: model.x), r"shape \(2,\). Reduce"),
        (dict(objective=lambda model: None), "gives None"),
        (dict(objective=lambda model: {"a": 1}), "gives a dict"),
        (dict(objective=lambda model: float(model.x[0])), r"differentiate the objective.*without float\(\)"),
        (dict(subject_to={"cap": lambda model: np.cos(model.x)}), "differentiate the constraint 'cap'"),
        (dict(objective=lambda model: 1.0), "uses the model that it is given"),
        (dict(subject_to=lambda model: model.x[0] <= 1), "true or false.*a - b in place of a <= b"),
        (dict(subject_to=[lambda model: True]), r"subject_to\[0\].*true or false"),
        (dict(subject_to=(total, 1)), r"\(function, low, high\)"),
        (dict(subject_to="x < 1"), r"\(function, low, high\)"),
        (dict(subject_to=(total, 2, 1)), "no number lies between"),
        (dict(subject_to=(total, None, None)), "no finite limit"),
        (dict(subject_to=(total, None, np.nan)), "a limit must be a number"),
        (dict(subject_to=(total, None, [1, 2])), "a limit has shape"),
        (dict(bounds={}), "bounds must name"),
        (dict(bounds={"z": (0, 1)}), "no parameter 'z'"),
        (dict(bounds={"x": (1, 1)}), "must be below"),
        (dict(bounds={"x": (0, 1), "x[0]": (0, 1)}), "already given bounds, as 'x'"),
        (dict(bounds={"x": (0, None)}), 'float."inf"'),
        (dict(bounds={"x": (0, np.ones(2))}), "each bound is one number"),
        (dict(bounds={"x[0]": (0, 1), "x[1]": ("x[0] - 5", 9)}), "name another unknown.*subject_to"),
        (dict(objective=lambda model: je.simulate(model, [0])), "gives a Run"),
        (dict(starts=0), "starts must be"),
        (dict(time_limit=-1), "time_limit must be"),
    ],
)
def test_refusals(numbers, changes, words):
    with pytest.raises(je.InputError, match=words):
        je.optimise(**dict(model=numbers(), objective=total, bounds=SQUARE, starts=1) | changes)


def test_nan_everywhere_is_an_error(numbers):
    with pytest.raises(je.ComputationError, match=r"All 65 points.*the objective was not finite"):
        je.optimise(numbers(), lambda model: jnp.log(total(model) - 9), SQUARE)


def test_it_is_refused_under_jit(numbers):
    with pytest.raises(je.InputError, match="under jit"):
        jax.jit(lambda: je.optimise(numbers(), total, SQUARE))()


def test_bounds_as_in_a_fit_and_the_result():
    model = reference_model("format2/age_groups")
    bounds = {
        "coverage": ["coverage/2", 1],
        "death[senior]": np.array([0.01, 0.1]),
        "initial": {"I": (1, "2*q")},
    }

    def objective(model):
        return model.get("coverage") - model.get("death").sum() + model.initial_state["I"].sum()

    best = je.optimise(
        model, objective, bounds, subject_to=(lambda model: -objective(model), None, 0), starts=2
    )
    table = best.to_pandas()
    assert best.converged and best.binding == ()
    assert dict(table["value"]) == {
        "coverage": 0.3,
        "death[senior]": 0.1,
        **{f"initial.I[{age}]": 1 for age in ("child", "adult", "senior")},
    }
    assert list(table.loc["initial.I[child]"]) == [1, 10, 1, 60]
    assert best.to_xarray()["value"].sel(parameter="coverage") == 0.3
    assert "death[senior]" in best._repr_html_() and "converged=True" in repr(best)

    panels = je.plot.optimum(best).figure.axes
    assert [panel.get_xlabel() for panel in panels] == ["coverage", "death[senior]", "age"]
    with pytest.raises(je.InputError, match="One axes shows one"):
        je.plot.optimum(best, ax=plt.subplots()[1])


@pytest.mark.parametrize(
    "curve",
    [
        je.Table([0, 1, 2, 4], np.zeros(4), every=5),
        je.Spline(np.zeros(4), 5),
        je.Seasons([1, 2, 4], [0] * 4, every=5),
    ],
    ids=lambda curve: type(curve).__name__,
)
def test_a_curve_is_drawn_as_the_model_has_it(curve):
    times = np.array([0.5, 1.5, 3, 4.2])

    def misfit(model):
        return ((jax.vmap(model.values["beta"])(times) - times) ** 2).sum()

    best = je.optimise(
        reference_model("pulse_vaccination").replace({"beta": curve}),
        misfit,
        {"beta.values": (-50, 50)},
        starts=1,
    )
    assert best.converged and best.values["beta.values"].shape == (4,)
    (line,) = [line for line in je.plot.optimum(best).get_lines() if line.get_label() == "best"]
    np.testing.assert_allclose(np.interp(times, *line.get_data()), times, atol=1e-3)


def test_the_values_of_seasons_are_read_as_one_array():
    model = je.load("textbook/sir").replace({"beta": je.Seasons([1, 2], [3, 4, 5])})
    assert model.get("beta.values").tolist() == [3, 4, 5]
    assert model.get("beta.values[1]") == 4
