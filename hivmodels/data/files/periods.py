"""Dates that Stata and SPSS store as counts, in the formats that pyreadstat leaves as numbers."""

import re
from collections.abc import Callable
from datetime import date, timedelta

import pandas as pd

from hivmodels.data.cells.dates import STATA_YEAR, month_after, quarter_after

_SPSS_FIRST_DAY = date(1582, 10, 14)


def _spss_day(seconds: float) -> date:
    return _SPSS_FIRST_DAY + timedelta(seconds=seconds)


_BY_FORMAT: dict[str, Callable[[float], object]] = {
    "%-?t?d": lambda count: date(STATA_YEAR, 1, 1) + timedelta(count),
    "%-?tm": lambda count: month_after(STATA_YEAR, int(count)),
    "%-?tq": lambda count: quarter_after(STATA_YEAR, int(count)),
    "%-?th": lambda count: STATA_YEAR + count / 2 + 0.25,
    "%-?tw": lambda count: STATA_YEAR + (count + 0.5) / 52,
    "MOYR": lambda seconds: month_after(_spss_day(seconds).year, _spss_day(seconds).month - 1),
    "QYR": lambda seconds: quarter_after(_spss_day(seconds).year, (_spss_day(seconds).month - 1) // 3),
    "WKYR": _spss_day,
}


def periods_named(column: pd.Series, shown_as: str | None) -> pd.Series:
    """The column as the program shows it, if its format is one of these."""
    for pattern, name in _BY_FORMAT.items():
        if re.match(pattern, shown_as or "") and column.dtype.kind in "fi":
            return column.map({count: name(count) for count in column.dropna().unique().tolist()})
    return column
