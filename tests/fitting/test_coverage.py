import runpy
from pathlib import Path

import pytest

EXPERIMENT = Path(__file__).parents[2] / "experiments" / "fitting" / "interval_coverage.py"


@pytest.mark.thorough
def test_intervals_cover_the_truth_on_a_seasonal_eco_epidemic_model():
    table = runpy.run_path(str(EXPERIMENT))["coverage"](15, starts=1)
    assert len(table) == 120
    assert table.converged.all()
    assert 0.9 <= table.covers.mean() < 1
