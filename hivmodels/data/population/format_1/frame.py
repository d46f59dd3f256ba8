"""Format 1's weights and look-ups, under the names that `Frame` gives them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population import averaging
from hivmodels.data.population.format_1.schedules import Schedule, population_schedule, rate_schedule
from hivmodels.data.population.format_1.weighting import AgeStructure, per_survey
from hivmodels.data.population.lookup import has_sites


class Format1Frame:
    """People by age: the population if one is given, otherwise the (weighted) sample.

    A population with no sites gives every site its age and sex structure, and the sample gives their sizes. It gives
    no warnings, because the saved result has them.
    """

    def __init__(
        self,
        sample: pd.DataFrame,
        population: pd.DataFrame | None,
        span: tuple[float, float],
        sexes: Sequence[str],
        by_survey: bool,
    ) -> None:
        self._sexes, self._by_survey = list(sexes), by_survey
        sample = sample if by_survey else _for_all_years(sample, self._sexes)
        self._cells, self._ages = dict(iter(sample.groupby("site"))), AgeStructure(sample)
        self.population, self._span = population, span
        self._schedules: dict[tuple[str, str, str], Schedule] = {}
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
        schedule = self._schedule(known_site, sex, year).require(*self._span)
        if self.population.age_start.isna().all():
            size = schedule.amount_between(*np.array(self._span))
            (sample,) = self._sample(site, years, [sex])
            schedule = _scaled(sample, size / sample.value.sum()) if sample.value.any() else schedule
        if has_sites(self.population) or len(self._cells) == 1:
            return schedule
        sexes, mass = self._size(site)
        everyone = sum(self._schedule(ALL_SITES, one, year).amount_between(*np.array(self._span)) for one in sexes)
        return _scaled(schedule, mass / everyone)

    def _schedule(self, site: str, sex: str, year: float) -> Schedule:
        """Cached, since hundreds of sites ask for the same one. The year is text because it may be NaN."""
        if (key := (site, sex, str(year))) not in self._schedules:
            self._schedules[key] = population_schedule(self.population, site, sex, year)
        return self._schedules[key]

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

    def cells_of(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self._by_survey:
            return averaging.cells_of_rows(rows, {ALL_SITES: list(self._cells)}, self._sexes, self.people)
        by_sex = rows.assign(
            row=range(len(rows)), sex=[self._sexes if sex == BOTH_SEXES else [sex] for sex in rows.sex]
        )
        parts = by_sex.explode("sex", ignore_index=True)
        people, row = np.ones(len(parts)), parts.row.to_numpy(int)
        for (site, sex, year), own in parts[np.bincount(row)[row] > 1].groupby(["site", "sex", "year"]):
            pad = 0.5 * (own.age_start == own.age_end)
            between = (own.age_start - pad).to_numpy(), (own.age_end + pad).to_numpy()
            people[own.index] = self.people(site, sex, (year, year)).amount_between(*between) + 1e-9
        ages, weights = self.quadrature(
            parts.assign(**{key: parts[key].clip(*self._span) for key in ("age_start", "age_end")})
        )
        weights = weights * (people / np.bincount(row, people)[row])[:, None]
        return parts.loc[parts.index.repeat(ages.shape[1]), ["row", "site", "sex"]].assign(
            age=ages.ravel(), weight=weights.ravel()
        )

    def quadrature(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        start, end = (rows[key].fillna(self._span[0]).to_numpy(float)[:, None] for key in ("age_start", "age_end"))
        widest = (end - start).max()
        nodes, weights = np.polynomial.legendre.leggauss(1 if widest == 0 else 2 + int(widest // 4))
        ages = start + (end - start) * (nodes + 1) / 2
        weights = np.tile(weights / 2, (len(rows), 1))
        if self.population is None:
            return ages, weights
        for (site, sex, year), own in rows.groupby(["site", "sex", "year"], dropna=False).indices.items():
            people = self.people(site, sex, (year, year))
            weights[own] *= people.amount_between(ages[own] - 0.01, ages[own] + 0.01) + 1e-12
        return ages, weights / weights.sum(axis=1, keepdims=True)

    def people_in(self, rows: pd.DataFrame, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return end - start

    def rates(
        self, table: pd.DataFrame, name: str, column: str | None = None, out_of: str | None = None
    ) -> "Format1Rates":
        return Format1Rates(table.assign(**{name: table[column or name]}), name, out_of)

    def counts_people(self, is_every_site: bool = True) -> bool:
        if (population := self.population) is None or population.age_start.isna().any():
            return False
        own_site = has_sites(population) or (len(self._cells) == 1 and is_every_site)
        return own_site and (self._sexes == [BOTH_SEXES] or set(self._sexes) <= set(population.sex))

    def require_people(self, groups: pd.DataFrame) -> None:
        pass

    def warn(self, source: str = "survey", extends_ages: bool = True) -> None:
        pass

    def summary(self) -> dict[str, str]:
        return {}


def _scaled(schedule: Schedule, factor: float) -> Schedule:
    return replace(schedule, value=schedule.value * factor)


def _for_all_years(measured: pd.DataFrame, sexes: list[str]) -> pd.DataFrame:
    sample = per_survey(measured).assign(year=np.nan)
    parts = [sample[sample.sex != BOTH_SEXES]] if sexes != [BOTH_SEXES] else []
    for sex in sexes:
        own = sample[sample.sex == sex].groupby("site").agg(first=("age_start", "min"), last=("age_end", "max"))
        reach = own.reindex(sample.site).set_axis(sample.index)
        covered = (sample.age_end > reach["first"]) & (sample.age_start < reach["last"])
        parts.append(sample[(~covered & (sample.sex != sex)) | (sample.sex == BOTH_SEXES)].assign(sex=sex))
    return pd.concat(parts)


@dataclass(frozen=True, eq=False)
class Format1Rates:
    table: pd.DataFrame
    name: str
    out_of: str | None

    @property
    def has_sites(self) -> bool:
        return has_sites(self.table)

    def at(self, site: str, sex: str, ages: np.ndarray, years: np.ndarray | float) -> np.ndarray:
        own = self.table[self.table.site.isin([site, ALL_SITES])]
        found = [rate_schedule(own, self.name, site, sex, year).rate_at(ages) for year in np.ravel(years)]
        return np.hstack(found) if np.ndim(years) else found[0]

    def mean(self, site: str, sex: str, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        weights = self.row_weights(site, sex, ages, years)
        mean = weights @ self.table[self.name].to_numpy()
        return mean if self.out_of is None else mean / (weights @ self.table[self.out_of].to_numpy())

    def row_weights(self, site: str, sex: str, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        table, name = self.table, self.name
        numbered = table.assign(**{name: np.arange(len(table))}, year=np.nan)
        rows = rate_schedule(numbered, name, site, sex, np.nan).value.astype(int)
        dates = table.year.fillna(0).to_numpy()[rows]
        distinct, weights = np.unique(dates), np.zeros((len(ages), len(table)))
        for date in distinct:
            in_time, own = np.interp(years, distinct, distinct == date), rows[dates == date]
            if in_time.any():
                bands = Schedule.from_rows(name, numbered.iloc[own], name)
                for row in own:
                    in_age = replace(bands, value=1.0 * (bands.value == row)).rate_at(ages)
                    weights[:, row] = (in_age * in_time).mean(axis=1)
        return weights

    def require(
        self, site: str, sex: str, year: float, span: tuple[float, float] | None, years_beyond: float = 5.0
    ) -> None:
        pass

    def warn_of_gap(self, site: str, sex: str, span: tuple[float, float]) -> None:
        pass
