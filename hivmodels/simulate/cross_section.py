"""The special case for one survey: nothing changes in time. The default values are made up for illustration."""

from typing import Any

import numpy as np
import pandas as pd

from hivmodels.simulate.epidemic import Epidemic, Range
from hivmodels.simulate.processes import SEXES, RecencyTest
from hivmodels.simulate.samples import draw_people, vary_sites

__all__ = ["SteadyEpidemic", "draw_people", "draw_sites"]


class SteadyEpidemic(Epidemic):
    """Incidence rises from age 10 to a peak; `multiplier` scales it.

    Excess mortality depends on age alone, and the population is even in age and sex.
    """

    def __init__(
        self,
        multiplier: float = 1.0,
        peak_incidence: tuple[float, float] = (0.03, 0.02),
        peak_age: tuple[float, float] = (24.0, 29.0),
        mdri_days: float = 200.0,
        frr: float = 0.002,
    ) -> None:
        def incidence(sex: str, age: np.ndarray, year: np.ndarray) -> np.ndarray:
            which = SEXES.index(sex)
            progress = np.maximum(age - 10, 0) / (peak_age[which] - 10)
            return multiplier * peak_incidence[which] * (progress * np.exp(1 - progress)) ** 3

        self.mdri_days, self.frr = mdri_days, frr
        assay = RecencyTest(mdri_days=mdri_days, frr=frr)
        super().__init__(incidence, survival=_survival, assay=assay, years=(2000, 2000), oldest=65, step=0.05)

    def population(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        return np.ones(np.broadcast(age, 0 if year is None else year).shape)

    def excess_mortality_table(self) -> pd.DataFrame:
        ages = np.arange(15, 65)
        return pd.DataFrame({"age": ages, "excess_mortality": self.excess_mortality("female", ages + 0.5).round(6)})


def _survival(age_at_infection: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Under an excess mortality of 0.01, which rises by 0.001 a year from age 15."""
    at_infection, now = (np.maximum(age - 15, 0) for age in (age_at_infection, age_at_infection + duration))
    return np.exp(-0.01 * duration - 0.0005 * (now**2 - at_infection**2))


def draw_sites(
    rng: np.random.Generator, sites: int, people: int, band: Range, site_sd: float = 0.3
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Surveys of sites whose incidence differs by a lognormal factor, and each one's true incidence in `band`."""
    surveys, truths = [], []
    for site, epidemic in vary_sites(SteadyEpidemic(), rng, sites, site_sd):
        surveys.append(draw_people(epidemic, rng, people, band).assign(site=site))
        truths.append(epidemic.truth([band], indicators=["incidence"]).assign(site=site))
    return pd.concat(surveys, ignore_index=True), pd.concat(truths, ignore_index=True)
