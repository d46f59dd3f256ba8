"""How a column writes its numbers and dates. Where its cells allow two interpretations, the user is asked."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells import dates
from hivmodels.data.cells.spelling import MISSING_MARKS, plain
from hivmodels.data.cells.values import ROUNDING_ERROR, exceeds

EITHER = "either"

# A number with what may stand around it: "<1,000", "-0,5", "12.5 %".
_NUMBER = re.compile(r"([<>≤≥]?=?) ?([+-]?)(\d[\d.,' ]*?|[.,]\d+)(e[+-]?\d+)? ?(%?)")
_GROUPED = r"[1-9]\d{{0,2}}(?:(?:{0}\d{{3}})+|(?:{0}\d\d)+{0}\d{{3}})"
_WRITTEN_WITH = {
    ".": re.compile(rf"(?:\d*|{_GROUPED.format(',')}|[1-9]\d{{0,2}}(?:[' ]\d{{3}})+)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+|[1-9]\d{0,2}(?:[' ]\d{3})+)(?:,\d+)?"),
}
_SIMPLE = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?", re.ASCII)
_THOUSAND = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Unreadable:
    """Stands in for a cell that cannot be read, with the reason."""

    reason: str


class Percentage(float):
    """A workbook's 0.125, which its format shows as 12.5%."""

    def as_shown(self) -> str:
        return f"{self * 100:.15g}%"


def decimal_mark(cell: Any) -> str | None:
    """ "." or "," if the cell shows which it uses, EITHER for "1,234", and None if it has no need of one."""
    if not isinstance(cell, str):
        return None
    if _SIMPLE.fullmatch(cell):
        return None if "." not in cell else EITHER if _THOUSAND.fullmatch(cell) else "."
    found = _NUMBER.fullmatch(plain(cell))
    if not found or not {".", ","} & set(found[3]):
        return None
    if found[4]:
        return "," if "," in found[3] else "."
    marks = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(found[3])]
    return EITHER if len(marks) == 2 else marks[0] if marks else None


def is_number(cell: Any) -> bool:
    """In any notation, but not a bound such as "<500", which names a category."""
    found = _NUMBER.fullmatch(plain(cell))
    return found is not None and not found[1]


def marks_shown(cells: Iterable[Any]) -> set[str]:
    return {mark for mark in map(decimal_mark, cells) if mark in (".", ",")}


def with_decimal_points(texts: Sequence[str], stated: str | None, of_file: Callable[[], str | None]) -> list[Any]:
    """The texts as floats, or with a decimal point and no thousands separators. Words pass unchanged."""
    # Survey weights may be a million different decimals, so the plain cases are found all at once.
    column = pd.Series(texts, dtype="string[pyarrow]")
    either = column.str.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}").to_numpy(bool)
    decimals = {mark: column.str.fullmatch(rf"-?\d+[{mark}]\d+").to_numpy(bool) & ~either for mark in ".,"}
    whole = column.str.fullmatch(r"-?\d+").to_numpy(bool)
    cells = np.array(texts, dtype=object)
    shown = Counter(map(decimal_mark, cells[~(whole | decimals["."] | decimals[","])]))
    shown.update({mark: int(found.sum()) for mark, found in decimals.items()})

    mark = stated or (max(".,", key=shown.__getitem__) if shown["."] or shown[","] else None)
    mark = mark or (of_file() if shown[EITHER] else ".")
    simple = decimals[mark or "."]
    cells[simple] = column[simple].str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float)
    for i in np.flatnonzero(~(simple | whole)):
        cells[i] = _rewritten(cells[i], mark)
    return cells.tolist()


def _rewritten(cell: str, mark: str | None) -> Any:
    found = _NUMBER.fullmatch(plain(cell))
    if not found:
        return cell
    bound, sign, digits, exponent, percent = found.groups("")
    shown = decimal_mark(cell)
    if mark is None and shown == EITHER:
        point = "." in digits
        return Unreadable(
            f'may have decimals or thousands. Add decimal = "{"." if point else ","}" if it is '
            f'{digits.replace(",", ".")}, or decimal = "{"," if point else "."}" if it is {re.sub("[.,]", "", digits)}'
        )
    mark = mark or "."
    if shown in (".", ",") and shown != mark:
        return Unreadable(f'has "{shown}" as its decimal mark, but the column has "{mark}"')
    if not _WRITTEN_WITH[mark].fullmatch(digits):
        return cell
    whole, _, fraction = digits.partition(mark)
    whole = re.sub(r"\D", "", whole)
    return f"{bound}{sign}{whole}{'.' * bool(fraction)}{fraction}{exponent}{percent}"


def orders_shown(cells: Iterable[Any]) -> set[str]:
    return {order for orders in map(dates.orders_allowed, cells) if orders and len(orders) == 1 for order in orders}


def with_plain_dates(cells: Sequence[Any], stated: str | None, of_file: Callable[[], set[str]]) -> list[Any]:
    """The cells in forms that leave no doubt about which number is the month."""
    if stated:
        return [_in_form(cell, stated) for cell in cells]
    if not any(map(dates.orders_allowed, cells)):
        return list(cells)
    orders = orders_shown(cells) or of_file()
    if len(orders) == 1:
        return [_in_form(cell, *orders) for cell in cells]
    cause = "is among dates in both orders" if orders else "does not show which of its numbers is the day"
    question = Unreadable(f'{cause}. Add dates = "dmy" for day, month, year, or dates = "mdy", or dates = "ymd"')
    return [question if dates.orders_allowed(cell) else cell for cell in cells]


def _in_form(cell: Any, form: str) -> Any:
    try:
        return dates.unambiguous(cell, form)
    except ValueError as error:
        return Unreadable(str(error))


def bare_number(cell: Any) -> float | None:
    if isinstance(cell, int | float) or (isinstance(cell, str) and _SIMPLE.fullmatch(cell)):
        return float(cell)
    return None


def in_percent(column: str, cells: Sequence[Any], beside_percentages: bool) -> bool | None:
    """Whether a column of shares holds percentages with no sign; None if its values allow both interpretations."""
    # A standard error of a proportion cannot pass one half.
    ceiling = 0.5 if column.endswith("std_error") else 1.0
    numbers = [number for number in map(bare_number, cells) if number and number > ROUNDING_ERROR]
    above = sum(exceeds(number, ceiling) for number in numbers)
    signed = any(isinstance(cell, str) and cell.endswith("%") for cell in cells)
    if not numbers:
        return False
    if above:
        # One value above 1 among proportions may be a slip of the pen.
        return True if beside_percentages or above > len(numbers) / 2 else None
    # Where HIV is rare, reports print 0.3 and 0.8 for percentages.
    like_low_percentages = (
        column == "prevalence"
        and all(round(number, 2) == number for number in numbers)
        and any(0.6 < number < 1 for number in numbers)
    )
    return None if signed or beside_percentages or like_low_percentages else False


def is_unit(cell: Any) -> bool:
    """A cell of a row of units that changes nothing about the numbers under it."""
    return plain(cell).strip("()[]") in {*MISSING_MARKS, "years", "year", "yrs", "count", "number", "days"}
