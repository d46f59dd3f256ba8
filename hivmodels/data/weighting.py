"""Who counts for how much when ages, sexes and sites are averaged."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.schedules import Schedule, has_sites, population_schedule

UNWEIGHTED_TOTAL = (
    "The total over sites weights each site by its sample size. For a population total, "
    "give a population table by site, or survey weights."
)


class Weighting:
    """People by age: the population if one is given, otherwise the (weighted) sample.

    A population with no sites gives every site its age and sex structure, and the sample gives their sizes.
    """

    def __init__(self, cells: pd.DataFrame, population: pd.DataFrame | None, span: tuple[float, float]) -> None:
        self._cells = dict(iter(cells[cells.outcome == "hiv"].groupby("site")))
        self.population = population
        self._span = span

    @property
    def description(self) -> str:
        return "the sample" if self.population is None else "the population"

    def people(self, site: str, sex: str, years: tuple[float, float]) -> Schedule:
        """`years` is the first and last time of the period, or NaN for a survey with no date."""
        sampled = self._cells[site] if site in self._cells else pd.concat(self._cells.values())
        during = sampled[sampled.year.between(*years)]
        sampled = during if len(during) else sampled
        # A site surveyed more often is no larger for it.
        surveys = sampled.groupby(["site", "sex"]).year.transform("nunique").clip(lower=1)
        sampled = sampled.assign(mass=sampled.mass.to_numpy() / surveys.to_numpy())
        if self.population is None:
            return Schedule.from_rows("survey", sampled[sampled.sex == sex], "mass")
        year = float(np.mean(years))
        known_site = site if site in self._cells else ALL_SITES
        schedule = population_schedule(self.population, known_site, sex, year).require(*self._span)
        if has_sites(self.population) or len(self._cells) == 1:
            return schedule
        everyone = population_schedule(self.population, ALL_SITES, BOTH_SEXES, year).amount_between(
            *np.array(self._span)
        )
        return replace(schedule, value=schedule.value * sampled.mass.sum() / everyone)

    def within_bands(self, cells: pd.DataFrame, ages: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Tilts each cell's quadrature `weights` at `ages` by the population, where one is given."""
        if self.population is None:
            return weights
        weights = weights.copy()
        for (site, sex, year), rows in cells.groupby(["site", "sex", "year"], dropna=False).indices.items():
            people = self.people(site, sex, (year, year))
            weights[rows] *= people.amount_between(ages[rows] - 0.01, ages[rows] + 0.01) + 1e-12
        return weights / weights.sum(axis=1, keepdims=True)

    def warn_of_site_sizes(self, log: DataLog) -> None:
        unweighted = all(np.allclose(cells.mass, cells.people) for cells in self._cells.values())
        if len(self._cells) > 1 and unweighted and (self.population is None or not has_sites(self.population)):
            log.warn(UNWEIGHTED_TOTAL)
