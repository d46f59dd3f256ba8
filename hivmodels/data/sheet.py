"""One source of rows: finds columns, parses them, and places each fault by file, row and column."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data import values
from hivmodels.data.files import read_cells
from hivmodels.data.log import DataLog
from hivmodels.data.table import Table
from hivmodels.errors import Faults, unknown

ROWS_LISTED = 50


def _plain(header: Any) -> str:
    return "_".join(str(header).lower().split())


class Sheet:
    def __init__(self, table: Table, name: str, known_columns: Iterable[str]) -> None:
        self.table = table
        self.name = name
        self.source = table.label(name)
        self.faults = Faults()
        self._cells = read_cells(table)
        self.rows = self._cells.index
        self._check_settings({*known_columns, *(table.rule.markers if table.rule else ())})
        self.faults.raise_any()

    @property
    def headers(self) -> list[str]:
        return [str(header) for header in self._cells.columns]

    def has(self, column: str) -> bool:
        return column in self.table.constants or self._find(column) is not None

    def among(self, keep: pd.Series) -> "Sheet":
        """The same sheet, and the same faults, with fewer rows."""
        fewer = copy.copy(self)
        fewer.rows = keep.index[keep.to_numpy(bool)]
        return fewer

    def keep_selected_rows(self, log: DataLog) -> None:
        log.note(f"{self.name}: {len(self.rows):,} rows in {self.source}.")
        for header, wanted in self.table.where.items():
            cells = self._by_header(header)
            assert cells is not None
            present = cells.map(values.label)
            labels = [values.label(value) for value in wanted]
            for absent in sorted(set(labels) - set(present)):
                self.faults.add(f"where: {unknown('value', absent, set(present))}", self.source, None, header)
            keep = present.loc[self.rows].isin(labels)
            log.left_out(self.name, int((~keep).sum()), f"{header} is not among those selected by `where`")
            self.rows = self.rows[keep]
        if self.rows.empty:
            self.faults.add("has no rows to read.", self.source)
        self.faults.raise_any()

    def parse(self, column: str, parser: values.Parser) -> pd.Series:
        """The column's values, missing where a cell is blank or bad. Each distinct cell is parsed once."""
        codes, cells = pd.factorize(self._recoded(column).loc[self.rows])
        parsed = np.full(len(cells) + 1, None, dtype=object)
        problems = {}
        for code, cell in enumerate(cells):
            try:
                parsed[code] = None if values.is_missing(cell, parser) else parser(cell)
            except ValueError as error:
                problems[code] = f"{values.label(cell)!r:.60} {error}."
        if problems:
            self.report(column, pd.Series(codes, self.rows).map(problems).dropna())
        distinct = pd.Series(parsed)
        if all(isinstance(value, float | None) for value in parsed):
            distinct = distinct.astype(float)
        return distinct.take(codes).set_axis(self.rows)

    def is_whole(self, column: str) -> bool:
        """Judged on every row, so that selecting rows does not change what the others mean."""
        cells = pd.Series(self._recoded(column).dropna().unique()).map(values.label)
        numbers = pd.to_numeric(cells, errors="coerce").dropna()
        return bool(len(numbers) and (numbers % 1 == 0).all())

    def refuse(self, where: pd.Series, column: str, message: str) -> None:
        self.report(column, pd.Series(message, where.index[where.to_numpy(bool)]))

    def report(self, column: str, messages: pd.Series) -> None:
        header = self.table.columns.get(column, column)
        for row, message in messages.iloc[:ROWS_LISTED].items():
            self.faults.add(message, self.source, row, header)
        if len(messages) > ROWS_LISTED:
            self.faults.add(f"and {len(messages) - ROWS_LISTED:,} more rows.", self.source, None, header)

    def require(self, *columns: str) -> None:
        for column in columns:
            if not self.has(column):
                self.faults.add(
                    f"has no column {column!r} (it has: {', '.join(self.headers)}). "
                    f'If it goes by another name, add columns = {{ {column} = "its name" }}.',
                    self.source,
                )

    def _recoded(self, column: str) -> pd.Series:
        if column in self.table.constants:
            return pd.Series(self.table.constants[column], self._cells.index)
        cells = self._find(column)
        assert cells is not None
        recode = {values.label(old): new for old, new in self.table.recode.get(column, {}).items()}
        return cells.astype(object).map(lambda cell: recode.get(values.label(cell), cell)) if recode else cells

    def _find(self, column: str) -> pd.Series | None:
        if column in self.table.columns:
            return self._by_header(self.table.columns[column])
        taken = {_plain(header) for header in self.table.columns.values()}
        return None if _plain(column) in taken else self._by_header(column)

    def _by_header(self, header: str) -> pd.Series | None:
        positions = [i for i, found in enumerate(self.headers) if _plain(found) == _plain(header)]
        if len(positions) > 1:
            self.faults.add("appears more than once. Rename or remove one.", self.source, None, header)
        return self._cells.iloc[:, positions[0]] if positions else None

    def _check_settings(self, known: set[str]) -> None:
        for setting in ("columns", "recode", "constants"):
            for column in sorted(set(getattr(self.table, setting)) - known):
                self.faults.add(f"{setting}: {unknown(f'{self.name} column', column, known)}", self.source)
        for header in [*self.table.columns.values(), *self.table.where]:
            if self._by_header(header) is None:
                self.faults.add(unknown("column", header, self.headers), self.source)
