"""A few of the random models in `experiments`, against their answers from SciPy."""

import pytest

from experiments.random_models.verdicts import try_seed


# In the last, one patch falls to 1e-21 of the other, and then takes the lead.
@pytest.mark.parametrize("seed", [*range(6), 201])
def test_a_random_model(seed):
    case, verdict = try_seed(seed)
    assert verdict.outcome == "right", f"{case.description}\n{verdict}"
