"""The five kinds of data of Appendix B.2: read as events out of trials, and tied to the projection's cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import matmul
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import exprel

from hivmodels.data.keys import KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.population.spreading import sexes_held
from hivmodels.data.survey import read_survey
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.table import TableLike
from hivmodels.epi import projection
from hivmodels.epi.projection import AGE_START, SEXES, SHAPE, STEP, Epidemic, VitalRates
from hivmodels.errors import Fault, InputError
from hivmodels.models.ccmpp import schemas
from hivmodels.models.ccmpp.demography import Place
from hivmodels.sources import Antenatal, Cohort, Deaths, SurveyPrevalence

KINDS = {
    source.table_name: source for source in (SurveyPrevalence(), Antenatal(), Cohort(), Deaths(), schemas.Births())
}
# Births to mothers with HIV need no projection: B-5 reduces to the vertical transmission.
PROJECTED = KINDS.keys() - {"births"}
_FOLLOW_UPS = (Cohort.name, Deaths.name)
_CHILDBEARING = (15.0, 50.0)
_INFECTED = np.arange(SHAPE[1])[:, None] > 0
_CELLS = int(np.prod(SHAPE))


def read_observations(name: str, source: TableLike, log: DataLog) -> pd.DataFrame:
    """The keys, `events` and `trials` of one kind of data, or of `later_survey`."""
    if name == "births":
        rows = read_table(source, schemas.Births.schema(), log)
        rows = _with_trials(rows[KEYS].assign(events=rows.infected, trials=rows.births), name, log)
        return rows.reset_index(drop=True)
    rows = _follow_up(name, source, log) if name in _FOLLOW_UPS else _prevalence(name, source, log)
    for column, example in (("year", "year = 1995"), ("age_start", 'age_group = "15-49"')):
        if rows[column].isna().any():
            key = column.removesuffix("_start")
            raise InputError(Fault(f"has no {key}. Name its column, or add constants = {{ {example} }}.", name))
    return rows.reset_index(drop=True)


def initial_population(events: pd.Series, person_years: pd.Series, follow_up: pd.Series) -> pd.Series:
    """B-6, with its limit where there are no events."""
    return person_years / follow_up / exprel(-follow_up * events / person_years)


def _with_trials(rows: pd.DataFrame, name: str, log: DataLog) -> pd.DataFrame:
    log.left_out(name, int((~(rows.trials > 0)).sum()), "nobody observed")
    if not (rows.trials > 0).any():
        raise InputError(Fault("observes nobody. Remove the table, or check its columns.", name))
    return rows[rows.trials > 0]


def _follow_up(name: str, source: TableLike, log: DataLog) -> pd.DataFrame:
    schema, events = schemas.with_follow_up(KINDS[name].schema()), KINDS[name].counts[0]
    rows = read_table(source, schema, log).reindex(columns=[*KEYS, events, "person_years", "follow_up"])
    if rows.follow_up.isna().any():
        log.note(f"{name}: where no follow_up is given, people are taken to be followed for one year.")
    years = rows.follow_up.fillna(1.0)
    trials = initial_population(rows[events], rows.person_years, years)
    return _with_trials(rows[KEYS].assign(events=rows[events], trials=trials, follow_up=years), name, log)


def _prevalence(name: str, source: TableLike, log: DataLog) -> pd.DataFrame:
    survey = read_survey(source, log, name)
    cells = survey.sums.query("outcome == 'hiv'")
    if name == "anc":
        if (cells.sex == "male").any():
            raise InputError(Fault("has men, but is for pregnant women. Leave them out with `where`.", name))
        cells = cells.fillna({"age_start": _CHILDBEARING[0], "age_end": _CHILDBEARING[1]}).assign(sex=Antenatal.sex)
    # The model is flat within a five-year group, so finer cells would each count its misfit as new evidence.
    group = STEP * (cells.age_start // STEP)
    inside = cells.age_end <= group + STEP
    cells = cells.assign(
        age_start=group.where(inside, cells.age_start), age_end=cells.age_end.mask(inside, group + STEP)
    )
    merged = replace(survey, sums=cells).cells()[[*KEYS, "survey_id", "events", "trials"]]
    if len(merged) < len(survey.sample()):
        log.note(f"{name}: ages are grouped into the projection's five-year groups.")
    return merged


def last_date_needed(name: str, rows: pd.DataFrame) -> pd.Series:
    """A follow-up is compared with the five years centred on it."""
    return rows.year + (STEP / 2 if name in _FOLLOW_UPS else 0)


@dataclass(frozen=True)
class Predictions:
    """One table's predictions, each a ratio of two weighted sums of the projection's cells.

    The ratio is a probability, except in `cohort`, where it is the hazard summed over the follow-up. In the matrices,
    the numerator of row i is row 2i, and its denominator the next.
    """

    name: str
    of_people: csr_array
    # Its columns are products: one of the `cells`, times the relative fertility or the hazard that `factors` locates.
    of_products: csr_array
    cells: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, name: str, table: pd.DataFrame, places: list[Place], rates: list[VitalRates]) -> "Predictions":
        terms, sites = [], [place.site for place in places]
        for site, rows in table.groupby("site").indices.items():
            i = sites.index(site)
            for side, weight, factor in getattr(_RowTerms(table.iloc[rows], places[i], i, rates[i]), name)():
                row, *cell = found = np.nonzero(weight)
                flat = i * weight[0].size + np.ravel_multi_index(cell, weight.shape[1:])
                terms.append((weight[found], 2 * rows[row] + side, flat, np.broadcast_to(factor, weight.shape)[found]))
        weights, sums, cells, factors = map(np.concatenate, zip(*terms, strict=True))
        plain, size = factors == _ONE, len(places) * (len(rates[0].fertility) + 1) * _CELLS
        of_people = csr_array((weights[plain], (sums[plain], cells[plain])), (2 * len(table), size))
        products = np.arange((~plain).sum())
        of_products = csr_array((weights[~plain], (sums[~plain], products)), (2 * len(table), len(products)))
        return cls(name, of_people, of_products, cells[~plain], factors[~plain])

    def ratios(self, people: Any, epidemic: Epidemic, times: Callable[..., Any] = matmul) -> Any:
        """For one epidemic with sites in front, as arrays or tensors. NaN where a row describes nobody."""
        sums = times(self.of_people, people.ravel()) if self.of_people.nnz else np.zeros(self.of_people.shape[0])
        if len(self.cells):
            factors = epidemic.hazard if self.name == Cohort.name else epidemic.relative_fertility
            sums = sums + times(self.of_products, people.ravel()[self.cells] * factors.ravel()[self.factors])
        return sums[::2] / sums[1::2]


# A side (numerator or denominator), weights by (row, date, sex, state, age), and which factor multiplies each.
_Terms = Iterator[tuple[int, np.ndarray, np.ndarray | int]]
_NUMERATOR, _DENOMINATOR = 0, 1
# In place of a factor's position, where there is no factor.
_ONE = -1


class _RowTerms:
    """The terms of one site's rows; a method for each kind of data."""

    def __init__(self, rows: pd.DataFrame, place: Place, site: int, rates: VitalRates) -> None:
        self._rows, self._site, self._rates = rows, site, rates
        self._steps = len(rates.fertility)
        self._position = place.position(rows.year.to_numpy())
        start, end = rows.age_start.to_numpy(), rows.age_end.to_numpy()
        self._ages = start, np.maximum(end, start + 1e-6)

    def _weights(self, by_date: np.ndarray, by_age: np.ndarray) -> np.ndarray:
        by_date = np.pad(by_date, [(0, 0), (0, self._steps + 1 - by_date.shape[1])])
        return np.einsum("rt,rs,d,ra->rtsda", by_date, sexes_held(self._rows.sex), np.ones(SHAPE[1]), by_age)

    def _on_the_day(self, by_age: np.ndarray | float = 1.0) -> np.ndarray:
        dates = projection.date_weights(self._position, self._steps + 1)
        return self._weights(dates, by_age * projection.band_shares(*self._ages))

    @property
    def _centred_steps(self) -> np.ndarray:
        return projection.date_weights(self._position - 0.5, self._steps)

    def survey(self) -> _Terms:
        """B-2 and B-3."""
        everyone = self._on_the_day()
        yield _NUMERATOR, everyone * _INFECTED, _ONE
        yield _DENOMINATOR, everyone, _ONE

    def anc(self) -> _Terms:
        """B-4. Within a wide band, ages count by their births."""
        pregnant = self._on_the_day(self._centred_steps @ self._rates.fertility)
        relative_fertility = np.arange(_CELLS // len(SEXES)).reshape(SHAPE[1:])
        yield _NUMERATOR, pregnant * _INFECTED, relative_fertility
        yield _DENOMINATOR, pregnant, relative_fertility

    def cohort(self) -> _Terms:
        """B-7 and B-8. A cohort's time at risk is in proportion to its uninfected at the two ends of the step."""
        infections, at_risk = projection.cohort_shares(*self._ages)
        infections = infections * self._rows.follow_up.to_numpy()[:, None] / STEP
        by_sex_and_age = len(SEXES) * len(AGE_START)
        dates, ages = np.arange(self._steps + 1), np.arange(len(AGE_START))
        for at_end in (0, 1):
            step, age = dates - at_end, np.minimum(ages + 1 - at_end, ages[-1])
            by_date = np.pad(self._centred_steps, [(0, 0), (at_end, 0)])
            first_of_step = (self._site * self._steps + step) * by_sex_and_age
            hazard = first_of_step[:, None, None, None] + len(AGE_START) * np.arange(len(SEXES))[:, None, None] + age
            yield _NUMERATOR, self._weights(by_date, infections[:, age]) * ~_INFECTED, hazard
            yield _DENOMINATOR, self._weights(by_date, at_risk[:, age]) * ~_INFECTED, _ONE

    def deaths(self) -> _Terms:
        """B-9 and B-10, for the people with HIV who are half a step younger half a step earlier."""
        start, end = (age - STEP / 2 for age in self._ages)
        by_age = projection.band_shares(start, np.maximum(end, STEP / 2))
        infected = self._weights(self._centred_steps, by_age) * _INFECTED
        later, older = (np.minimum(np.arange(size) + 1, size - 1) for size in SHAPE[1:])
        survival = self._rates.survival[:, :, None, :] * projection.STATE_SURVIVAL[later][:, older]
        survival = np.pad(survival, [(0, 1), (0, 0), (0, 0), (0, 0)])
        dying = 1 - survival ** (self._rows.follow_up.to_numpy()[:, None, None, None, None] / STEP)
        yield _NUMERATOR, infected * dying, _ONE
        yield _DENOMINATOR, infected, _ONE
