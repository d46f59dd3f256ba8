"""Who counted for how much, in format 1, when ages, sexes and sites were averaged."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population.format_1.schedules import Schedule, remembered_schedules
from hivmodels.data.population.lookup import has_sites

_SURVEY, _BAND = ["site", "sex", "year"], ["age_start", "age_end"]


class Weighting:
    """People by age: the population if one is given, otherwise the (weighted) sample.

    A population with no sites gives every site its age and sex structure, and the sample gives their sizes.
    """

    def __init__(self, cells: pd.DataFrame, population: pd.DataFrame | None, span: tuple[float, float]) -> None:
        cells = cells[cells.outcome == "hiv"]
        self._cells = dict(iter(cells.groupby("site")))
        self._ages = _AgeStructure(cells)
        self.population = population
        self._span = span
        self._schedules = remembered_schedules(population)
        self._sizes: dict[str, tuple[list[str], float]] = {}

    @property
    def description(self) -> str:
        return "the sample" if self.population is None else "the population"

    def people(self, site: str, sex: str, years: tuple[float, float]) -> Schedule:
        """`years` is the first and last time of the period, or NaN for a survey with no date."""
        if self.population is None:
            return self._sample(site, years, [sex])[0]
        year = float(np.mean(years))
        known_site = site if site in self._cells and has_sites(self.population) else ALL_SITES
        schedule = self._schedules(known_site, sex, year).require(*self._span)
        if self.population.age_start.isna().all():
            size = schedule.amount_between(*np.array(self._span))
            (sample,) = self._sample(site, years, [sex])
            schedule = _scaled(sample, size / sample.value.sum()) if sample.value.any() else schedule
        if has_sites(self.population) or len(self._cells) == 1:
            return schedule
        sexes, mass = self._size(site)
        everyone = sum(self._schedules(ALL_SITES, one, year).amount_between(*np.array(self._span)) for one in sexes)
        return _scaled(schedule, mass / everyone)

    def _size(self, site: str) -> tuple[list[str], float]:
        """The sexes sampled and their weight, over all surveys, since they may have been seen on different dates."""
        if site not in self._sizes:
            ever = (-np.inf, np.inf)
            sexes = list(self._sampled(site, ever).sex.unique())
            self._sizes[site] = sexes, sum(sample.value.sum() for sample in self._sample(site, ever, sexes))
        return self._sizes[site]

    def _sampled(self, site: str, years: tuple[float, float]) -> pd.DataFrame:
        sampled = self._cells[site] if site in self._cells else pd.concat(self._cells.values())
        during = sampled[sampled.year.between(*years)]
        return during if len(during) else sampled

    def _sample(self, site: str, years: tuple[float, float], sexes: list[str]) -> list[Schedule]:
        sampled = per_survey(self._sampled(site, years))
        return [self._ages.completed(sampled[sampled.sex == sex]) for sex in sexes]

    def within_bands(self, cells: pd.DataFrame, ages: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Tilts each cell's quadrature `weights` at `ages` by the population, where one is given."""
        if self.population is None:
            return weights
        weights = weights.copy()
        for (site, sex, year), rows in cells.groupby(["site", "sex", "year"], dropna=False).indices.items():
            people = self.people(site, sex, (year, year))
            weights[rows] *= people.amount_between(ages[rows] - 0.01, ages[rows] + 0.01) + 1e-12
        return weights / weights.sum(axis=1, keepdims=True)


def per_survey(cells: pd.DataFrame) -> pd.DataFrame:
    """The sizes of the average survey: a site, sex or age that is surveyed more often is no larger for it."""
    if cells.year.nunique() <= 1:
        return cells
    cells = cells.reset_index(drop=True)
    reach = cells.groupby(["site", "sex", "year"]).agg(first=("age_start", "min"), last=("age_end", "max"))
    rows = cells[["site", "sex"]].assign(middle=(cells.age_start + cells.age_end) / 2).reset_index()
    pairs = rows.merge(reach.reset_index(), on="site", suffixes=("", "_surveyed"))
    same_sex = (pairs.sex == pairs.sex_surveyed) | (pairs.sex == BOTH_SEXES) | (pairs.sex_surveyed == BOTH_SEXES)
    covers = same_sex & ~((pairs.middle < pairs["first"]) | (pairs.middle > pairs["last"]))
    surveys = pairs[covers].groupby("index").year.nunique()
    return cells.assign(**{column: cells[column] / surveys for column in ("mass", "people") if column in cells})


class _AgeStructure:
    """The sample by age, from which a group takes the shape of the ages that it was not surveyed at."""

    def __init__(self, cells: pd.DataFrame) -> None:
        by = [cells.groupby(keys, dropna=False).ngroup().to_numpy() for keys in (_SURVEY, _BAND)]
        self._mass = sparse.csr_array((cells.mass.to_numpy(float), tuple(by)))
        self._bands = cells.groupby(_BAND, dropna=False).size().index.to_frame(index=False)
        self._middles = self._bands.mean(axis="columns").to_numpy()

    def completed(self, rows: pd.DataFrame) -> Schedule:
        beyond = (self._middles < rows.age_start.min()) | (self._middles > rows.age_end.max())
        if beyond.any():
            lenders = (self._mass @ beyond.astype(float) > 0).astype(float) @ self._mass
            scale = rows.mass.sum() / (lenders[~beyond].sum() or lenders.sum())
            rows = pd.concat([rows, self._bands.assign(mass=scale * lenders)[beyond]])
        return Schedule.from_rows("survey", rows, "mass")


def _scaled(schedule: Schedule, factor: float) -> Schedule:
    return replace(schedule, value=schedule.value * factor)
