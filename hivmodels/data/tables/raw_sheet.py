"""One source of rows, as written: finds its columns, selects its rows, and places each fault by row and column."""

import copy
import re
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from hivmodels.data.cells import notation, values
from hivmodels.data.cells.column import Column
from hivmodels.data.cells.labels import listed
from hivmodels.data.cells.notation import Unreadable
from hivmodels.data.cells.spelling import code, header_key, tidy
from hivmodels.data.files.header import Cells, Wanted
from hivmodels.data.log import DataLog
from hivmodels.data.publishers import naomi
from hivmodels.data.tables.sources import cells_of
from hivmodels.data.tables.table import Between, Table
from hivmodels.errors import Faults, unknown

_KINDS_LISTED = 20
_UNIT_HEADERS = ("unit", "units", "unitmeasure", "unitofmeasure", "unité", "unidade")
# These name columns, but they are also test results.
_ALSO_VALUES = {"positive", "recent"}
# More rows than this with one fault are listed on one line.
_ALIKE_LISTED = 5
_QUOTED = re.compile(r"""^'.*?(?:' |(?<=.{60}))|^".*?" |\(code [^)]*\) |-?\d[\d.,]*""")
# Enough of each other column to see how the file writes numbers and dates.
_CELLS_SAMPLED = 2000


