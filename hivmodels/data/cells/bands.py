"""Age bands as people write them, and as spreadsheets mangle them."""

import math
import re
from datetime import date
from typing import Any

from hivmodels.data.cells import dates
from hivmodels.data.cells.spelling import plain

_WORDS = re.compile(r"(?<![a-z])(?:aged?s?|years?(?: old)?|yrs?|y|ans|anos|años)(?![a-z])\.?|^'")
_CLOSED = re.compile(r"\[?(\d+) ?(?:-+|_|~|,(?=.*[)\]])|to|à|a) ?(<)? ?(\d+)([)\]])?")
# As pandas and R label what they cut.
_INTERVAL = re.compile(r"([\[(])(-?\d{1,3}(?:\.\d+)?), ?(\d{1,3}(?:\.\d+)?|inf)([)\]])")
_OPEN = re.compile(
    r"(\d+) ?(?:\+|_?plus|(?:and|or|&) (?:over|older|above|more|up)|(?:et|ou) plus|(?:e|ou) mais)"
    r"|(?:>=|≥) ?(\d+)"
)
_UNDER = re.compile(r"(?:(<=|≤)|<|under|below|less than) ?(\d+)")
# UNAIDS labels end an open band here, as in "Y050_999".
_NO_END = 999


def written_band(cell: Any) -> tuple[float, float] | None:
    """The first and last age, inclusive; None if the cell is not written as a band or a single whole age."""
    text = " ".join(_WORDS.sub(" ", plain(cell)).split())
    if single := re.fullmatch(r"(\d+)(?:\.0+)?", text):
        return float(single[1]), float(single[1])
    if interval := _INTERVAL.fullmatch(text):
        low, high = float(interval[2]), float(interval[3])
        first = math.ceil(low) if interval[1] == "[" else math.floor(low) + 1
        if high in (math.inf, _NO_END):
            return float(max(first, 0)), math.inf
        return float(max(first, 0)), float(math.floor(high) if interval[4] == "]" else math.ceil(high) - 1)
    if closed := _CLOSED.fullmatch(text):
        excludes_end = bool(closed[2]) or closed[4] == ")"
        return float(closed[1]), math.inf if float(closed[3]) == _NO_END else float(closed[3]) - excludes_end
    if opened := _OPEN.fullmatch(text):
        return float(opened[1] or opened[2]), math.inf
    if under := _UNDER.fullmatch(text):
        return 0.0, float(under[2]) - (not under[1])
    return None


def band_turned_date(cell: Any) -> tuple[float, float] | None:
    """A spreadsheet makes 14 October or October 2014 of "10-14". Undone only where one usual band fits."""
    usual = {
        (float(first), float(last))
        for first, last in map(sorted, _pairs_behind(cell))
        if (first, last) in ((1, 4), (1, 9), (1, 14)) or (first in (5, 10) and last % 5 == 4 and last > first)
    }
    # The first of October 2014 is "10-14"; the first of April 2024 is "1-4", not "4-24".
    narrow = {band for band in usual if band[1] - band[0] < 5} or usual
    return narrow.pop() if len(narrow) == 1 else None


def _pairs_behind(cell: Any) -> list[tuple[int, int]]:
    if isinstance(cell, date):
        year, month, day = cell.year, cell.month, cell.day
    elif iso := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)(?:[ t]00:00:00)?", plain(cell)):
        year, month, day = map(int, iso.groups())
    elif parts := dates.numeric_parts(cell):
        month, day, year = map(int, parts)
    else:
        found = re.fullmatch(r"(\d\d?)?[ -]?([^\W\d]+)\.?[ -]?(\d\d?)?", plain(cell))
        named = found and bool(found[1]) != bool(found[3]) and dates.month_number(found[2])
        return [(named, int(found[1] or found[3]))] if found and named else []
    return [(month, day), *([(max(month, day), year % 100)] if min(month, day) == 1 else [])]
