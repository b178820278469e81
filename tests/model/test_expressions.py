"""The expression language, against Python's own arithmetic and under fuzzing."""

import math
import random

import jax
import numpy as np
import pytest
from helpers import model_from

import jaxepi as je
from jaxepi.model.files.expressions import Scope
from jaxepi.model.files.functions import BINARY, UNARY
from jaxepi.model.files.specification import expression

VALUES = {"a": 1.5, "lambda": 0.25, "β": 3.0, "e": 2.0, "t": 7.0}


def value(text):
    return float(Scope(VALUES, {})(expression(text, VALUES)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*3^2", 18),
        ("-e^2", -4),
        ("2^3^2", 512),
        ("2**-1 + 1e-1", 0.6),
        ("(-e)^3", -8),
        ("8/e/2 - 1 - 1", 0),
        ("lambda*β − 1e−2 × e", 0.73),
        ("(a < e) + (a < e) + (1 < e <= 1.9)", 2),
        ("min(a, e, β) + max(a, e) + mod(-1, β)", 5.5),
        ("where(a > e, log(-1), cos(pi))", -1),
        ("piecewise([1, 3], [10, 20, 30], 4)", 20),
        ("piecewise([" + ",".join(map(str, range(20))) + "], [" + ",".join(map(str, range(21))) + "])", 7),
        ("(1 - exp(-1e-20)) * 1e20 + log(1 + 1e-20) * 1e20", 2),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


def random_expression(chance, depth):
    if depth == 0:
        return chance.choice(["a", "e", "2", "0.5", "3.25"])
    left, right = (random_expression(chance, chance.randrange(depth)) for _ in range(2))
    return chance.choice(
        [f"{left} {op} {right}" for op in ("+", "-", "*", "/")] + [f"({left})", f"-{left}", f"e**{left}"]
    )


def test_precedence_agrees_with_python():
    chance, compared = random.Random(0), 0
    for _ in range(400):
        text = random_expression(chance, 5)
        try:
            expected = eval(text, dict(VALUES))
        except (ZeroDivisionError, OverflowError):
            continue
        assert value(text) == pytest.approx(expected, rel=1e-10, abs=1e-12), text
        assert value(text.replace("**", "^")) == value(text)
        compared += 1
    assert compared > 350


def test_any_text_is_a_number_or_an_input_error():
    chance, outcomes = random.Random(1), set()
    pieces = [
        *"()[],+-*/^<>=.'\"_ \0\n−²½",
        *VALUES,
        "1",
        "0",
        "1e999",
        "sin(",
        "where(",
        "piecewise(",
        "__import__",
    ]
    for _ in range(5000):
        try:
            outcomes.add(type(value("".join(chance.choices(pieces, k=chance.randint(0, 7))))))
        except je.InputError:
            outcomes.add(je.InputError)
    assert outcomes == {float, je.InputError}


@pytest.mark.parametrize(
    "text",
    ["(" * 5000 + "1" + ")" * 5000, "-" * 5000 + "1", "2^" * 5000 + "1", "1+" * 200_000 + "1"],
    ids=len,
)
def test_limits(text):
    with pytest.raises(je.InputError, match="limit"):
        value(text)


def test_long_sums_and_long_chains_of_definitions_are_not_deep():
    assert value("+".join(["a"] * 5000)) == 7500
    chain = "\n".join(f'd{k} = "d{k + 1} + 1"' for k in range(3000))
    model = model_from(f'[definitions]\n{chain}\nd3000 = 0\n[equations]\nx = "d0"\n[initial]\nx = 0')
    assert model.rates(0.0, x=0.0)["x"] == 3000


def test_an_empty_population_has_no_incidence():
    model = model_from(
        '[definitions]\nN = "S + I"\n[equations]\nS = "-S*I/N"\nI = "S*I/(S + I)"\n[initial]\nS = 0\nI = 0'
    )
    slopes = jax.jacrev(lambda y: model.rates(0.0, **y))(model.initial_state)
    assert np.all(np.array(jax.tree.leaves((model.rates(0.0, **model.initial_state), slopes))) == 0)


@pytest.mark.parametrize(
    ("switch", "time_on"),
    [
        ("where(t > c, 1, 0) * where(t < c + 0.001, 1, 0)", 0.001),
        ("(c < mod(t, 10) < c + 0.001)", 0.01),
        ("(phase < c/1e4)", 0.03),
        ("(abs(t - c) < 0.0005)", 0.001),
        ("(sin(2*pi*t/10) > 0.999999)", 100 * math.acos(0.999999) / math.pi),
        ("floor(t/50)", 50),
    ],
)
def test_a_switch_on_time_is_integrated_exactly(switch, time_on):
    model = model_from(
        f'[parameters]\nc = 3\n[definitions]\nphase = "mod(t/10 - 0.3, 1)"\n'
        f'[equations]\nx = "{switch}"\n[initial]\nx = 1'
    )
    assert je.simulate(model, [0, 100])["x"][-1] - 1 == pytest.approx(time_on, rel=1e-7)


def test_a_switch_whose_times_have_no_closed_form_has_its_derivative():
    model = model_from('parameters.c = 4\nequations.x = "where(t^2 > c, 1, 0)"\ninitial.x = 0')
    slope = jax.grad(lambda c: je.simulate(model.replace({"c": c}), [0, 3])["x"][-1])(4.0)
    assert slope == pytest.approx(-0.25, rel=1e-9)


@pytest.mark.parametrize("argument", ["0.5", "a"])
def test_every_function_keeps_single_precision(argument):
    calls = [f"{name}({argument})" for name in UNARY] + [f"{name}({argument}, 2)" for name in BINARY]
    calls += [f"{argument}^1.5", f"{argument}^2", f"({argument} < 1)", f"where({argument}, 1, 2)", "1/0"]
    calls += [
        f"piecewise({list(range(count))}, {list(range(count + 1))}, {argument})" for count in (0, 2, 20)
    ]

    def dtype_of(text):
        node = expression(f"a * {text}", ["a"])
        return jax.eval_shape(lambda a: Scope({"a": a, "t": a}, {})(node), np.float32(0.5)).dtype

    with jax.numpy_dtype_promotion("standard"):
        assert [text for text in calls if dtype_of(text) != np.float32] == []
    with jax.numpy_dtype_promotion("strict"):
        assert [text for text in calls if dtype_of(text) != np.float32] == []


def test_switches_and_pulses_keep_single_precision():
    model = model_from("""
        parameters = { c = 0.25 }
        equations = { x = "piecewise([c], [1, 0], 4*c) + (sin(t) > c) + floor(t/2)" }
        initial = { x = 1 }
        pulses = [{ at = [0.5, "c"], set = { x = "0.5*x + c" } }]
    """)
    model = jax.tree.map(lambda leaf: leaf.astype("float32"), model)

    def everything(x):
        (pulse,) = model.pulses()
        times = [(jumps.at, jumps.every) for jumps in model.jumps()]
        return pulse.apply(x, pulse.size[0], x=x), model.rates(x, x=x), times

    with jax.numpy_dtype_promotion("strict"):
        after, rates, _ = jax.eval_shape(everything, np.float32(1))
    assert after["x"].dtype == rates["x"].dtype == np.float32
