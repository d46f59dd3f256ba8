"""A simulated survey of a simulated country's districts."""

import numpy as np

from hivmodels.simulate.districts import draw_districts
from hivmodels.simulate.example import Example


def example() -> Example:
    country = draw_districts(np.random.default_rng(0), 30)
    return Example(
        spec={"model": "prevalence"},
        tables={"survey": country.survey, "population": country.population},
        truth=country.truth,
        boundaries=country.boundaries,
    )
