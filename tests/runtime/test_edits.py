"""Python code that is edited between two calls in one process, as in a notebook."""

import sys
import types

import numpy as np
import pytest
from helpers import reference_model

import jaxepi as je
from jaxepi.edits.search import readings_for
from jaxepi.model.dependence import outline
from jaxepi.papers.toolkit.compiling import jit_until_edited
from jaxepi.runtime.compilation import Compiled
from jaxepi.runtime.mode import Mode
from jaxepi.tracing import afresh

IMPORTS = """
import dataclasses, functools, types
import jax, jax.numpy as jnp, numpy as np, pandas as pd
import jaxepi as je
"""
MODEL = """
class Outbreak(je.Model):
    beta: je.Coefficient = 6.0
    infected = ("I",)
    SPEED = 1.0

    def initial(self):
        return dict(I=1.0)

    def new_infections(self, t, I):
        return dict(I=self.beta(t) * I)

    def rates(self, t, I):
        return dict(I=(self.beta(t) - {recovery}) * I)

    @property
    def speed(self):
        return G

model = Outbreak()
"""


class Notebook:
    def __init__(self, first_cell, recovery):
        self.names = {"__name__": "__main__"}
        self.run(IMPORTS + first_cell + MODEL.format(recovery=recovery))

    def run(self, cell):
        exec(cell, self.names)

    @property
    def model(self):
        return self.names["model"]

    def program(self):
        return Compiled(first_rate, Mode(), self.model)

    def recovery(self):
        rate, _ = self.program()(None)
        return 6 - float(rate)


def first_rate(model, _, mode):
    return model.rates(0.0, I=1.0)["I"], None


