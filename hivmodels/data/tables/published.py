"""ART coverage and incidence as reports give them, brought to the counts that would be as precise."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hivmodels.data.cells import values
from hivmodels.data.cells.units import HIGHEST_INCIDENCE
from hivmodels.data.tables.column_units import PER_ADVICE
from hivmodels.data.tables.precision import (
    PRECISION,
    effective_size,
    has_precision,
    limits_around,
    possible,
    question_size,
)
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.sheet import Sheet

# Our choice for a share with no precision: a standard error of 5 points at 50%, and of 3 points at 10% or 90%.
DEFAULT_SAMPLE = 100
_SHARES = ("treated_share", "art_coverage")


def default_sizes(sheet: Sheet, keys: pd.DataFrame, column: str) -> pd.Series:
    """A site's rows for one date share the default sample, so that splitting them adds no precision."""
    sheet.log.note(
        f"{sheet.name}: {column} has no precision, so each site and date counts as a sample of {DEFAULT_SAMPLE} people "
        "(10 points either way at 50%). To change that, give n_effective, std_error, or ci_lower and ci_upper."
    )
    return DEFAULT_SAMPLE / keys.groupby(["site", "year"], dropna=False).site.transform("size")


def _size(sheet: Sheet, keys: pd.DataFrame, share: pd.Series, column: str) -> pd.Series:
    return effective_size(sheet, share, column) if has_precision(sheet) else default_sizes(sheet, keys, column)


def _coverage_counts(sheet: Sheet, rows: pd.DataFrame, is_observed: bool = True) -> pd.DataFrame:
    """A row's counts come before its share."""
    rows = rows.reindex(columns=rows.columns.union(["on_art", "positive"], sort=False))
    lacks_counts = rows.on_art.isna() | rows.positive.isna()
    if (column := next(filter(sheet.has, _SHARES), None)) is None:
        if not (sheet.has("on_art") and sheet.has("positive")):
            message = (
                "needs art_coverage (or treated_share), or on_art with positive: those treated among all people with "
                f"HIV. It has: {sheet.listed_headers()}. Name your columns with `columns`."
            )
            sheet.faults.add(message, sheet.source)
    elif lacks_counts.any():
        own = sheet.among(lacks_counts)
        share = own.parse(column, values.proportion)
        size = _size(own, rows.loc[share.dropna().index], share, column) if is_observed else 1.0
        rows.loc[lacks_counts, "on_art"], rows.loc[lacks_counts, "positive"] = share * size, size
    usable = rows.on_art.notna() & rows.positive.notna()
    sheet.log.left_out(sheet.name, int((~usable).sum()), "no art_coverage, or on_art with positive")
    return rows[usable]


def _least(sheet: Sheet, column: str) -> pd.Series:
    return sheet.censored_range(column)[0] if sheet.has(column) else pd.Series(np.nan, sheet.rows)


def _incidence_counts(sheet: Sheet, rows: pd.DataFrame) -> pd.DataFrame:
    """The cohort whose Poisson error is the published one. With no infections, the upper limit is the exact one."""
    sheet.require("incidence")
    sheet.faults.raise_any()
    own = sheet.among(pd.Series(True, rows.index))
    rate, error, lower, upper = (
        own.parse(column, values.rate) if sheet.has(column) else pd.Series(np.nan, rows.index)
        for column in ("incidence", "std_error", "ci_lower", "ci_upper")
    )
    sheet.faults.raise_any()
    sheet.refuse(rate > HIGHEST_INCIDENCE, "incidence", f"is too high to be per person-year. {PER_ADVICE}")
    lower, upper = limits_around(own, rate, lower, upper, "incidence")
    # An upper limit such as ">5" is as many times the rate as the rate is the lower limit.
    upper = upper.mask(np.isinf(upper), np.maximum(rate**2 / lower.where(lower > 0), _least(own, "ci_upper")))
    # A lower limit of zero has been cut off there.
    half_width = ((upper - lower) / 2).where(lower > 0, upper - rate)
    years = rate / error.where(error > 0, half_width / ndtri(0.975)) ** 2
    years = possible(years.where(rate > 0, -np.log(0.025) / upper))
    # A rate that is printed as "<0.01" is known no better than that range.
    years = years.clip(upper=(ndtri(0.975) ** 2 / rate).where(_least(own, "incidence").notna()))
    message = "has no usable precision. Give std_error above zero, or ci_lower and ci_upper; for zero, ci_upper."
    sheet.refuse(rate.notna() & ~(years > 0), "incidence", message)
    question_size(sheet, years, "incidence")
    sheet.log.left_out(sheet.name, int(rate.isna().sum()), "no incidence")
    return rows.assign(seroconversions=rate * years, person_years=years)[rate.notna()]


COVERAGE = Schema(
    "coverage",
    dict.fromkeys(("on_art", "positive"), values.non_negative),
    at_most=(("on_art", "positive"),),
    other_columns=(*_SHARES, *PRECISION),
    convert=_coverage_counts,
)
# For a model that looks coverage up, and does not observe it through a likelihood.
KNOWN_COVERAGE = replace(COVERAGE, totals_allowed=True, convert=partial(_coverage_counts, is_observed=False))
INCIDENCE = Schema(
    "incidence",
    dict.fromkeys(("seroconversions", "person_years"), values.number),
    other_columns=("incidence", *PRECISION[1:]),
    convert=_incidence_counts,
)
