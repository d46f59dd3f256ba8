"""Incidence as a report gives it. It stands as the cohort whose Poisson error is the published one."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hivmodels.data.cells import values
from hivmodels.data.cells.units import HIGHEST_INCIDENCE
from hivmodels.data.tables.column_units import PER_ADVICE
from hivmodels.data.tables.precision import PRECISION, limits_around, possible, question_size
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.sheet import Sheet
from hivmodels.sources.cohort import Cohort


class PublishedIncidence(Cohort):
    name, description = "incidence", "published incidence"

    @classmethod
    def schema(cls) -> Schema:
        return INCIDENCE

    def methods(self) -> str:
        return "Published incidence counts as the cohort that would have its standard error."


def _least(sheet: Sheet, column: str) -> pd.Series:
    return sheet.censored_range(column)[0] if sheet.has(column) else pd.Series(np.nan, sheet.rows)


def _incidence_counts(sheet: Sheet, rows: pd.DataFrame) -> pd.DataFrame:
    """With no infections, the upper limit is the exact one."""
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


INCIDENCE = Schema(
    "incidence",
    dict.fromkeys(("seroconversions", "person_years"), values.number),
    other_columns=("incidence", *PRECISION[1:]),
    is_measured=True,
    convert=_incidence_counts,
)
