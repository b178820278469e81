"""A few of the random models in `experiments`, against their answers from SciPy."""

import pytest

from experiments.random_models.verdicts import try_seed


@pytest.mark.parametrize("seed", range(6))
def test_a_random_model(seed):
    case, verdict = try_seed(seed)
    assert verdict.outcome == "right", f"{case.description}\n{verdict}"
