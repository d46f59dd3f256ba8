"""The excess mortality that the model starts from, and the roll-out of ART."""

import numpy as np
import pandas as pd

from hivmodels.data.population import AnyRates
from hivmodels.epi.ages import YOUNGEST_ADULT
from hivmodels.epi.survival import Medians, survival_after_infection
from hivmodels.errors import Faults
from hivmodels.models.joint.lexis_grid import LexisGrid


def tabled_mortality(table: AnyRates, grid: LexisGrid) -> np.ndarray:
    """(site, sex, age, year). The table must come near the years reported; in the lead-in its first year serves."""
    faults, rates = Faults(), np.zeros((len(grid.sites), len(grid.sexes), len(grid.ages), len(grid.years)))
    for s, (site, reported) in enumerate(zip(grid.sites, grid.reported, strict=True)):
        for x, sex in enumerate(grid.sexes):
            with faults.collect():
                for year in reported[[0, -1]] + 0.5:
                    table.require(site, sex, year, (grid.ages[0], grid.ages[-1]))
                rates[s, x] = table.at(site, sex, grid.ages[:, None], grid.years)
    faults.raise_any()
    return rates


def untreated_mortality(medians: Medians, shape: float, grid: LexisGrid, adult: float = YOUNGEST_ADULT) -> np.ndarray:
    """The death rate at each age, had people been infected evenly since three years before the age `adult`."""
    survival, step = survival_after_infection(medians, shape), 0.05
    infected_at = np.arange(adult - 3 + step / 2, grid.ages[-1], step)
    duration = grid.ages[:, None] - infected_at
    now, soon = ((survival(infected_at, duration + ahead) * (duration > 0)).sum(axis=1) for ahead in (0, step))
    rates = np.log(now / soon) / step
    return np.broadcast_to(rates[:, None], (len(grid.sites), len(grid.sexes), len(grid.ages), len(grid.years)))


def art_ramp(art: pd.DataFrame, grid: LexisGrid) -> np.ndarray:
    """By year: 0 up to the last round before anyone is on ART anywhere, rising to 1 at the next round."""
    treated = art.groupby("year").on_art.sum().cumsum() > 0
    ramp = np.ones(len(grid.years)) * treated.any()
    if treated.any() and not treated.all():
        ramp = np.interp(grid.years, [treated.index[~treated][-1], treated.index[treated][0]], [0, 1])
    return ramp
