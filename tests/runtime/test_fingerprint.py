"""Python code is known by what it computes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxepi.runtime.stores.fingerprint import fingerprint


def of(code):
    return fingerprint(code, (np.ones(3),), options=None)


def long_table(middle):
    table = np.ones(5000)
    table[2500] = middle
    return lambda x: x.sum() * table


EDITABLE = {
    "a number": lambda c: lambda x: x * (1 + c * 1e-15),
    "the middle of a long array": long_table,
    "a jitted function's constant": lambda c: jax.jit(lambda x: x + jnp.full(3, c) * np.full(3, c)),
    "a loop's body": lambda c: lambda x: jax.lax.fori_loop(0, 3, lambda _, y: y * c, x),
    "a branch": lambda c: lambda x: jax.lax.cond(x[0] > 0, lambda: x, lambda: x * c),
    "an index": lambda c: lambda x: x[int(c)],
    "an operation": lambda c: jnp.sin if c == 1 else jnp.cos,
    "the order of operands": lambda c: lambda x: x[0] - x[1] if c == 1 else x[1] - x[0],
    "a result's name": lambda c: lambda x: {f"error {c}": x},
    "a random key": lambda c: lambda x, key=jax.random.key(int(c)): x * jax.random.uniform(key, (3,)),  # noqa: B008
    "a linear solve": lambda c: lambda x: jnp.linalg.solve(c * jnp.eye(3), jax.nn.relu(x)),
}


@pytest.mark.parametrize("part", EDITABLE)
def test_an_edit_shows_and_a_new_copy_does_not(part):
    first, copy, edited = (of(EDITABLE[part](c)) for c in (1.0, 1.0, 2.0))
    assert first.is_complete
    assert first == copy != edited


def test_names_order_and_unused_code_play_no_part():
    @jax.jit
    def wave(y):
        return jnp.sin(y)

    def rewritten(state):
        second = jnp.cos(state)
        jax.debug.print("{}", jnp.exp(state))
        return wave(state) + second

    assert of(rewritten) == of(lambda x: jnp.sin(x) + jnp.cos(x))


def test_code_that_cannot_be_seen_into_is_known_as_such():
    assert not of(lambda x: jax.pure_callback(np.sin, x, x)).is_complete
    assert not fingerprint(None, (), options={"norm": lambda x: x}).is_complete
