"""Which site, sex, period and ages each row of data describes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data import limits
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, group_numbers, sexes_surveyed
from hivmodels.data.population.averaging import People
from hivmodels.epi.ages import YOUNGEST_ADULT, Band, age_span, reported_bands
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.models.base import Analysis
from hivmodels.models.catalytic.birth_cohort import AgeGrid
from hivmodels.models.catalytic.options import CatalyticOptions
from hivmodels.report.tables import year_label
from hivmodels.sources import Cohort, Deaths

RATE_SOURCES = {source.name: source for source in (Cohort(), Deaths())}
_FEWEST_AGES = 3


@dataclass(frozen=True)
class Period:
    """`first` and `last` are calendar years, inclusive; `years` is the range that estimates carry."""

    first: float
    last: float
    years: tuple[float, float]

    @property
    def dates(self) -> tuple[float, float]:
        """Its first and last moment. It ends just before the first moment of the next."""
        first, last = self.years
        return first, np.nextafter(last, first) if last % 1 == 0 else last

    @property
    def label(self) -> str:
        return year_label(self.first, self.last + 1) if np.isfinite(self.first) else "all"

    def holds(self, years: pd.Series) -> pd.Series:
        return (years // 1).between(self.first, self.last) | years.isna()


class FittedRows:
    """The rows that are fitted, each with the number of its `period`."""

    def __init__(self, analysis: Analysis[CatalyticOptions]) -> None:
        inputs, options, self._log = analysis.inputs, analysis.options, analysis.log
        cells = self._of_ages_fitted(inputs["survey"], options)
        self.periods = _periods(cells, options)
        self.cells = self._in_periods("survey", cells)
        self.sites, self.sexes = sorted(set(self.cells.site)), sexes_surveyed(self.cells)
        self.distinct_ages = int((self.cells.age_start + self.cells.age_end).nunique())
        if self.distinct_ages < _FEWEST_AGES:
            message = f"has {self.distinct_ages} age group(s) to fit. A curve needs at least {_FEWEST_AGES}."
            raise InputError(Fault(message, "survey"))
        youngest, oldest = age_span(self.cells.age_start.to_numpy(), self.cells.age_end.to_numpy())
        wanted = options.ages or (0, np.inf)
        self.span: Band = max(youngest, wanted[0], options.debut_age), min(oldest, wanted[1])
        if self.span[0] >= self.span[1]:
            raise InputError(Fault("the survey only touches this range. Widen it.", "options.ages"))
        self.bands = reported_bands(options.bands, self.span)
        areas = analysis.areas(self.cells.site, "predicted")
        self.frame = analysis.frame(self.cells, self.span, self.sexes, areas=areas)
        self.groups = self.cells.groupby(["period", "site", "sex"]).events.sum().reset_index()
        faults, self.rates = Faults(), {}
        for group in self.groups.itertuples():
            with faults.collect():
                self.people(group.site, group.sex, group.period)
        for name in RATE_SOURCES:
            if name in inputs and len(inputs[name]):
                with faults.collect():
                    self.rates[name] = self._rate_rows(name, inputs[name], options.debut_age)
        faults.raise_any()
        self.frame.warn()
        tables = [self.cells, *self.rates.values()]
        edges = np.concatenate([rows[["age_start", "age_end"]].to_numpy().ravel() for rows in tables])
        # Errors of interpolation mostly cancel over whole years since debut, which allows the longer step.
        step = 0.5 if ((edges - options.debut_age) % 1 == 0).all() else 0.25
        self.grid = AgeGrid(options.debut_age, max(edges.max(), self.span[1]), step)
        limits.check_grid("survey", sites=len(self.sites), periods=len(self.periods), ages=len(self.grid.years))

    def people(self, site: str, sex: str, period: int) -> People:
        return self.frame.people(site, sex, self.periods[period].dates)

    def averaging(self, rows: pd.DataFrame) -> sparse.csr_array:
        """The matrix that takes curves, flattened from (site, sex, period, grid), to each row's average."""
        first, last = np.array([period.dates for period in self.periods])[rows.period].T
        cells = self.frame.cells_of(rows.assign(year_start=first, year_end=last))
        row, curve = cells.row.to_numpy(), self.grid.interpolation(cells.age.to_numpy()).tocoo()
        group = group_numbers(cells, self.sites, self.sexes) * len(self.periods) + rows.period.to_numpy()[row]
        places = row[curve.row], group[curve.row] * len(self.grid.years) + curve.col
        size = len(self.sites) * len(self.sexes) * len(self.periods) * len(self.grid.years)
        return sparse.csr_array((curve.data * cells.weight.to_numpy()[curve.row], places), (len(rows), size))

    def _of_ages_fitted(self, cells: pd.DataFrame, options: CatalyticOptions) -> pd.DataFrame:
        if cells.age_start.isna().any():
            raise InputError(Fault("has no ages, which this model needs. Name its age column.", "survey"))
        youngest, oldest = options.ages or (max(YOUNGEST_ADULT, options.debut_age), np.inf)
        if youngest < options.debut_age:
            raise InputError(Fault(f"starts before debut_age, {options.debut_age:g}. Start later.", "options.ages"))
        overlaps = (cells.age_end > youngest) & (cells.age_start < oldest)
        within = (cells.age_start >= youngest) & (cells.age_end <= oldest)
        fitted = (overlaps | within) & np.isfinite(cells.age_end)
        fitted &= (cells.age_start >= options.debut_age) & (cells.age_end > options.debut_age)
        if not fitted.any():
            message = "no age group after debut and with an upper limit lies in the ages fitted. Change options.ages."
            raise InputError(Fault(message, "survey"))
        if outside := cells.people[~fitted].sum():
            self._log.note(f"survey: {outside:,.0f} people left out: outside the ages fitted, or in an open age group.")
        return cells[fitted]

    def _in_periods(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        if len(self.periods) > 1 and rows.year.isna().any():
            message = "has no year, so it belongs to no one period. Add one with `columns` or `constants`."
            raise InputError(Fault(message, name))
        held = np.array([period.holds(rows.year) for period in self.periods])
        labels = ", ".join(period.label for period in self.periods)
        if not held.any():
            raise InputError(Fault(f"has no row in the periods fitted ({labels}). Set options.periods.", name))
        if outside := sorted(set((rows.year[~held.any(axis=0)] // 1).astype(int))):
            self._log.warn(f"{name}: rows of {', '.join(map(str, outside))} are left out: they lie in no period.")
        return rows.assign(period=held.argmax(axis=0))[held.any(axis=0)].reset_index(drop=True)

    def _rate_rows(self, name: str, rows: pd.DataFrame, debut: float) -> pd.DataFrame:
        if len(self.sites) == 1 and (rows.site == ALL_SITES).all():
            rows = rows.assign(site=self.sites[0])
        for key, known in (("site", self.sites), ("sex", {*self.sexes, BOTH_SEXES})):
            if strange := sorted(set(rows[key]) - set(known)):
                message = f"must match the survey: {unknown(key, strange[0], known)} Select or merge rows to match."
                raise InputError(Fault(message, name, None, key))
        rows = self._in_periods(name, rows)
        youngest, oldest = self.span
        if rows.age_start.isna().any():
            self._log.note(f"{name}: rows with no age are taken to describe ages {youngest:g}-{oldest:g}.")
            rows = rows.fillna({"age_start": youngest, "age_end": oldest})
        fitted = (rows.age_start >= max(youngest - 0.5, debut)) & (rows.age_end <= oldest + 0.5)
        if not fitted.any():
            raise InputError(Fault(f"has no row within the ages fitted, {youngest:g}-{oldest:g}.", name))
        if not fitted.all():
            self._log.warn(f"{name}: {(~fitted).sum():,} row(s) left out: they reach beyond the ages fitted.")
        return rows[fitted].reset_index(drop=True)


def _periods(cells: pd.DataFrame, options: CatalyticOptions) -> list[Period]:
    """By default each calendar year with a survey is a period. If no site has two such years, there is one period."""
    if cells.year.isna().any():
        if options.periods:
            message = "has no year, so it cannot be split into periods. Add one with `columns` or `constants`."
            raise InputError(Fault(message, "survey"))
        return [Period(-np.inf, np.inf, (np.nan, np.nan))]
    if options.periods:
        return [Period(first, last, (first, last + 1)) for first, last in options.periods]
    calendar = cells.year // 1
    once = calendar.groupby(cells.site).nunique().max() == 1
    dates = cells.year.groupby(0 * calendar if once else calendar).agg(["min", "max"])
    return [Period(first // 1, last // 1, (first, last)) for first, last in dates.to_numpy()]
