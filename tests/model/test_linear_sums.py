import jax
import numpy as np
from helpers import model_from


def test_long_weighted_sums_become_one_product_with_the_same_values():
    random = np.random.default_rng(0)
    weights = random.uniform(-1, 1, (9, 9)).round(3)
    x = random.uniform(size=9)

    def row(k):
        terms = [f"{weights[k, j]}*x{j}" if j % 2 else f"x{j}*{weights[k, j]}" for j in random.permutation(9)]
        return " + ".join(terms) + f" - x{k} - 2*(x0 + x1)"

    equations = [f'x{k} = "a*({row(k)}) + a"' for k in range(9)]
    # This sum holds more than states, and must be left as it is.
    equations.append(f'y = "{row(0)} + a"')
    model = model_from(
        "\n".join(["parameters = { a = 2 }", "[equations]", *equations, "[initial]", "y = 0"])
        + "".join(f"\nx{k} = {x[k]}" for k in range(9))
    )
    rates = model.rates(0.0, **model.initial_state)
    sums = weights @ x - x - 2 * (x[0] + x[1])
    np.testing.assert_allclose(list(rates.values()), [*(2 * sums + 2), sums[0] + 2], rtol=1e-12)
    program = jax.make_jaxpr(lambda y: model.rates(0.0, **y))(model.initial_state)
    assert str(program).count("dot_general") == 1
