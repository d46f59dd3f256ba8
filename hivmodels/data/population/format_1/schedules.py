"""How format 1 looked up a table of rates or people by site, sex, year and age."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hivmodels.data.cells.values import OLDEST_AGE
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population.lookup import check_dated, missing_ages, no_rows
from hivmodels.errors import Fault, InputError

# Where an open band such as "80+" is taken to end, in years from its start.
OPEN_BAND_WIDTH = 15.0


@dataclass(frozen=True)
class Schedule:
    """One value for each band of age."""

    name: str
    start: np.ndarray
    end: np.ndarray
    value: np.ndarray
    # The site and sex, for messages.
    group: tuple[str, str]

    @classmethod
    def from_rows(cls, name: str, rows: pd.DataFrame, column: str) -> "Schedule":
        rows = rows.sort_values("age_start")
        start = rows.age_start.fillna(0).to_numpy(float)
        end = rows.age_end.fillna(OLDEST_AGE).to_numpy(float)
        group = (rows.site.iloc[0], rows.sex.iloc[0]) if len(rows) else (ALL_SITES, BOTH_SEXES)
        return cls(name, start, end, rows[column].to_numpy(float), group)

    def require(self, youngest: float, oldest: float) -> "Schedule":
        # A table of exact ages covers all from its first to its last.
        start = np.full_like(self.start, self.start[0]) if (self.start == self.end).all() else self.start
        if error := missing_ages(self.name, *self.group, start, self.end, (youngest, oldest)):
            raise error
        return self

    def rate_at(self, ages: np.ndarray) -> np.ndarray:
        """Linear between the middles of bands, and level beyond the first and last."""
        return np.interp(ages, (self.start + self._closed_end) / 2, self.value)

    def amount_between(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The amount in each range of age, spreading a band's evenly; a point stands for the year around it."""
        pad = np.where(self.start == self.end, 0.5, 0.0)
        first, last = self.start - pad, self._closed_end + pad
        overlap = np.minimum(np.asarray(end)[..., None], last) - np.maximum(np.asarray(start)[..., None], first)
        return np.clip(overlap, 0, None) @ (self.value / (last - first))

    @property
    def _closed_end(self) -> np.ndarray:
        return np.where(np.isinf(self.end), self.start + OPEN_BAND_WIDTH, self.end)


def rate_schedule(table: pd.DataFrame, column: str, site: str, sex: str, year: float) -> Schedule:
    """Rates for a group. Rows with no site or sex serve every site or sex."""
    rows = _matching(_matching(table, column, "site", site, ALL_SITES), column, "sex", sex, BOTH_SEXES)
    return _at_year(rows, column, year)


def population_schedule(table: pd.DataFrame, site: str, sex: str, year: float) -> Schedule:
    """People in a group. A table with no sites gives every site its age structure; `all` and `both` are sums."""
    _check_sexes_alike(table)
    for key, wanted, total in (("site", site, ALL_SITES), ("sex", sex, BOTH_SEXES)):
        if wanted == total and not (table[key] == total).any():
            if table.year.fillna(0).groupby(table[key]).agg(frozenset).nunique() > 1:
                table = pd.concat(_people_in(rows, year) for _, rows in table.groupby(["site", "sex"]))
            others = table.columns.difference([key, "population"]).tolist()
            table = table.groupby(others, dropna=False).population.sum().reset_index().assign(**{key: total})
        # Beside rows for other groups, those for the total are their sum and stand for no one group.
        table = _matching(table, "population", key, wanted, total if (table[key] == total).all() else wanted)
    return _at_year(table, "population", year)


def _check_sexes_alike(table: pd.DataFrame) -> None:
    if (table.sex.to_numpy() == BOTH_SEXES).sum() in (0, len(table)):
        return
    sites = table[table.site != ALL_SITES]
    forms = sites.site.groupby(sites.sex == BOTH_SEXES).agg(frozenset)
    if len(forms) == 2 and (odd := forms.iloc[0] ^ forms.iloc[1]):
        message = f"gives some sites by sex and others for both sexes; see {min(odd)!r}. Give every site in one form."
        raise InputError(Fault(message, "population", None, "sex"))


def _people_in(rows: pd.DataFrame, year: float) -> pd.DataFrame:
    """One group's rows at this date, so that groups counted in different years can be added."""
    people = _at_year(rows, "population", year)
    ages = {"age_start": people.start, "age_end": people.end, "population": people.value}
    return pd.DataFrame(ages).assign(site=rows.site.iloc[0], sex=rows.sex.iloc[0], year=np.nan)


def _matching(table: pd.DataFrame, name: str, key: str, wanted: str, total: str) -> pd.DataFrame:
    for label in (wanted, total):
        if (found := table[key] == label).any():
            return table[found]
    raise no_rows(name, key, wanted, set(table[key]))


def _at_year(rows: pd.DataFrame, column: str, year: float) -> Schedule:
    years = np.sort(rows.year.dropna().unique())
    check_dated(column, years, year)
    if len(years) <= 1:
        return Schedule.from_rows(column, rows, column)
    later = int(np.clip(np.searchsorted(years, year), 1, len(years) - 1))
    before, after = (Schedule.from_rows(column, rows[rows.year == years[i]], column) for i in (later - 1, later))
    fraction = float(np.interp(year, years[later - 1 : later + 1], [0, 1]))
    if not (np.array_equal(before.start, after.start) and np.array_equal(before.end, after.end)):
        return after if fraction > 0.5 else before
    return replace(before, value=(1 - fraction) * before.value + fraction * after.value)
