"""Incidence as observed in a cohort, to compare with the model's."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import gammaincinv

from hivmodels.data.cells import values
from hivmodels.data.log import DataLog
from hivmodels.data.tables.key_columns import read_keys
from hivmodels.data.tables.reader import read_parts
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import TableLike
from hivmodels.epi.ages import Band
from hivmodels.errors import Fault, FitWarning, InputError
from hivmodels.models.catalytic.options import CalendarPeriods
from hivmodels.settings import AgeRange, Settings

_FIVE_YEAR_BANDS = tuple((start, start + 5) for start in range(15, 50, 5))


class _Settings(Settings):
    periods: CalendarPeriods | None
    bands: tuple[AgeRange, ...] = Field(min_length=1)
    seed: int = Field(ge=0)
    interval: float = Field(gt=0, lt=1)


def observed_incidence(
    tests: TableLike,
    *,
    periods: Sequence[tuple[int, int]] | None = None,
    bands: Sequence[Band] = _FIVE_YEAR_BANDS,
    seed: int = 0,
    interval: float = 0.95,
) -> pd.DataFrame:
    """Seroconversions over person-years by site, sex, period and band of age, with exact Poisson intervals.

    People count from their first test, if it was negative, to their last or to a seroconversion date drawn uniformly
    between their last negative and first positive tests. The result can be given as `cohort`.

    Parameters
    ----------
    tests
        A row for each HIV test: `subject`, `year` (or a date), `age`, `hiv`, and optionally `sex` and `site`.
    periods
        The first and last calendar year of each; by default, one period for all the data.
    bands
        The exact ages at which each band starts and ends; by default, five-year bands from 15 to 50.
    seed
        That of the seroconversion dates; by default 0.
    interval
        The level of the confidence intervals; by default 0.95.

    Examples
    --------
    >>> cohort = hm.observed_incidence("tests.csv", periods=[(2003, 2005), (2006, 2008)])
    """
    given: dict[str, Any] = {"periods": periods, "bands": bands, "seed": seed, "interval": interval}
    settings, log = _Settings(**given), DataLog()
    rows = read_parts(tests, "tests", ("subject", "hiv"), log, lambda sheet: _read_tests(sheet, log))
    if left_out := [note for note in log.notes if "left out" in note and "`where`" not in note]:
        warnings.warn(" ".join(left_out), FitWarning, stacklevel=2)
    people = _follow_up(rows, np.random.default_rng(settings.seed))
    spans = [(first, last + 1) for first, last in settings.periods] if settings.periods else [(-np.inf, np.inf)]
    table = pd.concat(_totals(people, years, band) for years in spans for band in settings.bands)
    table = table[table.person_years > 0].sort_values(["site", "sex"], kind="stable", ignore_index=True)
    if table.empty:
        raise InputError(Fault("nobody was followed from a negative test in these periods and bands.", "tests"))
    events, tail = table.seroconversions, (1 - settings.interval) / 2
    table = table.assign(
        incidence=events / table.person_years,
        lower=gammaincinv(events, tail).fillna(0) / table.person_years,
        upper=gammaincinv(events + 1, 1 - tail) / table.person_years,
        # The keys of an input table.
        year=(table.year_start + table.year_end - 1) // 2,
        age_min=table.age_start,
        age_max=table.age_end - 1,
    )
    return table if settings.periods else table.drop(columns=["year_start", "year_end", "year"])


def _read_tests(sheet: Sheet, log: DataLog) -> pd.DataFrame:
    sheet.require("subject", "hiv")
    sheet.faults.raise_any()
    rows = read_keys(sheet, log, is_measured=True)
    sheet.require(*(key.removesuffix("_start") for key in ("year", "age_start") if rows[key].isna().all()))
    sheet.faults.raise_any()
    for column, parser in (("subject", values.label), ("hiv", values.yes_no)):
        rows[column] = sheet.parse(column, parser).loc[rows.index]
        log.left_out(sheet.name, int(rows[column].isna().sum()), f"no {column}")
        rows = rows[rows[column].notna()]
    return rows


def _follow_up(tests: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """For each person first seen negative: `birth`, `entry`, `exit` and whether they `converted` then."""
    tests = tests.sort_values(["subject", "year"], kind="stable")
    tests = tests.assign(
        negative=tests.year.where(tests.hiv == 0),
        positive=tests.year.where(tests.hiv == 1),
        born_after=tests.year - tests.age_end,
        born_before=tests.year - tests.age_start,
    )
    people = tests.groupby("subject").agg(
        site=("site", "first"),
        sex=("sex", "first"),
        sexes=("sex", "nunique"),
        born_after=("born_after", "max"),
        born_before=("born_before", "min"),
        entry=("negative", "min"),
        last_negative=("negative", "max"),
        first_positive=("positive", "min"),
    )
    _refuse(people.last_negative > people.first_positive, "test negative after testing positive", "hiv")
    _refuse(people.sexes > 1, "have more than one sex", "sex")
    people = people[people.entry.notna()]
    gap = (people.first_positive - people.last_negative).fillna(0)
    return people.assign(
        birth=(people.born_after + people.born_before) / 2,
        exit=people.last_negative + rng.random(len(people)) * gap,
        converted=people.first_positive.notna(),
    )


def _refuse(subjects: pd.Series, problem: str, column: str) -> None:
    if subjects.any():
        some = ", ".join(map(repr, subjects.index[subjects][:10]))
        message = f"{subjects.sum():,} subject(s) {problem}: {some}. Correct or remove their rows."
        raise InputError(Fault(message, "tests", None, column))


def _totals(people: pd.DataFrame, years: tuple[float, float], band: Band) -> pd.DataFrame:
    start, end = np.maximum(people.birth + band[0], years[0]), np.minimum(people.birth + band[1], years[1])
    counted = people[["site", "sex"]].assign(
        seroconversions=people.converted & (start <= people.exit) & (people.exit < end),
        person_years=(np.minimum(people.exit, end) - np.maximum(people.entry, start)).clip(lower=0),
    )
    keys = {"year_start": years[0], "year_end": years[1], "age_start": band[0], "age_end": band[1]}
    return counted.assign(**keys).groupby(["site", "sex", *keys], as_index=False).sum()
