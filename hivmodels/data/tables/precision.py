"""The precision of a published figure, as the size of a simple random sample that would give it."""

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from hivmodels.data.cells import values
from hivmodels.data.tables.sheet import Sheet

PRECISION = ("n_effective", "std_error", "ci_lower", "ci_upper")
# Our choice for a share with no precision: a standard error of 5 points at 50%, and of 3 points at 10% or 90%.
DEFAULT_SAMPLE = 100
_SMALL_ROW, _ENOUGH_ROWS = 200, 10
# An error that implies more people than are alive is a zero with rounding noise.
_MORE_THAN_ALIVE = 1e10
# Several times the largest HIV surveys; and, for counts from routine testing, many times a country's yearly tests.
_BEYOND_ANY_SURVEY, _BEYOND_ANY_COUNT = 1e6, 1e9


def has_precision(sheet: Sheet) -> bool:
    return any(map(sheet.has, PRECISION))


def effective_size(sheet: Sheet, share: pd.Series, column: str, prefix: str = "") -> pd.Series:
    parsers = (values.non_negative, values.proportion, values.proportion, values.proportion)
    given, std_error, lower, upper = (
        sheet.parse(prefix + name, parser) if sheet.has(prefix + name) else share * np.nan
        for name, parser in zip(PRECISION, parsers, strict=True)
    )
    if sheet.faults:
        # A bad cell is blank by now, and would be reported again as having no precision.
        share = share.where(given.notna() | std_error.notna() | lower.notna() | upper.notna())
    lower, upper = limits_around(sheet, share, lower, upper, column)
    if not prefix:
        effects = sheet.design_effects.reindex(share.index)
        given, std_error = given / effects.fillna(1), std_error.where(effects.isna())
    from_error = possible((share * (1 - share) / std_error**2).where((share > 0) & (share < 1)))
    # A Kish sample size leaves clustering out, so a standard error that implies less takes precedence.
    size = np.fmin(given, _smoothed(from_error, given, share)).fillna(
        possible(_size_from_interval(share, lower, upper))
    )
    size = size.clip(upper=largest_size(sheet, share, column))
    sheet.refuse(
        share.notna() & ~(np.isfinite(size) & (size > 0)),
        column,
        f"has no usable precision. Give {prefix}n_effective, {prefix}std_error above zero, "
        f"or {prefix}ci_lower and {prefix}ci_upper.",
    )
    question_size(sheet, size[share.notna()], column)
    return size


def largest_size(sheet: Sheet, share: pd.Series, column: str) -> pd.Series:
    """A share that is printed as ">95" is known no better than that range. NaN for the others."""
    return _size_from_interval(share, *sheet.censored_range(column))


def limits_around(
    sheet: Sheet, estimate: pd.Series, lower: pd.Series, upper: pd.Series, column: str
) -> tuple[pd.Series, pd.Series]:
    """The confidence limits, widened to hold the estimate where they miss it by rounding error or it is censored."""
    least, most = (end.fillna(estimate) for end in sheet.censored_range(column))
    outside = values.exceeds(lower, most) | values.exceeds(least, upper)
    sheet.refuse(outside, column, "lies outside its confidence interval.")
    return lower.mask(~outside & (lower > least), least), upper.mask(~outside & (upper < most), most)


def _smoothed(from_error: pd.Series, given: pd.Series, share: pd.Series) -> pd.Series:
    """Small rows share one design effect. Their own rise and fall with their positives, and would bias a model."""
    is_small = given < _SMALL_ROW
    simple = (given * share * (1 - share))[is_small & from_error.notna()]
    if len(simple) < _ENOUGH_ROWS:
        return from_error
    return from_error.mask(is_small, given / np.average((given / from_error)[simple.index], weights=simple))


def possible(size: pd.Series) -> pd.Series:
    return size.where(size < _MORE_THAN_ALIVE)


def question_size(sheet: Sheet, size: pd.Series, column: str, is_count: bool = False) -> None:
    if (beyond := size > (_BEYOND_ANY_COUNT if is_count else _BEYOND_ANY_SURVEY)).any():
        sheet.log.warn(
            f"{sheet.name}: in {beyond.sum():,} row(s), first row {size.index[beyond][0]}, {column} is as precise as a "
            f"sample of {size[beyond].iloc[0]:.2g} people, which no survey has. The intervals will be too narrow. "
            "Check that the precision is in the figure's own units, and is not a weighted number of people."
        )


def _size_from_interval(share: pd.Series, lower: pd.Series, upper: pd.Series) -> pd.Series:
    """Reads a 95% interval on the logit scale, or as an exact limit when the share is 0 or 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sides = pd.concat([logit(share) - logit(lower), logit(upper) - logit(share)], axis="columns")
        half_width = sides.where(np.isfinite(sides)).mean(axis="columns")
        size = (ndtri(0.975) / half_width) ** 2 / (share * (1 - share))
        size = size.mask(share == 0, np.log(0.025) / np.log1p(-upper))
        return size.mask(share == 1, np.log(0.025) / np.log(lower))


def default_sizes(sheet: Sheet, keys: pd.DataFrame, column: str) -> pd.Series:
    """A site's rows for one date share the default sample, so that splitting them adds no precision."""
    sheet.log.note(
        f"{sheet.name}: {column} has no precision, so each site and date counts as a sample of {DEFAULT_SAMPLE} people "
        "(10 points either way at 50%). To change that, give n_effective, std_error, or ci_lower and ci_upper."
    )
    return DEFAULT_SAMPLE / keys.groupby(["site", "year"], dropna=False).site.transform("size")
