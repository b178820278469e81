"""Applying a paper's theorems to a model: the public functions, and the choice of a grid for them."""
