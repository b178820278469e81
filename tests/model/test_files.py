"""Model files as people save them, and as they get them wrong."""

import random

import numpy as np
import pytest

import jaxepi as je

TEXT = """format = 1
name = "<b>Décroissance</b>"
infected = ["I"]
[parameters]
D = 4
gamma = "1/D"
shift = -0.5
[definitions]
loss = "gamma*I"
[equations]
I = "shift*I - loss"
[initial]
I = "2*D"
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "model.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return je.load(path)

    return load


def slope(model):
    return float(model.rates(0.0, **model.initial_state)["I"])


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("-", "−"),
        TEXT.replace("gamma", "γ"),
        TEXT.replace('"1/D"', "“1/D”").replace(" = ", "\u00a0= "),
    ],
    ids=["windows", "utf-16", "unmarked", "code page", "minus", "greek key", "word processor"],
)
def test_files_as_they_are_saved(load, content):
    assert slope(load(content)) == -6


def test_a_formula_follows_its_parameters_until_it_is_set(load):
    model = load(TEXT)
    assert list(model.parameters) == ["D", "shift"]
    assert slope(model.replace({"D": 2})) == -4
    assert slope(model.replace({"gamma": 1, "D": 2})) == -6


def test_a_parameter_asked_for_as_an_attribute_points_to_get(load):
    model = load(TEXT)
    for name in ("D", "gamma"):
        with pytest.raises(AttributeError, match=rf'model.get\("{name}"\)'):
            getattr(model, name)
    assert not hasattr(model, "delta")


def test_a_parameter_can_become_a_coefficient(load):
    model = load(TEXT).replace({"shift": je.Seasons([1], [0, 1])})
    assert je.simulate(model, [0, 3])["I"][-1] == pytest.approx(8 * np.exp(2 - 0.75))


def test_text_stays_text_in_a_notebook(load):
    assert "&lt;b&gt;Décroissance" in load(TEXT)._repr_html_()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gamma*I", "gama*I", r"\[definitions\] loss: unknown name 'gama'. Did you mean 'gamma'"),
        ("[parameters]", "[paramters]", "unknown key 'paramters'. Did you mean 'parameters'"),
        ("gamma*I", "loss*I", "circular definition, loss -> loss"),
        ("D = 4", 'D = "1/gamma"', "circular"),
        ('I = "2*D"', "", "initial value of I is missing"),
        ("D = 4", "D = nan", r"\[parameters\] D: the value is NaN"),
        ("D = 4", 'D = "log(-1)"', r"\[parameters\] D: the value comes to NaN"),
        ("D = 4", 'D = "t"', r"\[parameters\] D: it depends on 't'"),
        ("D = 4", "D = true", "expected a number"),
        ("D = 4", "D = 4\npi = 3", "reserved"),
        ("D = 4", "D = 4\nI = 3", "already used"),
        ("D = 4", "D = 0,5", "not valid TOML.*line 5"),
        ("format = 1", "format = 3", "newer"),
        ("format = 1", "", "format = 1"),
        ('["I"]', '["i"]', "infected: 'i' is not a state. Did you mean 'I'"),
        ("gamma*I", "I.__class__", "Attribute access"),
        ("gamma*I", "__import__('os')", "not Python"),
        ("gamma*I", "open(I)", "unknown function 'open'"),
        ("gamma*I", "2 I", r"\* missing"),
        ("gamma*I", "piecewise([1], [2])", "one more value"),
        ("gamma*I", "piecewise([I], [1, 2])", "parameters only"),
        ("gamma*I", "piecewise([2, 1], [1, 2, 3])", "increasing order"),
        ('I = "2*D"', 'I = 1\n[[pulses]]\nat = 1\nset = { J = "1" }', "number 1: set: unknown key 'J'"),
        ('I = "2*D"', 'I = 1\n[[pulses]]\nat = 1\nevery = 0\nset = { I = "I" }', "every"),
        ("D = 4", "D = " + "[" * 5000, "nested too deeply"),
        ("D = 4", "a." * 50_000 + "D = 4", "nested past the limit"),
        ("D = 4", "#" * 3_000_000, "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_names_the_file_the_key_and_the_cause(load, old, new, message):
    with pytest.raises(je.InputError, match=rf"model\.toml: .*{message}"):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("rate", "pulse"),
    [
        ("sin(6.28*t)*I", ""),
        ("piecewise([0.4, 0.4001], [1, 2, 1], 2)*I", ""),
        ("I", 'at = 0.5\nevery = 2\nset = { I = "I/2" }'),
        ("I", 'at = 0.5\nset = { I = "I/2" }'),
        ("I", 'at = 0.5\nevery = 1\nset = { I = "I/(1 + t)" }'),
    ],
)
def test_a_false_period(load, rate, pulse):
    with pytest.raises(je.InputError, match=r"model\.toml: period = 1: the declared period is false"):
        load("period = 1\n" + TEXT.replace("gamma*I", rate) + (pulse and f"[[pulses]]\n{pulse}"))


def test_a_damaged_file_loads_or_is_an_input_error(load):
    chance, refused = random.Random(0), 0
    for _ in range(300):
        place = chance.randrange(len(TEXT))
        try:
            model = load(
                TEXT[:place] + chance.choice('[]{}"=.,#\n\0e-1') + TEXT[place + chance.randrange(3) :]
            )
        except je.InputError:
            refused += 1
        else:
            assert np.isfinite(slope(model))
    assert 100 < refused < 300
