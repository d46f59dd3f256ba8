"""Format 1's weights and look-ups, under the names that `Frame` gives them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population import averaging
from hivmodels.data.population.format_1.schedules import Schedule, rate_schedule
from hivmodels.data.population.format_1.weighting import Weighting, per_survey
from hivmodels.data.population.lookup import has_sites


class Format1Frame(Weighting):
    """What it had to warn of is in the saved result already."""

    def __init__(
        self,
        sample: pd.DataFrame,
        population: pd.DataFrame | None,
        span: tuple[float, float],
        sexes: Sequence[str],
        by_survey: bool,
    ) -> None:
        self._sexes, self._by_survey = list(sexes), by_survey
        super().__init__(
            (sample if by_survey else _for_all_years(sample, self._sexes)).assign(outcome="hiv"), population, span
        )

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
        return ages, self.within_bands(rows, ages, np.tile(weights / 2, (len(rows), 1)))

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
        found = [rate_schedule(own, self.name, site, sex, year, np.inf).rate_at(ages) for year in np.ravel(years)]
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
