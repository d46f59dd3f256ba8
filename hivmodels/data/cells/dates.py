"""Dates in the usual spellings. The order of day and month is never guessed."""

import calendar
import re
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from hivmodels.data.cells.spelling import plain, skeleton

_MONTHS = {
    name: number
    for names in (
        "january february march april may june july august september october november december",
        "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
        "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    )
    for number, name in enumerate(names.split(), 1)
}
_TIME = re.compile(r"[t :]\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?$")
_NUMERIC = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)")
STATA_YEAR = 1960
_FIRST_DAY = {"excel": date(1899, 12, 30), "stata": date(STATA_YEAR, 1, 1)}
# The DHS Program's figure for its Ethiopian files, which count months in the Ethiopian calendar.
ETHIOPIAN_MONTHS_BEHIND = 92
# HIV was first surveyed in the 1980s, so "85" is 1985 and "13" is 2013.
_FIRST_SHORT_YEAR = 80


def month_number(name: str) -> int | None:
    name = skeleton(name)
    numbers = {number for full, number in _MONTHS.items() if len(name) >= 3 and full.startswith(name)}
    return numbers.pop() if len(numbers) == 1 else None


def numeric_parts(cell: Any) -> tuple[str, str, str] | None:
    """The three numbers of a date that does not start with a four-digit year."""
    found = _NUMERIC.fullmatch(_TIME.sub("", plain(cell))) if isinstance(cell, str) else None
    return (found[1], found[3], found[4]) if found else None


def orders_allowed(cell: Any) -> set[str] | None:
    """Which of "dmy" and "mdy" can read the cell; None if the order does not matter to it."""
    parts = numeric_parts(cell)
    if parts is None or (len(parts[2]) == 4 and int(parts[0]) == int(parts[1])):
        return None
    if len(parts[2]) == 2:
        # It may also start with its year.
        return {"dmy", "mdy"}
    return {order for order, month in (("dmy", parts[1]), ("mdy", parts[0])) if int(month) <= 12} or None


def unambiguous(cell: Any, form: str) -> Any:
    """The cell with its month by name, or as a date, given the table's `dates` setting."""
    if form in ("dmy", "mdy", "ymd"):
        if not (parts := numeric_parts(cell)):
            return cell
        day, month, year = (parts[form.index(letter)] for letter in "dmy")
        if not 1 <= int(month) <= 12 or len(day) > 2:
            raise ValueError(f'is not a date in the order "{form}"')
        return f"{day} {list(_MONTHS)[int(month) - 1]} {year}"
    if not re.fullmatch(r"-?\d{1,5}(?:\.\d+)?", plain(cell)):
        return cell
    count = int(float(plain(cell)))
    if form in ("cmc", "ethiopian_cmc"):
        return century_month(count + ETHIOPIAN_MONTHS_BEHIND * (form == "ethiopian_cmc"))
    if form in ("stata_months", "stata_quarters"):
        return (month_after if form == "stata_months" else quarter_after)(STATA_YEAR, count)
    return _FIRST_DAY[form] + timedelta(count)


def century_month(code: int) -> str:
    """Code 1 is January 1900."""
    return month_after(1900, code - 1)


def month_after(year: int, months: int) -> str:
    return f"{list(_MONTHS)[months % 12]} {year + months // 12}"


def quarter_after(year: int, quarters: int) -> str:
    return f"{year + quarters // 4}Q{quarters % 4 + 1}"


def end_of_quarter(cell: Any) -> Any:
    """Naomi's "CY2016Q2" in decimal years, where it dates a population: mid-year. Other cells pass unchanged."""
    found = re.fullmatch(r"cy(\d{4})q([1-4])", plain(cell))
    return int(found[1]) + int(found[2]) / 4 if found else cell


def decimal_year(cell: Any, short_years: bool = True) -> float | None:
    """The middle of the day, month or quarter that the cell names; None if it is not written as one."""
    if isinstance(cell, date):
        return _middle(cell.year, cell.month, cell.day)
    text = _TIME.sub("", plain(cell))
    if quarter := re.fullmatch(r"(?:cy)?(?P<y>\d{4})[ -]?q(?P<q>[1-4])|q(?P<q2>[1-4])[ -]?(?P<y2>\d{4})", text):
        return int(quarter["y"] or quarter["y2"]) + (int(quarter["q"] or quarter["q2"]) - 0.5) / 4
    if found := re.fullmatch(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)", text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return _middle(*map(int, found.groups()))
    if found := re.fullmatch(r"(\d{4}) ?[/-] ?(\d\d?|\d{4})", text):
        year, rest = int(found[1]), int(found[2])
        if rest > 12 or rest == (year + 1) % 100:
            raise ValueError(
                f"may be a span of years; give the middle of fieldwork, such as {year + 1}.1, with `recode`"
            )
        return _middle(year, rest)
    if found := re.fullmatch(r"(\d\d?)[/-](\d{4})", text):
        return _middle(int(found[2]), int(found[1]))
    if parts := numeric_parts(text):
        if orders_allowed(text):
            raise ValueError('needs the order of its parts; add dates = "dmy" or dates = "mdy"')
        return _middle(int(parts[2]), int(parts[1]), int(parts[0]))
    return _with_month_name(text, short_years)


def _with_month_name(text: str, short_years: bool) -> float | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", " ", text))
    numbers = re.findall(r"\d+", text)
    month = month_number(words[0]) if len(words) == 1 else None
    if month is None or not 1 <= len(numbers) <= 2:
        return None
    *day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    if len(year) == 2 and day and short_years:
        year = ("19" if int(year) >= _FIRST_SHORT_YEAR else "20") + year
    if len(year) != 4:
        raise ValueError("needs a four-digit year")
    return _middle(int(year), month, *map(int, day))


def _middle(year: int, month: int, day: int | None = None) -> float:
    with suppress(ValueError, OverflowError):
        first = date(year, month, 1 if day is None else day).timetuple().tm_yday - 1
        length = calendar.monthrange(year, month)[1] if day is None else 1
        return year + (first + length / 2) / (365 + calendar.isleap(year))
    raise ValueError("is not a day of the calendar")


def date_label(year: float) -> str:
    """As in "February 2016". A year with no month is read as its middle, and so names no month here."""
    if year % 1 in (0, 0.5):
        return f"{'mid-' * bool(year % 1)}{int(year)}"
    return f"{list(_MONTHS)[min(int(year % 1 * 12 + 1e-6), 11)].title()} {int(year)}"
