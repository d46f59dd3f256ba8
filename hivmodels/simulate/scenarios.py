"""Epidemics on which methods are compared. Their values are made up for illustration."""

import numpy as np

from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence


def two_humps(sex: str, age: np.ndarray, year: np.ndarray) -> np.ndarray:
    """Peaks at 22 and 40, in both sexes."""
    by_age = 0.02 * np.exp(-(((age - 22) / 5) ** 2)) + 0.015 * np.exp(-(((age - 40) / 6) ** 2))
    return by_age * (year >= 1975)


def scenarios(change_year: float) -> dict[str, Epidemic]:
    """Incidence changes abruptly in `change_year`; ART starts five years before it."""
    return {
        "steady": Epidemic(),
        "rising": Epidemic(Incidence(change=1.5, change_year=change_year)),
        "falling": Epidemic(Incidence(change=0.5, change_year=change_year)),
        "ART scale-up": Epidemic(art=Art(start=change_year - 5, uptake=0.8, years_to_scale_up=8)),
        "two humps": Epidemic(two_humps),
    }
