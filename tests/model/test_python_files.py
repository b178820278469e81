"""`file.py:name`, in `je.load` and in commands."""

import json
import sys
import threading
from pathlib import Path

import pytest

import jaxepi as je
from jaxepi.cli import options
from jaxepi.cli.main import run
from jaxepi.python_files import python_reference
from jaxepi.runtime.cache import disk_cache

SOURCE = """import jaxepi as je
from decay_settings import START

class Decay(je.Model):
    k: float = 1.0

    def initial(self):
        return {"x": START}

    def rates(self, t, x):
        return {"x": -self.k * x}

def faster():
    return Decay(3.0)

def with_rate(k):
    return Decay(k)

def broken():
    return 1 / 0

def nothing():
    pass

model = Decay(2.0)
print("loaded")

if __name__ == "__main__":
    raise SystemExit
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("models").mkdir()
    Path("models/decay.py").write_text(SOURCE)
    Path("models/decay_settings.py").write_text("START = 5.0")


@pytest.mark.parametrize(("name", "k"), [("Decay", 1), ("model", 2), ("faster", 3)])
def test_an_instance_a_class_or_a_function(name, k):
    model = je.load(f"models/decay.py:{name}")
    assert (model.get("k"), model.get("initial.x")) == (k, 5)


def test_an_edit_to_an_imported_file_is_seen_at_once():
    before = je.load("models/decay.py:model")
    Path("models/decay_settings.py").write_text("START = 6.0")
    assert (before.get("initial.x"), je.load("models/decay.py:model").get("initial.x")) == (5, 6)


def test_a_command_prints_only_its_result_and_keeps_no_program(capsys, monkeypatch):
    own_process = threading.Event()
    own_process.set()
    monkeypatch.setattr(options, "IS_OWN_PROCESS", own_process)
    monkeypatch.setattr(disk_cache, "enable", lambda: pytest.fail("an edit would leave its programs stale"))
    assert run(["simulate", "models/decay.py:model", "--t1", "1", "--set", "k=0.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["states"]["x"][-1] == pytest.approx(3.0326533)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("absent.py:model", "absent.py: cannot read the Python file"),
        ("models/decay.py", "as models/decay.py:NAME. Choose from: Decay, faster"),
        ("models/decay.py:modle", "Did you mean 'model'?"),
        ("models/decay.py:START", "START is 5.0, which is not a jaxepi.Model"),
        ("models/decay.py:nothing", "nothing returns None"),
        ("models/decay.py:with_rate", "cannot be called without arguments"),
        ("models/decay.py:broken", "decay.py: line 20: ZeroDivisionError"),
    ],
)
def test_a_bad_reference_exits_2(capsys, source, message):
    assert run(["simulate", source]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [("\nSTART = (", "line 2 of decay_settings.py: SyntaxError"), ("raise SystemExit(0)", "the file exits")],
)
def test_a_fault_in_an_imported_file(text, message):
    Path("models/decay_settings.py").write_text(text)
    with pytest.raises(je.InputError, match=message):
        je.load("models/decay.py:model")


def test_a_drive_is_not_a_name():
    assert python_reference(r"C:\models\sir.py:model") == (r"C:\models\sir.py", "model")
    assert python_reference(r"C:\models\sir.toml") is None
    assert python_reference("C:sir") is None


def test_a_fault_in_a_method_is_put_at_its_line(capsys):
    lines = ["import jaxepi as je", "class M(je.Model):", " initial = lambda self: dict(x=1)"]
    Path("slip.py").write_text("\n".join([*lines, " rates = lambda self, t, x: dict(x=-self.kk*x)"]))
    assert run(["simulate", "slip.py:M"]) == 2
    assert "slip.py: line 4: AttributeError" in capsys.readouterr().err