HELPER = "G = 1.0\ndef f(x=1.0): return G * x\n"
CLOSURE = """
def make():
    rate = 1.0
    def change(new):
        nonlocal rate
        rate = new
    return (lambda: rate), change
f, change = make()
"""
# The first cell, the rate of recovery, and a cell that takes it from 1 to 2.
EDITS = {
    "global": ("G = 1.0", "G", "G = 2.0"),
    "in a comprehension": ("G = 1.0", "sum(G for _ in [0])", "G = 2.0"),
    "in a property": ("G = 1.0", "self.speed", "G = 2.0"),
    "in a helper": (HELPER, "f()", "G = 2.0"),
    "helper": (HELPER, "f()", "def f(): return 2.0"),
    "autoreload": (HELPER, "f()", "f.__code__ = (lambda x: 2.0).__code__"),
    "under jit": (HELPER + "f = jax.jit(f)", "f(1.0)", "G = 2.0"),
    "under cond": (HELPER, "jax.lax.cond(t < 1, f, f, 1.0)", "G = 2.0"),
    "under checkpoint": (HELPER + "f = jax.checkpoint(f)", "f(1.0)", "G = 2.0"),
    "under partial": (HELPER + "f = functools.partial(f, 1.0)", "f()", "G = 2.0"),
    "closure": (CLOSURE, "f()", "change(2.0)"),
    "class attribute": ("", "self.SPEED", "Outbreak.SPEED = 2.0"),
    "method": ("", "1.0", "Outbreak.rates = lambda self, t, I: dict(I=4 * I)"),
    "constructor": ("G = 1.0\nclass C:\n def __init__(self): self.g = G", "C().g", "G = 2.0"),
    "dict": ("P = {'a': [1.0]}", "P['a'][0]", "P['a'][0] = 2.0"),
    "array": ("A = np.ones((2, 2))", "A[0, 1]", "A[0, 1] = 2"),
    "JAX array": ("A = jnp.ones(2)", "A[0]", "A = 2 * A"),
    "table": ("T = pd.DataFrame({'n': ['a'], 'g': [1.0]})", "T['g'].iloc[0]", "T.loc[0, 'g'] = 2.0"),
    "namespace": ("P = types.SimpleNamespace(g=1.0)", "P.g", "P.g = 2.0"),
    "slot": ("@dataclasses.dataclass(slots=True)\nclass C: g: float\nP = C(1.0)", "P.g", "P.g = 2.0"),
    "module": ("site = types.ModuleType('site'); site.G = 1.0", "site.G", "site.G = 2.0"),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_seen(name):
    first_cell, recovery, edit = EDITS[name]
    notebook = Notebook(first_cell, recovery)
    assert notebook.recovery() == 1
    assert notebook.program().program is notebook.program().program
    notebook.run(edit)
    assert notebook.recovery() == 2


def test_an_edit_is_seen_in_a_module_that_a_function_imports(monkeypatch):
    site = types.ModuleType("site_rates")
    site.G = 1.0
    monkeypatch.setitem(sys.modules, "site_rates", site)
    notebook = Notebook("def f():\n from site_rates import G\n return G", "f()")
    assert notebook.recovery() == 1
    site.G = 2.0
    assert notebook.recovery() == 2


def test_an_edit_reaches_a_program_that_is_first_traced_after_it():
    """JAX still has the helper's old trace."""
    notebook = Notebook(HELPER + "f = jax.jit(f)", "f(1.0)")
    assert notebook.recovery() == 1
    notebook.run("G = 2.0; model = model.replace({'I': 3})")
    assert notebook.recovery() == 2


@pytest.mark.parametrize(
    "cell", ["G = float('1')", "beta = 3", "unused = 1", "model = model.replace({'beta': 5})"]
)
def test_what_edits_nothing_compiles_nothing(cell):
    notebook = Notebook("G = 1.0; beta = 2", "G")
    before = notebook.program().program
    notebook.run(cell)
    assert notebook.program().program is before


def test_code_that_counts_its_own_calls_is_traced_once_and_its_edits_are_seen():
    notebook = Notebook("G = 1.0; calls = []\ndef f():\n calls.append(1)\n return G", "f()")
    assert [notebook.recovery() for _ in range(3)] == [1, 1, 1]
    assert notebook.names["calls"] == [1]
    notebook.run("G = 2.0")
    assert notebook.recovery() == 2


def test_a_job_keeps_its_program_while_a_worker_unpacks_the_class_again():
    cloudpickle = pytest.importorskip("cloudpickle")
    notebook = Notebook("G = 1.0", "G")
    with afresh():
        before = notebook.program().program
        cloudpickle.loads(cloudpickle.dumps(notebook.model))
        assert notebook.program().program is before


def test_an_edit_reaches_a_papers_compiled_criteria():
    notebook = Notebook("G = 1.0\ndef rate(t): return G + 0 * t", "G")
    coefficient = notebook.model.replace({"beta": notebook.names["rate"]}).beta
    value_at_zero = jit_until_edited(lambda coefficient: coefficient(0.0))
    assert value_at_zero(coefficient) == 1
    notebook.run("G = 2.0")
    assert value_at_zero(coefficient) == 2


def test_nothing_is_watched_in_a_model_file_or_a_library():
    assert readings_for(outline(reference_model("pulse_vaccination"))) == []
    assert readings_for(outline(je.load("luo2017/fig1"))) == []


@pytest.mark.slow
def test_runs_ensembles_and_thresholds_follow_an_edit():
    notebook = Notebook("G = 1.0; H = 1.0\ndef last(run): return H * run['I'][-1]", "G")

    def final_size():
        summary = notebook.names["last"]
        return je.ensemble(notebook.model, [0, 1], parameters={"beta": [6]}, summary=summary)["summary"][0]

    for recovery in (1, 2):
        notebook.run(f"G = {recovery}")
        assert je.simulate(notebook.model, [0, 1])["I"][-1] == pytest.approx(np.exp(6 - recovery))
        assert final_size() == pytest.approx(np.exp(6 - recovery))
        assert je.threshold(notebook.model).r0 == pytest.approx(6 / recovery)
    notebook.run("H = 3")
    assert final_size() == pytest.approx(3 * np.exp(4))


@pytest.mark.slow
def test_an_edit_that_changes_a_models_structure_is_seen():
    """With a season, the rates depend on time."""
    notebook = Notebook("SEASONAL = False", "(2 + jnp.sin(2 * jnp.pi * t) if SEASONAL else 1)")
    notebook.run("Outbreak.period = 1")
    assert je.threshold(notebook.model).r0 == pytest.approx(6)
    notebook.run("SEASONAL = True")
    assert je.threshold(notebook.model).r0 == pytest.approx(3)
