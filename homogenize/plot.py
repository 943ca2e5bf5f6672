"""Plots. Each returns its matplotlib figure, and none calls `show`."""

from ._charts import polar
from ._maps import correctors, field, mesh

__all__ = ["correctors", "field", "mesh", "polar"]
