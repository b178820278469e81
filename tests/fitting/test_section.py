"""Faults in a [fit] table or in fit's arguments are named before anything is compiled."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, model_from, reference_model
from scipy import stats

import jaxepi as je
from jaxepi.data.layout import Layout
from jaxepi.fitting.estimation import FitOptions
from jaxepi.fitting.problem.priors import read_prior
from jaxepi.fitting.problem.section import check_fit_section, file_table, read_section
from jaxepi.solve.options import SolverOptions

HEAD = """
[parameters]
beta = 2
N = 50
[definitions]
force = "beta*I"
[equations]
I = "-force"
[initial]
I = 1
[fit]
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('tme = "day"', r"\[fit\]: unknown key 'tme'. Did you mean 'time'"),
        ('unit = "eon"', r"\[fit\] unit"),
        ("observe = 3", r"\[fit.observe\]: expected a table"),
        ('observe.c = {value = "J", noise = "poisson"}', r"\[fit.observe\] c: value: unknown name 'J'"),
        ('observe.c = {value = "I", noise = "poison"}', "Did you mean 'poisson'"),
        ('observe.c = {value = "I", rate = "I", noise = "poisson"}', "give one of `value`"),
        ('observe.c = {value = "I", noise = "normal"}', "needs `scale`"),
        ('observe.c = {value = "I", noise = "normal", scale = 0}', "must be above zero"),
        ('observe.c = {value = "I", noise = "negative_binomial", scale = 1}', "It takes `size`"),
        ("estimate.bta = [0, 1]", r"\[fit.estimate\] bta: .*Did you mean 'beta'"),
        ("estimate.force = [0, 1]", "is a definition"),
        ("estimate.beta = [2, 1]", "must be below the upper bound"),
        ("estimate.beta = [nan, 1]", "expected a number"),
        ("estimate.beta = 3", "a lower and an upper bound"),
        ("estimate.beta = {min = 0, max = 1}", "a lower and an upper bound"),
        ('estimate.beta = [0, "I"]', "unknown name 'I'"),
        ("estimate.I = [0, 1]\nestimate.initial.I = [0, 1]", "already estimated, as 'I'"),
        ('priors.beta = "norml(0, 1)"', r"\[fit.priors\] beta: .*Did you mean 'normal'"),
        ('priors.beta = "normal(0)"', r"normal\(mean, sd\)"),
        ('priors.beta = "normal(0, -1)"', "sd must be finite and above zero"),
        ('per_series = ["beta"]', "'beta' is not estimated"),
        ('per_series = "beta"\nestimate.beta = [0, 1]', "need `series`"),
    ],
)
def test_a_faulty_table(text, message):
    with pytest.raises(je.InputError, match=message) as caught:
        check_fit_section(model_from(HEAD + text))
    assert str(caught.value).startswith("the model text: ")


def test_dotted_names_expressions_and_names_that_only_the_observations_use():
    text = """
        estimate = {initial.I = [1, "N/2"], k = [1, inf]}
        observe.c = {rate = "force", noise = "negative_binomial", size = "k"}
    """
    model = model_from(HEAD + text)
    section = read_section(model, file_table(model))
    assert section.bounds == {"initial.I": (1, 25), "k": (1, np.inf)}
    assert section.extras == ("k",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strts": 3}, "unknown key 'strts'. Did you mean 'starts'"),
        ({"orign": 3}, "unknown key 'orign'. Did you mean 'origin'"),
        ({"rtl": 1e-6}, "unknown key 'rtl'. Did you mean 'rtol'"),
        ({"max_steps": 0}, "max_steps must be a number"),
        ({"starts": 0}, "starts must be a whole number"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"estimate": {}}, "needs `estimate`"),
        ({"use_priors": True}, "needs priors"),
        ({"series": "site", "series_values": {"N": {"a": 5}}}, "the series 'b' has no value"),
    ],
)
def test_faulty_arguments(arguments, message):
    table = pd.DataFrame({"date": ["1978-01-22", "1978-01-23"], "in_bed": [1, 2], "site": ["a", "b"]})
    with pytest.raises(je.InputError, match=message):
        je.fit(reference_model("boarding_school"), table, **arguments)


def test_fit_takes_every_key_of_a_layout():
    others = {*SolverOptions.__annotations__, "linear", "preequilibration"}
    assert set(FitOptions.__annotations__) == {*others, *Layout.KEYS}


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("lognormal(1, 2)", stats.lognorm(2, scale=np.e)),
        ("HalfNormal(2)", stats.halfnorm(scale=2)),
        ("uniform(0, 2)", stats.uniform(0, 2)),
        ("loguniform(0.1, 2)", stats.loguniform(0.1, 2)),
        ("exponential(3)", stats.expon(scale=1 / 3)),
        ("gamma(2, 3)", stats.gamma(2, scale=1 / 3)),
        ("beta(2, 3)", stats.beta(2, 3)),
        ("cauchy(1, 2)", stats.cauchy(1, 2)),
        ("half_cauchy(2)", stats.halfcauchy(scale=2)),
        ("student_t(4, 1, 2)", stats.t(4, 1, 2)),
    ],
)
def test_priors_match_scipy(text, reference):
    prior, x = read_prior(text, lambda node: node.value), np.array([0.2, 0.5, 0.9])
    assert np.diff(prior.log_density(x)) == pytest.approx(np.diff(reference.logpdf(x)))
    assert prior.support == reference.support()


def test_checking_a_file_imports_nothing_slow():
    code = (
        "import sys, jaxepi; from jaxepi.fitting.problem.section import check_fit_section;"
        "check_fit_section(jaxepi.load(sys.argv[1])); print(*{'pandas', 'optax', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, MODELS / "lynx_hare.toml"]).strip() == b""


def test_a_bound_in_another_unknown_is_warned_of():
    model = reference_model("boarding_school")
    table = file_table(model)
    read_section(model, table | {"estimate": table["estimate"] | {"beta": ["beta/10", 100]}})
    with pytest.warns(je.JaxepiWarning, match="beta: its bounds name another unknown"):
        read_section(model, table | {"estimate": table["estimate"] | {"beta": ["gamma", 100]}})
