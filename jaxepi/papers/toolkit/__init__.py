"""The parts that a paper is written with.

Its `systems.py` subclasses `PaperModel`, and its `scenarios.py` has a dict `SCENARIOS` of `Scenario`.
Its `theorems.py` has a function `evaluate(model, k, grid, options)`, which does arithmetic on the
`Coefficients` `k`, with a `Grid` for means, extremes and auxiliary equations, and returns `TheoremResults`.
"""
