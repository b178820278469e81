"""The values that theorems work with. They are NumPy's where they are known, and JAX's where traced."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from jaxepi.array_types import AnyArray

OnGrid: TypeAlias = Float[AnyArray, "panels nodes"]
"""A function of time, as its values at the nodes of a `Grid`."""

Number: TypeAlias = Float[AnyArray, ""]
Truth: TypeAlias = Bool[AnyArray, ""] | np.bool_

Hypotheses: TypeAlias = Mapping[str, Truth | bool]
"""Whether each hypothesis holds, by the statement that the user reads."""
