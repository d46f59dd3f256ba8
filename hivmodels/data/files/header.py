"""Finds the table on a page: its header under any titles, and its rows above any totals and footnotes."""

import re
from array import array
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow

from hivmodels.data import limits
from hivmodels.data.cells.notation import bare_number, is_unit
from hivmodels.data.cells.spelling import header_key, header_keys, is_total, plain, tidy
from hivmodels.data.files.source import Source
from hivmodels.errors import Fault, InputError

Row: TypeAlias = list[Any]

ROWS_SEARCHED = 60
# Enough rows at a time to be quick, and few enough that a wide file's unused columns take little memory.
_CELLS_AT_A_TIME = 8_000
_NOTE = re.compile(
    r"(?:sources?|notes?|footnotes?|n\.?b\.?|fonte|data source)\s*:|[*†‡]+\s*\w|# |```|\(\w\) \w+ \w|\W*end of\b"
)


@dataclass
class Cells:
    """A source's columns as written, by position. Only those asked for are kept.

    `rows` are the numbers that the user sees in an editor.
    """

    headers: list[str]
    columns: dict[int, pd.Series]
    rows: pd.Index
    # The decimal mark to assume where no number shows it; None where both are common.
    usual_decimal: str | None = "."
    value_labels: dict[int, dict[Any, str]] = field(default_factory=dict)
    # Codes that the file itself declares missing, as ranges with both ends included.
    missing_codes: dict[int, list[tuple[Any, Any]]] = field(default_factory=dict)
    left_out: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The text above the header.
    titles: list[str] = field(default_factory=list)

    def column(self, header: str) -> pd.Series | None:
        """The column with this header, if it is there and was asked for."""
        return self.columns.get(next(iter(self.positions.get(header_key(header), [])), -1))

    @cached_property
    def positions(self) -> dict[str, list[int]]:
        """Where each header is, by its key. "Age (years)" serves as "age" unless a plain one is there."""
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for position, header in enumerate(self.headers):
            for key in header_keys(header) - {""}:
                (exact if key == header_key(header) else loose).setdefault(key, []).append(position)
        return loose | exact


class Wanted:
    """The headers that a reader may ask for. Those that are `also_values` do not mark a row as the header."""

    def __init__(self, headers: Sequence[str], also_values: Set[str]) -> None:
        self.headers, self._also_values = list(headers), also_values
        self._keys = set(map(header_key, headers)) - {""}

    def positions(self, headers: Sequence[Any]) -> list[int]:
        return [i for i, header in enumerate(headers) if header_keys(header) & self._keys]

    def matches(self, row: Row) -> int:
        return len({header_key(row[i]) for i in self.positions(row)} - self._also_values)

    def header_score(self, row: Row) -> int:
        """A header has distinct words in its cells, and some are ours."""
        words = {cell for cell in row if isinstance(cell, str) and re.match(r"\W*[^\W\d]", cell)}
        return len(words) + 3 * self.matches(list(words))


