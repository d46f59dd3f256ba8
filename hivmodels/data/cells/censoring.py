"""Shares and rates that are printed as a bound, such as ">95" or "<0.01"."""

import math
import re
from typing import Any, NamedTuple

from hivmodels.data.cells import values

_BOUND = re.compile(r"([<>])=? ?(.+)")
_SIGNS = str.maketrans("≤≥", "<>")
# The middle of a wider range of shares, as in ">50%", says too little of where the share is.
_WIDEST_SHARES = 0.1


class Censored(NamedTuple):
    """The number that is read, and the range that the cell allows."""

    value: float
    least: float
    most: float


def without_sign(cell: Any) -> tuple[str, Any]:
    """The cell's "<" or ">", if it has one, and the rest of it."""
    found = _BOUND.fullmatch(cell.translate(_SIGNS)) if isinstance(cell, str) else None
    return (found[1], found[2]) if found else ("", cell)


def censored(column: str, sign: str, bound: float, is_share: bool) -> Censored:
    """An error or a confidence limit takes the end that gives the least precision, and an estimate the middle."""
    least, most = (0.0, bound) if sign == "<" else (bound, 1.0 if is_share else math.inf)
    if column.endswith("ci_lower"):
        return Censored(least, least, most)
    if column.endswith("ci_upper") or (column.endswith("std_error") and sign == "<"):
        return Censored(most, least, most)
    if column.endswith("std_error") or math.isinf(most) or (is_share and values.exceeds(most - least, _WIDEST_SHARES)):
        raise values.UnknownCode("a narrow enough range to stand for one value", "a number")
    return Censored((least + most) / 2, least, most)