class RawSheet:
    def __init__(
        self,
        table: Table,
        name: str,
        known_columns: Iterable[str],
        log: DataLog | None = None,
        watched: Iterable[str] = (),
    ) -> None:
        """`watched` are headers that are not read, but are looked at by `watched_columns`."""
        self.table = table
        self.name = name
        self.source = table.label(name)
        self.faults = Faults()
        self.log = log or DataLog()
        known = dict.fromkeys([*known_columns, *(table.rule.markers if table.rule else ())])
        asked = [*known, *table.columns.values(), *table.where, *table.exclude]
        self._wanted = [*asked, *watched]
        self._cells = self._read()
        self._is_naomi = naomi.is_layout(self._cells.headers, name, table.columns.values())
        if self._is_naomi:
            asked += naomi.COLUMNS
            self._wanted += naomi.COLUMNS
            self._cells = naomi.in_our_columns(self._read(), name, known)
        elif table.area_level is not None:
            self.faults.add("`area_level` applies only to a table in Naomi's layout.", self.source)
        seen, read = (Wanted(list(own), _ALSO_VALUES).positions(self._cells.headers) for own in (watched, asked))
        self._watched = set(seen) - set(read)
        self._columns: dict[int, Column] = {}
        self.rows = self._cells.rows
        self._check_settings(set(known))
        self.faults.raise_any()

    @property
    def headers(self) -> list[str]:
        return [header for header in self._cells.headers if header]

    def has(self, column: str) -> bool:
        return column in self.table.constants or self._find(column) is not None

    def watched_columns(self) -> dict[str, Column]:
        return {self._cells.headers[position]: self._at(position) for position in sorted(self._watched)}

    def remarks_on_units(self) -> list[str]:
        """The titles above the table, and the values of a column such as `Units` in the selected rows."""
        columns = self.raw_columns([header for header in self.headers if header_key(header) in _UNIT_HEADERS])
        return [*self._cells.titles, *(tidy(cell) for column in columns for cell in column.dropna().unique()[:5])]

    def among(self, keep: pd.Series) -> Self:
        """The same sheet, and the same faults, with fewer rows."""
        fewer = copy.copy(self)
        fewer.rows = keep.index[keep.to_numpy(bool)]
        return fewer

    def keep_selected_rows(self, log: DataLog) -> None:
        # Two parts may have one name and size, so this note may repeat.
        log.notes.append(f"{self.name}: {len(self.rows):,} rows in {self.source}.")
        for rows, reason in self._cells.left_out:
            log.left_out(self.name, rows, reason)
        for note in self._cells.notes:
            log.note(f"{self.name}: {note}")
        read = self._cells.columns.keys() - self._watched
        if unread := [name for i, name in enumerate(self._cells.headers) if name and i not in read]:
            log.note(f"{self.name}: columns not read: {_listed(unread, 12)}.")
        for warning in self._cells.warnings:
            log.warn(f"{self.name}: {warning}")
        if self.rows.empty:
            self.faults.add("has no rows to read under its header.", self.source)
            self.faults.raise_any()
        for setting, reason in (("where", "not among those selected by"), ("exclude", "among those in")):
            for header, choices in getattr(self.table, setting).items():
                keep = self._holds(setting, header, choices) == (setting == "where")
                log.left_out(self.name, int((~keep).sum()), f"{header} is {reason} `{setting}`")
                self.rows = self.rows[keep]
        if self.rows.empty:
            self.faults.add("has no rows to read once `where` and `exclude` are applied.", self.source)
        self.faults.raise_any()

    def raw_columns(self, headers: list[str]) -> list[pd.Series]:
        """The selected rows of further columns, as they are written."""
        cells = self._cells
        if any(cells.column(header) is None for header in headers):
            cells = self._read(*headers)
        return [cells.columns[cells.headers.index(header)].loc[self.rows] for header in headers]

    def refuse(self, where: pd.Series, column: str, message: str) -> None:
        self.report(column, pd.Series(message, where.index[where.to_numpy(bool)], dtype=object))

    def report(self, column: str, messages: pd.Series) -> None:
        """Messages that differ only in the cell or the numbers that they quote are one fault."""
        header = self.table.columns.get(column, column)
        codes, distinct = pd.factorize(messages)
        kinds = pd.factorize(pd.Series([_QUOTED.sub("", message) for message in distinct], dtype=object))[0][codes]
        for kind in range(min(kinds.max(initial=-1) + 1, _KINDS_LISTED)):
            alike = messages[kinds == kind]
            if len(alike) > _ALIKE_LISTED:
                others = ", ".join(map(str, alike.index[1 : _ALIKE_LISTED + 1]))
                alike = alike.iloc[:1] + f" The same holds for {len(alike) - 1:,} more rows, starting with {others}."
            for row, message in alike.items():
                self.faults.add(message, self.source, int(row), header)
        if unlisted := int((kinds >= _KINDS_LISTED).sum()):
            self.faults.add(f"and {unlisted:,} more rows.", self.source, None, header)

    def require(self, *columns: str) -> None:
        for column in columns:
            if not self.has(column):
                self.faults.add(
                    f"has no column {column!r} (it has: {self.listed_headers()}). "
                    f'If it goes by another name, add columns = {{ {column} = "its name" }}.',
                    self.source,
                )

    def listed_headers(self) -> str:
        return _listed(self.headers, 40)

    def _read(self, *further: str) -> Cells:
        return cells_of(self.table, self.name, Wanted([*self._wanted, *further], _ALSO_VALUES))

    def _holds(self, setting: str, header: str, choices: list[Any]) -> np.ndarray:
        position = self._selector(header)
        assert position is not None
        found = self._at(position)
        held = [
            {code(stored), code(shown), *([""] if i in found.missing or values.is_missing(shown, values.label) else [])}
            for i, (stored, shown) in enumerate(zip(found.stored, found.shown, strict=True))
        ]
        named = {code(choice): choice for choice in choices if not isinstance(choice, Between)}
        for absent in sorted(set(named).difference(*held, {""})):
            message = unknown("value", tidy(named[absent]), set(map(tidy, found.shown)))
            self.faults.add(f"{setting}: {message}", self.source, None, header)
        chosen = np.array([not codes.isdisjoint(named) for codes in held], dtype=bool)
        for between in (choice for choice in choices if isinstance(choice, Between)):
            numbers = self._as_numbers(setting, found)
            chosen |= (numbers >= _or(between.min, -np.inf)) & (numbers <= _or(between.max, np.inf))
        return np.append(chosen, "" in named)[found.codes.loc[self.rows].to_numpy()]

    def _as_numbers(self, setting: str, found: Column) -> np.ndarray:
        numbers, problems = np.full(len(found.stored), np.nan), {}
        for i, cell in enumerate(self._with_decimal_points(found, found.stored)):
            if (number := notation.bare_number(cell)) is not None:
                numbers[i] = np.nan if i in found.missing else number
            elif not values.is_missing(cell, values.number):
                not_a_number = f"is not a number, as a range in `{setting}` needs"
                reason = cell.reason if isinstance(cell, Unreadable) else not_a_number
                problems[i] = f"{tidy(found.stored[i])!r:.60} {reason}."
        self.report(found.header, found.codes.loc[self.rows].map(problems).dropna())
        return numbers

    def _with_decimal_points(self, found: Column, cells: list[Any]) -> list[Any]:
        def of_file() -> str | None:
            marks = notation.marks_shown(self._sample())
            return self._cells.usual_decimal if not marks else marks.pop() if len(marks) == 1 else None

        # What the spec supplies, by `recode` or `constants`, is in the spec's notation and not the file's.
        written = [i for i, cell in enumerate(cells) if isinstance(cell, str) and cell is found.shown[i]]
        if not written or found.header in self.table.constants:
            return cells
        cells = list(cells)
        rewritten = notation.with_decimal_points([cells[i] for i in written], self.table.decimal, of_file)
        for i, cell in zip(written, rewritten, strict=True):
            cells[i] = cell
        return cells

    def _sample(self) -> Iterator[Any]:
        for position in self._cells.columns.keys() - self._watched:
            yield from self._at(position).stored[:_CELLS_SAMPLED]

    def _column(self, column: str) -> Column:
        if column in self.table.constants:
            constant = [self.table.constants[column]]
            return Column(column, pd.Series(0, self._cells.rows), constant, constant)
        position = self._find(column)
        assert position is not None
        return self._at(position)

    def _at(self, position: int) -> Column:
        if position not in self._columns:
            header, cells = self._cells.headers[position], self._cells
            if position not in cells.columns:
                cells = self._read(header)
            self._columns[position] = Column.of(
                header, cells.columns[position], cells.value_labels.get(position), cells.missing_codes.get(position, ())
            )
        return self._columns[position]

    def _find(self, column: str) -> int | None:
        if column in self.table.columns:
            return self._by_header(self.table.columns[column])
        taken = {self._by_header(header) for header in self.table.columns.values()}
        position = self._by_header(column)
        return None if position in taken else position

    def _selector(self, header: str) -> int | None:
        """`where` and `exclude` name the file's columns, but ours will do."""
        position = self._by_header(header)
        return self._find(header) if position is None else position

    def _by_header(self, header: str) -> int | None:
        positions = self._cells.positions.get(header_key(header), [])
        # "Weight" and "weight" may both be there, and `columns` can then pick one.
        if len(positions) > 1 and header in self.table.columns.values():
            positions = [i for i in positions if self._cells.headers[i] == header] or positions
        if len(positions) > 1:
            self.faults.add("appears more than once. Rename or remove one.", self.source, None, header)
        return positions[0] if positions else None

    def _check_settings(self, known: set[str]) -> None:
        table = self.table
        named: dict[str, Iterable[str]] = {
            "columns": table.columns,
            "recode": table.recode,
            "constants": table.constants,
            "percent": table.percent if isinstance(table.percent, list) else (),
            "in_thousands": table.in_thousands if isinstance(table.in_thousands, list) else (),
        }
        for setting, columns in named.items():
            for column in sorted(set(columns) - known):
                hint = " A biomarker needs a `rule` that uses it." * (setting == "columns" and "recent" in known)
                if setting == "columns" and (ours := table.columns[column]) in known:
                    hint = f' Our name comes first, as in columns = {{ {ours} = "{column}" }}.'
                self.faults.add(f"{setting}: {unknown(f'{self.name} column', column, known)}{hint}", self.source)
        absent = [header for header in table.columns.values() if header and self._by_header(header) is None]
        absent += [header for header in (*table.where, *table.exclude) if self._selector(header) is None]
        for header in absent:
            self.faults.add(unknown("column", header, self.headers), self.source)


def _listed(headers: list[str], most: int) -> str:
    return listed([f"{header:.40}" for header in headers], most)


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