def find_table(rows: Iterator[Row], file: Source, wanted: Wanted, source: str, delimited: bool) -> Cells:
    """`rows` hold "" for an empty cell."""
    head = list(islice(rows, file.header_row or ROWS_SEARCHED))
    if not any(map(_filled, head)) or len(head) < (file.header_row or 0):
        raise InputError(Fault("is empty where its header should be. Check the file, or set header_row.", source))
    at = file.header_row or 1 + max(range(len(head)), key=lambda i: wanted.header_score(head[i]))
    body = _Body([tidy(cell) for cell in head[at - 1]], wanted, source, delimited)
    body.leave_out(sum(bool(_filled(row)) for row in head[: at - 1]), f"above the header in row {at}")

    held = [(number, row) for number, row in enumerate(head[at:], at + 1) if _filled(row)]
    if len(held) > 1 and _is_units(held[0][1], held[1][1]):
        body.leave_out(1, f"units in row {held.pop(0)[0]}")
    seen = len(head)
    while more := list(islice(rows, _CELLS_AT_A_TIME // max(len(body.headers), 1) + 1)):
        contents = map(str.strip, map("".join, more)) if delimited else map(_filled, more)
        held += compress(enumerate(more, seen + 1), contents)
        seen += len(more)
        limits.check_table(seen, body.columns_kept, source)
        # The last rows are held back, since they may turn out to be totals and notes.
        body.add(held[:-ROWS_SEARCHED])
        held = held[-ROWS_SEARCHED:]
    last_rows = len(held)
    while held and _is_note(held[-1][1], len(body.headers)):
        held.pop()
    body.leave_out(last_rows - len(held), "notes below the table")
    if not file.keeps_total and _ends_in_total([row for _, row in held]):
        body.leave_out(1, f"the total in row {held.pop()[0]}")
    body.add(held)
    cells = body.cells()
    cells.titles = [" ".join(map(tidy, _filled(row))) for row in head[: at - 1] if _filled(row)]
    return cells


class _Body:
    """Gathers the wanted columns of the rows under a header."""

    def __init__(self, headers: list[str], wanted: Wanted, source: str, delimited: bool) -> None:
        self.headers, self._source, self._delimited = headers, source, delimited
        self._blocks: dict[int, list[Any]] = {position: [] for position in wanted.positions(headers)}
        self.columns_kept = len(self._blocks)
        self._numbers = array("q")
        self._short: list[int] = []
        self._long: list[int] = []
        self._left_out: list[tuple[int, str]] = []
        self._named = max((i + 1 for i, header in enumerate(headers) if header), default=0)

    def leave_out(self, rows: int, reason: str) -> None:
        self._left_out.append((rows, reason))

    def add(self, numbered: list[tuple[int, Row]]) -> None:
        width = len(self.headers)
        for number, row in [pair for pair in numbered if len(pair[1]) != width]:
            if self._delimited and _filled(row[width:]):
                self._long.append(number)
            elif self._delimited and len(row) < self._named:
                self._short.append(number)
            row.extend([""] * (width - len(row)))
        self._numbers.extend(map(itemgetter(0), numbered))
        rows = list(map(itemgetter(1), numbered))
        for position, blocks in self._blocks.items():
            cells = list(map(itemgetter(position), rows))
            # Arrow holds text in far less memory than Python does.
            blocks.append(pyarrow.array(cells, pyarrow.large_string()) if self._delimited else cells)

    def _joined(self, blocks: list[Any], rows: pd.Index) -> pd.Series:
        if self._delimited:
            return pd.Series(pd.arrays.ArrowExtensionArray(pyarrow.chunked_array(blocks)), rows)
        return pd.Series(list(chain(*blocks)), rows, dtype=object)

    def cells(self) -> Cells:
        if self._long:
            others = f" So do {len(self._long) - 1:,} later rows." if len(self._long) > 1 else ""
            message = (
                f"has more cells than the header's {len(self.headers)}.{others} Put quotation marks around any "
                "value that holds the delimiter, such as 1,200; or give the header's row with header_row."
            )
            raise InputError(Fault(message, self._source, self._long[0]))
        rows = pd.Index(np.array(self._numbers, dtype=int))
        columns = {position: self._joined(blocks, rows) for position, blocks in self._blocks.items()}
        cells = Cells(self.headers, columns, rows, left_out=self._left_out)
        if self._short:
            cells.warnings.append(
                f"{len(self._short):,} row(s) of {self._source} have fewer cells than the header, first row "
                f"{self._short[0]}. Their last columns are read as blank; check that the file was not cut short."
            )
        return cells


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell != "" and tidy(cell)]


def _is_units(row: Row, following: Row) -> bool:
    over_numbers = any(
        tidy(cell) and bare_number(below) is not None for cell, below in zip(row, following, strict=False)
    )
    return over_numbers and all(map(is_unit, row))


def _is_note(row: Row, width: int) -> bool:
    first, *others = _filled(row) or [""]
    if not isinstance(first, str) or (len(row) == width and len(others) >= max(width / 2, 1)):
        return False
    # A sentence splits at its commas, so a short row of words is one too.
    sentence = len(first.split()) > 3 and (not others or len(row) < width) and width > 1
    return bool(_NOTE.match(plain(first))) or sentence


def _ends_in_total(rows: list[Row]) -> bool:
    """A last row marked as the total, in a column that marks no other; a year of its own makes it data."""
    if len(rows) < 2:
        return False
    *above, last = rows

    def over(position: int) -> list[Any]:
        return [row[position] for row in above if position < len(row)]

    def is_year(cell: Any) -> bool:
        return 1950 < (bare_number(cell) or 0) < 2100

    marked = [position for position, cell in enumerate(last) if is_total(cell)]
    new_year = any(is_year(cell) and cell not in over(i) and all(map(is_year, over(i))) for i, cell in enumerate(last))
    return any(not any(map(is_total, over(position))) for position in marked) and not new_year
