"""The frame of results saved in format 1, which must rebuild the model that made them. No new analysis uses it.

Its known faults are kept on purpose: mending one here would change a saved result's estimates.
"""

from hivmodels.data.population.format_1.frame import Format1Frame

__all__ = ["Format1Frame"]
