"""Results and commands keep the keys, columns and variables that they had in the release."""

import json

import pytest
from release import outputs, surface

PINNED = json.loads(outputs.PINNED.read_text(encoding="utf-8"))
QUICK = ("scenarios", "criteria", "sweeps")


@pytest.mark.parametrize(
    "group", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in PINNED]
)
def test_outputs_keep_their_layout(group, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert surface.breaks(PINNED[group], outputs.GROUPS[group]()) == []
