"""Figures fit for a paper. Each plot takes a result and `ax=None`, and returns the matplotlib axes."""

from jaxepi.plot.diagrams import bifurcation
from jaxepi.plot.fits import fit, profile
from jaxepi.plot.saving import save
from jaxepi.plot.thresholds import elasticities, threshold_map
from jaxepi.plot.trajectories import bands, phase, series

__all__ = [
    "bands",
    "bifurcation",
    "elasticities",
    "fit",
    "phase",
    "profile",
    "save",
    "series",
    "threshold_map",
]
