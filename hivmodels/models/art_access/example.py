"""The simulated provinces of `hivmodels demo art_access`."""

import numpy as np

from hivmodels.simulate.art_programme import draw_provinces
from hivmodels.simulate.example import Example


def example() -> Example:
    art, truth = draw_provinces(np.random.default_rng(0), ["East", "North", "South", "West"])
    return Example(spec={"model": "art_access"}, tables={"art": art}, truth=truth)
