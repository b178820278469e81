"""The public names for reading a table of observations. The work is done in `jaxepi.data`."""

from jaxepi.data.layout import Layout
from jaxepi.data.observations import Observations, Series
from jaxepi.data.reading import read_observations

__all__ = ["Layout", "Observations", "Series", "read_observations"]
