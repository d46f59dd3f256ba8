"""Where `Joint` takes excess mortality from, and the roll-out of ART, on its grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.components.mortality import Programme, past_case_mix
from hivmodels.data.population import AnyRates
from hivmodels.epi import stages
from hivmodels.epi.ages import YOUNGEST_ADULT
from hivmodels.epi.survival import Medians, survival_after_infection
from hivmodels.errors import Faults
from hivmodels.latent.grid import LexisGrid

# The logit of coverage before ART begins.
_NO_ART = -40.0


@dataclass(frozen=True)
class FixedMortality:
    """`rates` is (site, sex, year, age): from a table, or from Weibull survival, which coverage then lowers."""

    rates: np.ndarray
    is_untreated: bool


@dataclass(frozen=True)
class StagedMortality:
    """What the stages of infection need beyond the parameters. The case mixes have sites first and states last."""

    progression: np.ndarray
    on_art_trend: np.ndarray
    # By age in a site's first year, and by year at the youngest age.
    starting_mix: np.ndarray
    entering_mix: np.ndarray

    @classmethod
    def on(
        cls, grid: LexisGrid, medians: Medians, programmes: list[Programme], epidemic_start: float | None
    ) -> "StagedMortality":
        mix = past_case_mix(medians, programmes, epidemic_start, grid.ages, grid.years)
        trend = stages.on_art_trend(grid.years + (np.inf if epidemic_start is None else 0))
        starting = mix[np.arange(len(grid.sites)), :, grid.first]
        return cls(stages.progression(medians, grid.ages - 0.5), trend, starting, mix[:, 0])


@dataclass(frozen=True)
class Rollout:
    """Coverage is `ceiling` x expit(`logit` + a smooth surface). Each is (site, year)."""

    logit: np.ndarray
    ceiling: np.ndarray | None = None

    @classmethod
    def rising(cls, programmes: list[Programme], grid: LexisGrid) -> "Rollout":
        odds = np.array([programme.typical_odds(grid.years) for programme in programmes])
        return cls(np.log(np.maximum(odds, np.exp(_NO_ART))))

    @classmethod
    def of_format_1(cls, art: pd.DataFrame, grid: LexisGrid) -> "Rollout":
        ramp = np.tile(art_ramp(art, grid), (len(grid.sites), 1))
        return cls(0 * ramp, ramp)


def tabled_mortality(table: AnyRates, grid: LexisGrid) -> np.ndarray:
    """(site, sex, year, age). Raises if the table misses the years reported. Earlier years use its first rates."""
    faults, rates = Faults(), np.zeros((len(grid.sites), len(grid.sexes), len(grid.years), len(grid.ages)))
    for s, (site, reported) in enumerate(zip(grid.sites, grid.reported, strict=True)):
        for x, sex in enumerate(grid.sexes):
            with faults.collect():
                for year in reported[[0, -1]] + 0.5:
                    table.require(site, sex, year, (grid.ages[0], grid.ages[-1]))
                rates[s, x] = table.at(site, sex, grid.ages[:, None], grid.years).T
    faults.raise_any()
    return rates


def untreated_mortality(medians: Medians, shape: float, grid: LexisGrid, adult: float = YOUNGEST_ADULT) -> np.ndarray:
    """The death rate at each age, had people been infected evenly since three years before the age `adult`."""
    survival, step = survival_after_infection(medians, shape), 0.05
    infected_at = np.arange(adult - 3 + step / 2, grid.ages[-1], step)
    duration = grid.ages[:, None] - infected_at
    now, soon = ((survival(infected_at, duration + ahead) * (duration > 0)).sum(axis=1) for ahead in (0, step))
    rates = np.log(now / soon) / step
    return np.broadcast_to(rates, (len(grid.sites), len(grid.sexes), len(grid.years), len(grid.ages)))


def art_ramp(art: pd.DataFrame, grid: LexisGrid) -> np.ndarray:
    """By year: 0 up to the last round before anyone is on ART anywhere, rising to 1 at the next round."""
    treated = art.groupby("year").on_art.sum().cumsum() > 0
    ramp = np.ones(len(grid.years)) * treated.any()
    if treated.any() and not treated.all():
        ramp = np.interp(grid.years, [treated.index[~treated][-1], treated.index[treated][0]], [0, 1])
    return ramp
