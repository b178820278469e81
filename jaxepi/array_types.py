"""The types that every package uses for numbers and paths."""

import os
from typing import TypeAlias

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

Scalar: TypeAlias = Float[Array, ""]
ScalarLike: TypeAlias = Float[ArrayLike, ""]
Flag: TypeAlias = Bool[Array, ""]
Integer: TypeAlias = Int[Array, ""]

AnyArray: TypeAlias = Array | np.ndarray
"""A result: NumPy's where the values are known, and JAX's under a transformation."""

FilePath: TypeAlias = str | os.PathLike[str]
