"""Whatever could be imported, called or typed in a release still can. Additions are welcome."""

import importlib
import json
import subprocess
import sys

import pytest
from release import commands, surface

import jaxepi as je

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(surface.RELEASES.glob("*.json"))
}
*_, PINNED = RELEASES.values()
EACH_RELEASE = pytest.mark.parametrize("release", RELEASES.values(), ids=list(RELEASES))


@EACH_RELEASE
@pytest.mark.parametrize("path", PINNED["modules"])
def test_names_keep_their_arguments_and_members(release, path):
    module, pinned = importlib.import_module(path), release["modules"].get(path, {})
    current = {name: surface.describe(getattr(module, name)) for name in pinned if hasattr(module, name)}
    assert surface.breaks(pinned, current) == []


@pytest.mark.parametrize("path", PINNED["modules"])
def test_a_star_import_brings_every_name(path):
    imported = {}
    exec(f"from {path} import *", imported)
    assert set(PINNED["modules"][path]) - set(imported) == set()


def by_attribute():
    reached = [f"{path}.{name}" for path, names in PINNED["modules"].items() for name in names]
    # The release, too, needs an import for the tables.
    return ["import jaxepi", *(line for line in reached if ".fitting." not in line), "jaxepi.__version__"]


def by_import():
    modules = list(PINNED["modules"].items())[::-1]
    lines = [f"from {path} import {', '.join(names)}" for path, names in modules]
    return [*lines, "import jaxepi.plot", "jaxepi.plot.series"]


@pytest.mark.slow
@pytest.mark.parametrize("script", [by_attribute, by_import])
def test_names_are_found_in_a_new_process(script):
    """In this process, earlier imports would hide a lost lazy import or a new cycle."""
    done = subprocess.run([sys.executable, "-P", "-c", "\n".join(script())], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@EACH_RELEASE
def test_scenarios_keep_their_states_and_parameters(release):
    listed = je.papers.scenarios()
    current = {name: surface.describe_scenario(name) for name in release["scenarios"] if name in listed}
    assert surface.breaks(release["scenarios"], current) == []


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version in RELEASES for name in RELEASES[version]["commands"]]
)
def test_commands_keep_their_options(version, name):
    pinned, current = RELEASES[version]["commands"][name], commands.describe(name)
    assert set(current["required"]) <= set(pinned["required"])
    assert surface.breaks(pinned | {"required": []}, current) == []


def test_the_command_tells_its_version():
    assert je.__version__ in commands.printed("--version")


@pytest.mark.parametrize(
    ("pinned", "current", "is_compatible"),
    [
        ("(a, b=1)", "(a, b=1, c=2, *, d=3)", True),
        ("(a, b)", "(a, b=1)", True),
        ("(a, *, b=1, c=2)", "(a, *, c=2, b=1)", True),
        ("(a, *, b=1)", "(a, b=1)", True),
        ("(a, /)", "(b)", True),
        ("(*, max_steps=...)", "(*, max_steps=None)", True),
        ("(*, rtol=...)", "(**options)", True),
        ("(a, b=1)", "(a)", False),
        ("(a, b=1)", "(a, c=1)", False),
        ("(a, b)", "(b, a)", False),
        ("(a, b=1)", "(a, c=2, b=1)", False),
        ("(a, b=1)", "(a, *, b=1)", False),
        ("(a)", "(a, /)", False),
        ("(a, b=1)", "(a, b)", False),
        ("(a, b=1)", "(a, b=2)", False),
        ("(a)", "(a, *, b)", False),
        ("(*names)", "(names=None)", False),
        ("(*, rtol=None)", "(**options)", False),
        ("(*, rtol=...)", "(*, atol=0)", False),
        ("(*, max_steps=...)", "(*, max_steps)", False),
    ],
)
def test_the_rule_for_signatures(pinned, current, is_compatible):
    assert (surface.breaks(pinned, current) == []) == is_compatible
