import pytest

import jaxepi as je


@pytest.fixture(scope="session")
def shaken():
    """A function that scales a model's sinusoids and constants at random, and shifts their phases."""

    def shake(model, rng, spread=2.0, keep=()):
        changes = {}
        for name, value in model.parameters.items():
            owner, _, part = name.rpartition(".")
            if part == "mean" and owner not in keep:
                mean = float(value) * spread ** rng.uniform(-1, 1)
                changes[name] = mean
                changes[f"{owner}.amplitude"] = mean * rng.uniform(0, 0.7)
                changes[f"{owner}.phase"] = rng.uniform(0, 6.28)
            elif name not in keep and isinstance(getattr(model, name, None), je.Constant):
                changes[name] = float(value) * spread ** rng.uniform(-1, 1)
        return model.replace(changes)

    return shake
