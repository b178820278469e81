import jax
import pytest

import jaxepi as je


class Numbers(je.Model):
    """For objectives that solve nothing, and so compile at once."""

    x: jax.Array = (0.0, 0.0)

    def initial(self):
        return dict(y=1.0)

    def rates(self, t, y):
        return dict(y=-y)


@pytest.fixture
def numbers():
    return Numbers
