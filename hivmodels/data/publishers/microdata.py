"""What DHS and PHIA files share: a survey comes as several files, whose rows are people with an identifier."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells.column import Column
from hivmodels.data.cells.notation import bare_number
from hivmodels.data.cells.spelling import code, header_key, tidy
from hivmodels.data.files.formats import read_cells, read_headers
from hivmodels.data.files.header import Cells, Wanted
from hivmodels.data.files.source import Source
from hivmodels.errors import Fault, InputError, unknown

# A CSV file exported with its labels has the code before each, as in "(1) Male" and "1 - Male".
_LABELLED = re.compile(r"[(\[](\d+)[)\]].*|(\d+) ?[-.:=] ?[^\W\d].*")


def by_kind(
    files: Sequence[Source], marks: Mapping[str, set[str]], if_unknown: str
) -> dict[str, tuple[Source, list[str]]]:
    """Each file and its variables, under the first kind whose `marks` are all among its variables."""
    kinds: dict[str, tuple[Source, list[str]]] = {}
    for file in files:
        headers = read_headers(file)
        keys = set(map(header_key, headers))
        if (kind := next((kind for kind in marks if marks[kind] <= keys), None)) is None:
            raise InputError(Fault(if_unknown, file.label))
        if kind in kinds:
            message = f"is a second {kind} file, after {kinds[kind][0].label}. Read each survey apart, and list them."
            raise InputError(Fault(message, file.label))
        kinds[kind] = file, headers
    return kinds


class People:
    """Some variables of one file. `prefix` is what the file puts before each name, as DHS men's files do."""

    def __init__(self, file: Source, names: Iterable[str], prefix: str = "") -> None:
        names = list(names)
        self.label, self._prefix = file.label, prefix
        self._cells = read_cells(file, Wanted([*names, *(prefix + name for name in names)], set()))
        self.rows = self._cells.rows

    def has(self, name: str) -> bool:
        return self._position(name) is not None

    def first_of(self, *names: str) -> str | None:
        """The name that this file gives to a variable which has several."""
        return next(filter(self.has, names), None)

    def require(self, *names: str) -> None:
        if absent := [self._prefix + name for name in names if not self.has(name)]:
            message = f"has no column {' or '.join(absent)}. Give the file as it was released, with all its variables."
            raise InputError(Fault(message, self.label))

    def cells(self, name: str) -> pd.Series:
        position = self._position(name)
        return pd.Series(None, self.rows, dtype=object) if position is None else self._cells.columns[position]

    def labels(self, name: str) -> dict[Any, str]:
        position = self._position(name)
        return {} if position is None else self._cells.value_labels.get(position, {})

    def codes(self, name: str) -> pd.Series:
        """As text, in which 4, "04", 4.0 and "4e0" are one code. A blank is empty."""
        column = Column.of(name, self.cells(name))
        return column.spread([_as_code(cell) for cell in column.stored], self.rows, blank="")

    def numbers(self, name: str) -> pd.Series:
        column = Column.of(name, self.cells(name))
        numbers = [bare_number(_without_label(code(cell))) for cell in column.stored]
        return column.spread(numbers, self.rows).astype(float)

    def decoded(self, name: str, meanings: Mapping[str, str]) -> pd.Series:
        """Any other cell passes unchanged, to be read as a word or questioned as an unknown code."""
        codes = self.codes(name)
        return codes.map({cell: meanings.get(_without_label(cell), cell) for cell in codes.unique()})

    def identifiers(self, *names: str) -> pd.Index:
        self.require(*names)
        parts = [self.codes(name) for name in names]
        found = pd.Index(parts[0].str.cat(parts[1:], sep="/") if parts[1:] else parts[0])
        if (repeated := found.duplicated()).any():
            message = (
                f"repeats the person {found[repeated][0]!r:.60} ({', '.join(self._prefix + name for name in names)}), "
                "so the files cannot be joined. Give the file as it was released, with one row for each person."
            )
            raise InputError(Fault(message, self.label, int(self.rows[repeated][0])))
        return found

    def _position(self, name: str) -> int | None:
        for header in (self._prefix + name, name):
            for position in self._cells.positions.get(header_key(header), []):
                if position in self._cells.columns:
                    return position
        return None


def _as_code(cell: Any) -> str:
    number = bare_number(cell)
    return code(number if number is not None and number.is_integer() and abs(number) < 1e15 else cell)


def _without_label(cell: str) -> str:
    found = _LABELLED.fullmatch(cell)
    return code(found[1] or found[2]) if found else cell


def as_cells(table: pd.DataFrame, labels: Mapping[str, dict[Any, str]], notes: list[str], warnings: list[str]) -> Cells:
    headers = [tidy(header) for header in table.columns]
    return Cells(
        headers,
        {position: table.iloc[:, position] for position in range(len(headers))},
        table.index,
        value_labels={position: labels[name] for position, name in enumerate(headers) if labels.get(name)},
        notes=notes,
        warnings=warnings,
    )


def check_named(named: Iterable[str], ours: Iterable[str], headers: Sequence[str], source: str) -> list[str]:
    """The variables that a table's settings name, other than our own columns. Each must be in one of the files."""
    known, taken = set(map(header_key, headers)), set(map(header_key, ours))
    extra = list({header_key(name): name for name in named if name and header_key(name) not in taken}.values())
    for name in extra:
        if header_key(name) not in known:
            raise InputError(Fault(unknown("variable", name, headers), source))
    return extra


def months(year: pd.Series, month: pd.Series) -> pd.Series:
    """Century month codes."""
    return (12 * (year - 1900) + month).where(month.between(1, 12) & year.between(1900, 2200), np.nan)
