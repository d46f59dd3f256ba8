"""Parsers for single cells. Each returns a value, or raises ValueError with the remedy."""

import math
import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Any, TypeAlias

import pandas as pd

Parser: TypeAlias = Callable[[Any], Any]

OLDEST_AGE = 130

_MISSING = {"", "na", "n/a", "nan", "null", "."}
_YES = {"1", "true", "yes", "positive"}
_NO = {"0", "false", "no", "negative"}
_SEXES = {
    "female": {"female", "f", "women", "woman"},
    "male": {"male", "m", "men", "man"},
    "both": {"both", "all"},
}


def label(cell: Any) -> str:
    """The cell as text; 7.0 is "7", since a spreadsheet or DataFrame may hold a code as a number."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def is_missing(cell: Any, parser: Parser) -> bool:
    if pd.isna(cell):
        return True
    # As a name, "NA" may be Namibia.
    return label(cell) == "" if parser is label else label(cell).lower() in _MISSING


def number(cell: Any) -> float:
    try:
        value = float(cell)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("is not a number")
    return value


def non_negative(cell: Any) -> float:
    value = number(cell)
    if value < 0:
        raise ValueError("cannot be negative")
    return value


def proportion(cell: Any) -> float:
    value = number(cell)
    if not 0 <= value <= 1:
        raise ValueError("is not a proportion between 0 and 1; divide a percentage by 100")
    return value


def yes_no(cell: Any) -> float:
    text = label(cell).lower().removesuffix(".0")
    if text not in _YES | _NO:
        raise ValueError("is not 1/0, yes/no or positive/negative; say what it means with `recode`")
    return float(text in _YES)


def sex(cell: Any) -> str:
    for name, spellings in _SEXES.items():
        if label(cell).lower() in spellings:
            return name
    raise ValueError("is not female, male or both; say what it means with `recode`")


def age(cell: Any) -> float:
    value = number(cell)
    if not 0 <= value <= OLDEST_AGE:
        raise ValueError(f"is not an age between 0 and {OLDEST_AGE}")
    return value


def age_group(cell: Any) -> tuple[float, float]:
    """The first and last age of a band, inclusive; the last is infinite for "50+"."""
    found = re.fullmatch(r"[yY]?(\d+)\s*(?:[-_]\s*(\d+)|(\+))?", label(cell))
    if not found:
        raise ValueError('is not an age group such as "15-19", "50+" or "Y015_019"')
    first = age(found[1])
    last = math.inf if found[3] or found[2] == "999" else age(found[2] or found[1])
    if last < first:
        raise ValueError("ends before it starts")
    return first, last


def year(cell: Any) -> float:
    """A year as written, or the middle of a day or a calendar quarter in decimal years."""
    if isinstance(cell, str):
        if quarter := re.fullmatch(r"(?:CY)?(\d{4}) ?Q([1-4])", cell.strip()):
            return int(quarter[1]) + (int(quarter[2]) - 0.5) / 4
        if re.match(r"\s*\d{4}-\d\d-\d\d", cell):
            cell = datetime.fromisoformat(cell.strip())
    if isinstance(cell, date):
        days = date(cell.year, 12, 31).timetuple().tm_yday
        return cell.year + (cell.timetuple().tm_yday - 0.5) / days
    value = number(cell)
    if not 1900 <= value <= 2200:
        raise ValueError("is not a four-digit year or a date such as 2013-07-31")
    return value
