"""Parsers for single cells. Each returns a value, or raises ValueError with the remedy.

What only a whole column can show, such as its decimal mark, is settled first by notation.py.
"""

import math
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import pandas as pd

from hivmodels.data.cells import bands, dates
from hivmodels.data.cells.spelling import BLANK_MARKS, MISSING_MARKS, is_total, plain, tidy

Parser: TypeAlias = Callable[[Any], Any]

OLDEST_AGE = 130
# Above what arithmetic leaves in the last digits of a published figure, and far below any digit that means something.
ROUNDING_ERROR = 1e-12

_YES = {"1", "true", "t", "yes", "y", "oui", "sim", "positive", "pos", "p", "positif", "positivo", "reactive"}
_NO = {"0", "false", "f", "no", "n", "non", "não", "negative", "neg", "négatif", "negatif", "negativo", "non reactive"}
_RECENCY = {"recent": 1.0, "long term": 0.0, "longterm": 0.0, "not recent": 0.0, "non recent": 0.0}
_SEXES = {
    spelling: name
    for name, spellings in {
        "female": "female,females,f,women,woman,w,girls,femme,femmes,féminin,feminino,mulher,mulheres",
        "male": "male,males,m,men,man,boys,homme,hommes,masculin,masculino,homem,homens",
        "both": "both,both sexes,all,total,overall,persons,ensemble,tous,les deux sexes,todos,ambos,ambos os sexos",
    }.items()
    for spelling in spellings.split(",")
}


class UnknownCode(ValueError):
    """A value that only the user can explain. `meanings` are what it may be recoded to."""

    def __init__(self, expected: str, *meanings: str) -> None:
        super().__init__(f"is not {expected}; say what it means with `recode`")
        self.meanings = meanings


def exceeds(value: Any, bound: Any) -> Any:
    """Whether a number, or each of a column, is above its bound by more than rounding error."""
    return value - bound > ROUNDING_ERROR * (1 + abs(bound))


def label(cell: Any) -> str:
    """The cell as text; 7.0 is "7", since a spreadsheet or DataFrame may hold a code as a number."""
    return tidy(cell)


def is_missing(cell: Any, parser: Parser) -> bool:
    if not isinstance(cell, str):
        return math.isnan(cell) if isinstance(cell, float) else pd.isna(cell) is True
    text = plain(cell)
    if parser is label:
        # As a name, "NA" may be Namibia.
        return text in BLANK_MARKS
    # Printed tables use a dash for zero as well as for no data.
    return text in MISSING_MARKS and not (text in ("-", "--") and parser in (non_negative, proportion, rate))


def number(cell: Any) -> float:
    try:
        value = math.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if math.isfinite(value):
        return value
    if plain(cell) in ("-", "--"):
        raise UnknownCode("clearly zero or missing", "0")
    if plain(cell).endswith("%"):
        raise ValueError("is a percentage, but this column takes a plain number")
    if re.match(r"[<>≤≥]=? ?\.?\d", plain(cell)):
        raise UnknownCode("an exact number", "a number")
    raise ValueError("is not a number")


def non_negative(cell: Any) -> float:
    if type(cell) is float and 0 <= cell < math.inf:
        return cell
    value = number(cell)
    if exceeds(0, value):
        raise ValueError("cannot be negative")
    return max(value, 0.0)


def whole_if_nearly(count: float) -> float:
    """A count that was worked out, such as 0.07 * 100, may miss a whole number in its last digit."""
    return float(round(count)) if math.isclose(count, round(count), rel_tol=ROUNDING_ERROR) else count


def rate(cell: Any) -> float:
    """Zero or more, and perhaps written as a percentage."""
    if isinstance(cell, str) and cell.endswith("%"):
        # Rounding away the error of division makes "12.3%" the very number that 0.123 is.
        return float(f"{non_negative(cell[:-1]) / 100:.15g}")
    return non_negative(cell)


def proportion(cell: Any) -> float:
    value = rate(cell)
    if exceeds(value, 1):
        raise ValueError("is not a proportion between 0 and 1, or a percentage up to 100")
    return value if ROUNDING_ERROR < value < 1 - ROUNDING_ERROR else float(round(value))


def yes_no(cell: Any) -> float:
    text = re.sub(r"^hiv ?|[.,]0+$|\.$", "", re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", plain(cell)))
    if plain(cell) in ("hiv+", "hiv-", "+ve", "-ve"):
        return float("+" in text)
    if text not in _YES and text not in _NO:
        raise UnknownCode("1/0, yes/no or positive/negative", "yes", "no")
    return float(text in _YES)


def recency(cell: Any) -> float:
    """As `yes_no`, or in the words of recency testing."""
    text = re.sub(r"^positive: | infection$", "", re.sub("[-_]", " ", plain(cell)))
    return _RECENCY[text] if text in _RECENCY else yes_no(cell)


def sex(cell: Any) -> str:
    if (name := _SEXES.get(plain(cell).removesuffix("."))) is None:
        raise UnknownCode("female, male or both", "female", "male")
    return name


def age(cell: Any) -> float:
    value = number(cell)
    if not 0 <= value <= OLDEST_AGE:
        raise ValueError(f"is not an age between 0 and {OLDEST_AGE}")
    return value


def last_age(cell: Any) -> float:
    """The end of a band, which an open band may give as "+", "Inf" or 999."""
    return math.inf if plain(cell) in ("+", "inf", "999") else age(cell)


def age_group(cell: Any) -> tuple[float, float]:
    """The first and last age of a band, inclusive; the last is infinite for "50+"."""
    band = bands.written_band(cell) or bands.band_turned_date(cell)
    if band is None:
        if is_total(cell) or plain(cell) == "all":
            raise ValueError("is a total, not an age group; leave it out with `exclude`, or `recode` it to its ages")
        raise ValueError('is not an age group such as "15-19" or "50+"; say what it means with `recode`')
    first, last = band
    if first > OLDEST_AGE or OLDEST_AGE < last < math.inf:
        raise ValueError(
            f"is not an age group between 0 and {OLDEST_AGE}; if a spreadsheet made a date of it, `recode` it"
        )
    if last < first:
        raise ValueError("ends before it starts")
    return band


def year(cell: Any) -> float:
    """A year as written, or the middle of a day, month or calendar quarter in decimal years."""
    return _in_calendar(cell, dates.decimal_year(cell))


def birth_date(cell: Any) -> float:
    """As `year`, but a two-digit year could be in either century, and a whole year means its middle."""
    value = _in_calendar(cell, dates.decimal_year(cell, short_years=False), earliest=1850)
    return value + 0.5 if value.is_integer() else value


def _in_calendar(cell: Any, value: float | None, earliest: int = 1900) -> float:
    expected = "is not a four-digit year or a date such as 2013-07-31"
    try:
        value = number(cell) if value is None else value
    except ValueError:
        raise ValueError(expected) from None
    if not earliest <= value <= 2200:
        raise ValueError(
            f'{expected}. For a count of days add dates = "excel" or "stata"; for Stata\'s counts of months or '
            'quarters, "stata_months" or "stata_quarters"; for DHS century months, dates = "cmc"'
        )
    return value
