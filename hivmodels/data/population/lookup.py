"""Looks up a table of rates by site, sex, age and time, and names what it does not reach."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.cells.spelling import names_total
from hivmodels.data.cells.values import OLDEST_AGE
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, group_label
from hivmodels.data.log import DataLog
from hivmodels.data.population.spreading import OPEN_BAND_WIDTH
from hivmodels.errors import Fault, InputError, unknown

# Ages rounded to the nearest year end half a year short of those in completed years.
_SLACK = 0.5
_YEARS_BEYOND = 5.0


@dataclass(frozen=True)
class _Schedule:
    """The rows that serve one group at one date, with the ages that each serves, youngest first."""

    rows: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        return (self.start + np.where(np.isinf(self.end), self.start + OPEN_BAND_WIDTH, self.end)) / 2

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates at exact ages serve the ages between them."""
        exact = self.start == self.end
        return self.start, np.where(exact & np.append(exact[1:], False), np.roll(self.start, -1), self.end)

    def covers(self, ages: np.ndarray) -> np.ndarray:
        start, end = self.ranges
        row = np.searchsorted(start - _SLACK, ages, "right") - 1
        return (row >= 0) & (ages <= end[row] + _SLACK)


class Rates:
    """One column of a table. At each date and age a group takes the row that names it most closely.

    The order is: its site and sex, its site, its sex, neither; and last, rows with no date. Rates are linear between
    the middles of bands and between dates, and level beyond the first and last.
    """

    def __init__(self, table: pd.DataFrame, name: str, values: pd.Series, log: DataLog) -> None:
        self._name, self._values, self._log = name, values.to_numpy(float), log
        totals = [site for site in table.site.unique() if names_total(site)]
        sites = table.site.replace(totals[0], ALL_SITES) if len(totals) == 1 < table.site.nunique() else table.site
        self._of_site: dict[str, np.ndarray] = sites.reset_index(drop=True).groupby(sites.to_numpy()).indices
        self._sex, self._year = table.sex.to_numpy(), table.year.to_numpy(float)
        self._start, self._end = table.age_start.fillna(0).to_numpy(), table.age_end.fillna(OLDEST_AGE).to_numpy()
        self._found: dict[tuple[str, str], tuple[np.ndarray, list[_Schedule]]] = {}

    @property
    def has_sites(self) -> bool:
        return set(self._of_site) != {ALL_SITES}

    def at(self, site: str, sex: str, ages: np.ndarray, years: np.ndarray | float) -> np.ndarray:
        ages, years = np.broadcast_arrays(ages, years)
        schedules, weights = self._in_time(site, sex, ages, years)
        return (weights * [np.interp(ages, own.middles, self._values[own.rows]) for own in schedules]).sum(axis=0)

    def mean(self, site: str, sex: str, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        """For each path of points: `ages` is (path, point)."""
        return self.at(site, sex, ages, years).mean(axis=1)

    def row_weights(self, site: str, sex: str, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
        """As (path, row): what gives `mean` from the rows' rates, for rates that are themselves estimated."""
        ages, years = np.broadcast_arrays(ages, years)
        found = np.zeros((len(ages), len(self._values)))
        for own, by_date in zip(*self._in_time(site, sex, ages, years), strict=True):
            for row, alone in zip(own.rows, np.eye(len(own.rows)), strict=True) if by_date.any() else ():
                found[:, row] += (np.interp(ages, own.middles, alone) * by_date).mean(axis=1)
        return found

    def require(
        self, site: str, sex: str, year: float, span: tuple[float, float] | None, years_beyond: float = _YEARS_BEYOND
    ) -> None:
        """Raises InputError unless the table comes near this date at every age of the `span`."""
        dates, schedules = self._schedules(site, sex)
        check_dated(self._name, dates, year)
        if span and (error := self._gap(site, sex, span)):
            raise error
        ages = np.arange(span[0], span[1], _SLACK) if span else np.empty(0)
        covered = np.array([np.append(True, own.covers(ages)) for own in schedules])
        for i in np.unique(covered, axis=1, return_index=True)[1][::-1]:
            known = dates[covered[:, i]]
            if len(known) and (year < known[0] - years_beyond or year > known[-1] + years_beyond):
                at_age = f" at age {ages[i - 1]:g}" if len(known) < len(dates) else ""
                at_age += f" for {site}" if site != ALL_SITES and site in self._of_site else ""
                message = (
                    f"covers {known[0]:g} to {known[-1]:g}{at_age}, too far from {year:g}. Add rows for that time."
                )
                raise InputError(Fault(message, self._name, None, "year"))

    def warn_of_gap(self, site: str, sex: str, span: tuple[float, float]) -> None:
        """For a table whose nearest ages may serve the others."""
        if error := self._gap(site, sex, span):
            self._log.warn(f"{error} Until then, the nearest ages that it has stand for the others.")

    def _gap(self, site: str, sex: str, span: tuple[float, float]) -> InputError | None:
        """Names the first age of the `span` that has no rate at any date."""
        start, end = np.hstack([own.ranges for own in self._schedules(site, sex)[1]])
        return missing_ages(self._name, site if site in self._of_site else ALL_SITES, sex, start, end, span)

    def _in_time(self, site: str, sex: str, ages: np.ndarray, years: np.ndarray) -> tuple[list[_Schedule], np.ndarray]:
        dates, schedules = self._schedules(site, sex)
        covered = np.array([own.covers(ages) for own in schedules])
        return schedules, in_time(dates, covered | ~covered.any(axis=0), years)

    def _schedules(self, site: str, sex: str) -> tuple[np.ndarray, list[_Schedule]]:
        if site not in self._of_site:
            if ALL_SITES not in self._of_site:
                raise no_rows(self._name, "site", site, self._of_site)
            site = ALL_SITES
        if (site, sex) not in self._found:
            by_site = [self._of_site[label] for label in dict.fromkeys([site, ALL_SITES]) if label in self._of_site]
            levels = [rows[self._sex[rows] == label] for rows in by_site for label in dict.fromkeys([sex, BOTH_SEXES])]
            usable, every = np.concatenate(levels), np.concatenate(by_site)
            if not len(usable):
                raise no_rows(self._name, "sex", sex, set(self._sex[every]))
            skipped = np.setdiff1d(np.nan_to_num(self._year[every]), np.nan_to_num(self._year[usable]))
            if sex == BOTH_SEXES and len(skipped):
                self._log.warn(
                    f"{self._name}: the rows for {skipped[0]:g} are by sex and the survey is not, so they are not "
                    "used. Give that year for both sexes together."
                )
            dates = np.unique(self._year[usable])
            dates = dates[~np.isnan(dates)] if len(dates) > 1 else dates
            undated = [rows[np.isnan(self._year[rows])] for rows in levels]
            by_date = ([rows[self._year[rows] == date] for rows in levels] for date in dates)
            self._found[site, sex] = dates, [self._closest(dated + undated) for dated in by_date]
        return self._found[site, sex]

    def _closest(self, levels: list[np.ndarray]) -> _Schedule:
        """Each level of rows serves the ages that those before it leave."""
        first, *others = (rows[np.argsort(self._start[rows])] for rows in levels if len(rows))
        found = _Schedule(first, self._start[first], self._end[first])
        for rows in others:
            taken_start, taken_end = found.ranges
            free_start, free_end = np.append(-np.inf, taken_end), np.append(taken_start, np.inf)
            start, end = np.maximum(self._start[rows, None], free_start), np.minimum(self._end[rows, None], free_end)
            is_exact = (self._start[rows] == self._end[rows])[:, None]
            left = np.where(is_exact, (start == end) & (start > free_start) & (end < free_end), start < end)
            served = np.append(found.rows, rows[np.nonzero(left)[0]])
            start, end = np.append(found.start, start[left]), np.append(found.end, end[left])
            found = _Schedule(*(part[np.argsort(start)] for part in (served, start, end)))
        return found


def in_time(dates: np.ndarray, covered: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Each date's weight at each point: linear between the nearest two that cover it. `covered` is (date, ...)."""
    if len(dates) == 1:
        return covered.astype(float)
    dates = dates.reshape(-1, *[1] * years.ndim)
    before = np.where(covered & (dates <= years), dates, -np.inf).max(axis=0)
    after = np.where(covered & (dates > years), dates, np.inf).min(axis=0)
    with np.errstate(invalid="ignore"):
        later = np.where(np.isinf(before), 1.0, (years - before) / (after - before))
    return (dates == before) * (1 - later) + (dates == after) * later


def rows_in_ages(table: pd.DataFrame, data: list[pd.DataFrame]) -> pd.DataFrame:
    """Without the bands that lie outside the ages of all the `data`, which would tilt the rates at the ends."""
    youngest, oldest = np.min([rows.age_start.min() for rows in data]), np.max([rows.age_end.max() for rows in data])
    outside = (table.age_start < table.age_end) & ((table.age_end <= youngest) | (table.age_start >= oldest))
    return table if outside.all() else table[~outside].reset_index(drop=True)


def site_serving(name: str, site: str, country: str, labels: Collection[str]) -> str:
    """Which of a table's `labels` a site takes: its own; failing that, its country's; failing that, all sites'."""
    for label in (site, country, ALL_SITES):
        if label in labels:
            return label
    if country == ALL_SITES and len(labels) == 1:
        return next(iter(labels))
    message = f"has no rows for the site {site!r}: {unknown('country', country, labels)}"
    raise InputError(Fault(f"{message} The option `country` says where each site lies.", name, None, "site"))


def rows_of_sex(rows: pd.DataFrame, sex: str, by_date: bool = True) -> pd.DataFrame:
    """For a table that is used a whole date at a time: the sex's own rows, and at other dates those for both sexes."""
    own = rows.sex == sex
    if "population" in rows:
        # A rate for both sexes can serve either, but a number of people cannot.
        return rows[own]
    has_own = rows.year.isin(rows.year[own]) if by_date else own.any()
    return rows[own | ((rows.sex == BOTH_SEXES) & ~has_own)]


def has_sites(table: pd.DataFrame | None) -> bool:
    return table is not None and bool((table.site != ALL_SITES).any())


def warn_of_borrowed_rates(table: pd.DataFrame, name: str, sites: Iterable[str], log: DataLog) -> None:
    """Says which sites take the rows for all sites, in a table that names others."""
    named = {site for site in table.site.unique() if not names_total(site)}
    if not named or len(named) == table.site.nunique() or not (without := sorted(set(sites) - named - {ALL_SITES})):
        return
    others = f" and {len(without) - 1:,} other site(s)" * (len(without) > 1)
    text = f"{name}: has no rows for {without[0]}{others}, so those for all sites serve there."
    if unused := sorted(named - set(sites)):
        log.warn(f"{text} Its rows for {unused[0]!r} match no site. If the names differ, make them one with `recode`.")
    else:
        # Sites often share one mortality schedule, but national ART coverage may be far from a site's own.
        (log.note if name == "excess_mortality" else log.warn)(text)


def check_dated(name: str, dates: np.ndarray, year: float) -> None:
    if len(dates) > 1 and np.isnan(year):
        message = (
            "has several years, but the survey has none. Keep one year with `where`, "
            "or give the survey its year with constants = { year = ... }."
        )
        raise InputError(Fault(message, name, None, "year"))


def no_rows(name: str, key: str, wanted: str, known: Iterable[str]) -> InputError:
    remedy = f' If it has another name here, add recode = {{ site = {{ "that name" = "{wanted}" }} }}.'
    message = f"has no rows for a {key} in the data: {unknown(key, wanted, known)}{remedy * (key == 'site')}"
    return InputError(Fault(message, name, None, key))


def missing_ages(
    name: str, site: str, sex: str, start: np.ndarray, end: np.ndarray, span: tuple[float, float]
) -> InputError | None:
    order = np.argsort(start)
    reached = np.maximum.accumulate(np.append(span[0], end[order]))
    first_gap = reached[np.append(start[order] > reached[:-1] + _SLACK, True).argmax()]
    if first_gap >= span[1] - _SLACK:
        return None
    message = (
        f"does not cover age {first_gap:g}{group_label(site, sex)}, but ages {span[0]:g}-{span[1]:g} are "
        "fitted. Add the missing ages, or narrow the ages fitted."
    )
    return InputError(Fault(message, name))
