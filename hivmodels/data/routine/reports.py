"""What routine reports share: they come by quarter, may be sent twice, and are named by area and date."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hivmodels.data.cells import dates, values
from hivmodels.data.cells.notation import bare_number
from hivmodels.data.cells.spelling import plain
from hivmodels.data.keys import ALL_SITES, KEYS, numbered_groups
from hivmodels.data.tables.sheet import Sheet

QUARTER_COLUMNS = ("quarter", "calendar_quarter")
_QUARTER = re.compile(r"^(?:quarter|q|t) ?")
_LAST_DAYS = ("03-31", "06-30", "09-30", "12-31")
_MOST_NAMED = 6
_A_FEW_DAYS = 0.01


def by_quarter(sheet: Sheet, years: pd.Series, at_end: bool = False) -> pd.Series:
    """The dates, where a row names a calendar quarter: its middle, or its last day for a count made `at_end`."""
    middles = pd.Series(np.nan, years.index)
    for column in filter(sheet.has, ("year", "exact_year", *QUARTER_COLUMNS)):
        cells = sheet.as_written(column).mask(sheet.is_blank(column, values.year)).reindex(years.index).dropna()
        found = cells.map({cell: _middle(cell) for cell in cells.unique()}).astype(float)
        if column in QUARTER_COLUMNS:
            found = found.mask(found < 1, found + years.reindex(found.index) // 1)
            message = 'needs a calendar quarter: 1 to 4 beside a column `year`, or one such as "2020Q4".'
            sheet.refuse(found.isna(), column, message)
            if len(cells) < len(years) and middles.drop(cells.index).isna().any() and len(cells):
                sheet.log.warn(
                    f"{sheet.name}: {len(years) - len(cells):,} row(s) have no {column}, starting with row "
                    f"{years.index.difference(cells.index)[0]}, and are dated by their year alone."
                )
        middles.update(found)
    if at_end:
        middles = middles.map(_last_day, na_action="ignore").astype(float)
    return middles.fillna(years)


def _middle(cell: str) -> float:
    """As a part of the year, if the cell has no year."""
    if (quarter := bare_number(_QUARTER.sub("", plain(cell)))) and quarter in (1, 2, 3, 4):
        return (quarter - 0.5) / 4
    try:
        return values.year(cell) if re.search(r"q[1-4]", plain(cell)) else np.nan
    except ValueError:
        return np.nan


def _last_day(middle: float) -> float | None:
    return dates.decimal_year(f"{int(middle)}-{_LAST_DAYS[int(middle % 1 * 4)]}")


def without_repeats(rows: pd.DataFrame, alike: Sequence[str], sheet: Sheet) -> pd.Index:
    """The rows to keep: not those that repeat an earlier one in all the columns that are `alike`."""
    if (is_copy := rows.duplicated(list(alike))).any():
        sheet.log.warn(
            f"{sheet.name}: {is_copy.sum():,} row(s) repeat an earlier row in every value, and are set aside: "
            f"{named(rows[is_copy])}. The first is row {rows.index[is_copy][0]}. If they are other people, add them up."
        )
    return rows.index[~is_copy]


def without_years_beside_quarters(rows: pd.DataFrame, also_by: Sequence[str], sheet: Sheet) -> pd.Index:
    """The rows to keep, where a year's total stands beside its own quarters: all four of those, or else the total."""
    is_quarter, is_year = rows.year * 8 % 2 == 1, (rows.year % 1 - 0.5).abs() < _A_FEW_DAYS
    group = numbered_groups(rows.assign(year=rows.year // 1), [*KEYS, *also_by])
    quarters, years = (own.groupby(group).transform("sum") for own in (is_quarter, is_year))
    is_repeat = (is_year & (quarters >= 4)) | (is_quarter & (quarters < 4) & (years > 0))
    sheet.log.left_out(sheet.name, int(is_repeat.sum()), "the same women, counted both by year and by quarter")
    return rows.index[~is_repeat]


def named(rows: pd.DataFrame, figures: Sequence[str] | None = None) -> str:
    """The rows' areas and dates, as in "North, December 2016; South, 2017", each with its figures."""
    clinics = rows.get("clinic", [""] * len(rows))
    names = [
        ", ".join(filter(None, [site * (site != ALL_SITES), clinic, _date(year)])) or "all sites"
        for site, clinic, year in zip(rows.site, clinics, rows.year, strict=True)
    ]
    if figures is not None:
        names = [f"{name} ({own})" for name, own in zip(names, figures, strict=True)]
    names = list(dict.fromkeys(names))
    return "; ".join(names[:_MOST_NAMED]) + f"; and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)


def _date(year: float) -> str:
    return "" if np.isnan(year) else dates.date_label(year).removeprefix("mid-")
