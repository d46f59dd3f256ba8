"""One source of rows: finds columns, parses them, and places each fault by file, row and column."""

import copy
import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells import notation, values
from hivmodels.data.cells.column import Column, told_apart
from hivmodels.data.cells.labels import as_first_spelt, commonest_spellings, may_be_missing_mark
from hivmodels.data.cells.notation import Unreadable
from hivmodels.data.cells.spelling import code, header_key, is_total, tidy
from hivmodels.data.files.formats import read_cells
from hivmodels.data.files.header import Wanted
from hivmodels.data.files.source import Source
from hivmodels.data.log import DataLog
from hivmodels.data.tables.table import Between, Table
from hivmodels.errors import Faults, unknown

ROWS_LISTED = 50
# These name columns, but they are also test results.
_ALSO_VALUES = {"positive", "recent"}
# More rows than this with one fault are listed on one line.
_ALIKE_LISTED = 5
_CODES_LISTED = 12
# Enough of each other column to see how the file writes numbers and dates.
_CELLS_SAMPLED = 2000
_WORD_PARSERS = (values.label, values.sex, values.yes_no, values.recency, values.age_group)
_DATE_PARSERS = (values.year, values.birth_date)
# Codes with a usual meaning that other codes can overturn: 1 beside 2, a dash beside a plus, M (mulher) beside H.
# After them come the value of the opposite meaning, and the words for the two.
_TWO_WAY_CODES: dict[values.Parser, tuple[tuple[str, ...], Any, tuple[str, str]]] = {
    values.yes_no: (("1", "-"), 0.0, ("yes", "no")),
    values.recency: (("1", "-"), 0.0, ("yes", "no")),
    values.sex: (("m",), "female", ("female", "male")),
}


class Sheet:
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
        self._wanted = Wanted([*asked, *watched], _ALSO_VALUES)
        self._file = _as_source(table, self.source)
        self._cells = read_cells(self._file, self._wanted)
        self._watched = self._cells.columns.keys() - Wanted(asked, _ALSO_VALUES).positions(self._cells.headers)
        self._columns: dict[int, Column] = {}
        self._in_percent: set[str] = set()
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

    def among(self, keep: pd.Series) -> "Sheet":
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
        if unread := [
            name
            for i, name in enumerate(self._cells.headers)
            if name and (i in self._watched or i not in self._cells.columns)
        ]:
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

    def parse(self, column: str, parser: values.Parser) -> pd.Series:
        """The column's values, missing where a cell is blank or bad. Each distinct cell is parsed once."""
        found = self._column(column)
        counts = found.counts(self.rows)
        used = np.flatnonzero(counts).tolist()
        cells = self._in_plain_notation(column, found, parser, used)
        parsed: list[Any] = [None] * len(cells)
        errors: dict[int, ValueError] = {}
        for i in used:
            cell = cells[i]
            try:
                if isinstance(cell, Unreadable):
                    raise ValueError(cell.reason)
                parsed[i] = None if values.is_missing(cell, parser) else parser(cell)
            except ValueError as error:
                errors[i] = error.with_traceback(None)
        if parser is values.label:
            parsed = self._spelt_one_way(column, parsed, counts, errors)
        elif parser in _TWO_WAY_CODES:
            self._question_two_way_codes(column, found, parsed, errors, *_TWO_WAY_CODES[parser])
        if errors:
            self._report_errors(column, found, errors)
        return found.spread(parsed, self.rows)

    def distinct(self, column: str) -> list[Any]:
        """The column's different cells in the selected rows, after `recode`."""
        found = self._column(column)
        cells = self._recoded(column, found)
        return [cells[i] for i in np.flatnonzero(found.counts(self.rows))]

    def is_blank(self, column: str, parser: values.Parser) -> pd.Series:
        """The rows where `parse` finds nothing, as against something that it refuses."""
        found = self._column(column)
        blank = [values.is_missing(cell, parser) for cell in self._recoded(column, found)]
        return found.spread(blank, self.rows, blank=True)

    def is_whole(self, column: str) -> bool:
        """Judged on every row, so that selecting rows does not change what the others mean."""
        found = self._column(column)
        whole = False
        for cell in self._with_decimal_points(found, self._recoded(column, found)):
            if (number := notation.bare_number(cell)) is not None:
                if not number.is_integer():
                    return False
                whole = True
        return whole

    def refuse(self, where: pd.Series, column: str, message: str) -> None:
        self.report(column, pd.Series(message, where.index[where.to_numpy(bool)], dtype=object))

    def report(self, column: str, messages: pd.Series) -> None:
        header = self.table.columns.get(column, column)
        rows_by_message = {
            message: messages.index[(messages == message).to_numpy()]
            for message in messages.drop_duplicates().iloc[:ROWS_LISTED]
        }
        for message, rows in rows_by_message.items():
            if len(rows) > _ALIKE_LISTED:
                others = ", ".join(map(str, rows[1 : _ALIKE_LISTED + 1]))
                message += f" The same holds for {len(rows) - 1:,} more rows, starting with {others}."
            for row in rows[:1] if len(rows) > _ALIKE_LISTED else rows:
                self.faults.add(message, self.source, int(row), header)
        if unlisted := len(messages) - sum(map(len, rows_by_message.values())):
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

    def _holds(self, setting: str, header: str, choices: list[Any]) -> np.ndarray:
        position = self._selector(header)
        assert position is not None
        found = self._at(position)
        held = [
            {code(stored), code(shown), *([""] if values.is_missing(shown, values.label) else [])}
            for stored, shown in zip(found.stored, found.shown, strict=True)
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
                numbers[i] = number
            elif not values.is_missing(cell, values.number):
                reason = (
                    cell.reason if isinstance(cell, Unreadable) else f"is not a number, as a range in `{setting}` needs"
                )
                problems[i] = f"{tidy(found.stored[i])!r:.60} {reason}."
        self.report(found.header, found.codes.loc[self.rows].map(problems).dropna())
        return numbers

    def _recoded(self, column: str, found: Column) -> list[Any]:
        recode = {code(old): new for old, new in self.table.recode.get(column, {}).items()}
        if not recode:
            return found.shown
        pairs = zip(found.stored, found.shown, strict=True)
        return [recode.get(code(stored), recode.get(code(shown), shown)) for stored, shown in pairs]

    def _in_plain_notation(self, column: str, found: Column, parser: values.Parser, used: list[int]) -> list[Any]:
        cells = self._recoded(column, found)
        if parser in _WORD_PARSERS:
            return told_apart(found, cells) if parser is values.label and found.shown is not found.stored else cells
        if parser in _DATE_PARSERS:
            form = self.table.dates
            plain_dates = notation.with_plain_dates(cells, form, lambda: notation.orders_shown(self._sample()))
            # 2013 is a year even where dates are counts, except that as Stata's count of days it is a birth in 1965.
            counts_only = form == "stata" and parser is values.birth_date
            cells = [
                cell if 1900 <= (notation.bare_number(cell) or 0) <= 2200 and not counts_only else date
                for cell, date in zip(cells, plain_dates, strict=True)
            ]
        cells = self._with_decimal_points(found, cells)
        if parser in _DATE_PARSERS or parser is values.age:
            return cells
        return self._with_percent_signs(column, found, parser, cells, used)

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

    def _with_percent_signs(
        self, column: str, found: Column, parser: values.Parser, cells: list[Any], used: list[int]
    ) -> list[Any]:
        cells = [cell.as_shown() if isinstance(cell, notation.Percentage) else cell for cell in cells]
        stated, is_share = self.table.percent, parser is values.proportion
        takes_sign, headed = parser in (values.proportion, values.rate), notation.says_percent(found.header)
        percent: bool | None = False
        if isinstance(stated, list) or stated is False:
            percent = column in (stated or ())
        elif takes_sign and (stated or headed):
            percent = True
        elif headed and parser is values.non_negative:
            percent = None
        elif is_share:
            selected = [cells[i] for i in used]
            percent = notation.in_percent(column, selected, bool(self._in_percent - {column}))
            if percent is False and notation.in_percent(column, cells, beside_percentages=False):
                # The rows left out hold percentages, or else another indicator.
                percent = None
            if any(isinstance(cell, str) and cell.endswith("%") for cell in selected):
                self._in_percent.add(column)
        if percent is None:
            self.faults.add(notation.percent_question(column, is_share), self.source, None, found.header)
            # The question stands for the column, so its cells raise no faults of their own.
            return [None] * len(cells)
        if percent or (is_share and not column.endswith(("std_error", "ci_lower", "ci_upper"))):
            signed = percent or column in self._in_percent
            self.log.note(f"{self.name}: {column} is read as {'percentages' if signed else 'proportions of 1'}.")
        if percent:
            self._in_percent.add(column)
            return notation.from_percentages(cells, keep_sign=takes_sign)
        return cells

    def _sample(self) -> Iterator[Any]:
        for position in self._cells.columns.keys() - self._watched:
            yield from self._at(position).stored[:_CELLS_SAMPLED]

    def _spelt_one_way(
        self, column: str, labels: list[str | None], counts: np.ndarray, errors: dict[int, ValueError]
    ) -> list[str | None]:
        spelling = commonest_spellings(labels, counts.tolist())
        if changed := [label for label, chosen in spelling.items() if label != chosen]:
            example = f"{changed[0]!r} and {spelling[changed[0]]!r}"
            self.log.note(f"{self.name}: {column} labels that differ only in letter case are one, as {example} are.")
        if may_be_missing_mark(set(spelling)):
            self.log.warn(
                f'{self.name}: "NA" is read as the name of a {column}. If it marks a missing value, '
                f'add recode = {{ {column} = {{ NA = "" }} }}.'
            )
        labels = [label and spelling[label] for label in labels]
        earlier = self.log.site_names if column == "site" else {}
        for i in np.argsort(-counts, kind="stable").tolist():
            if label := labels[i]:
                try:
                    labels[i] = as_first_spelt(label, column, earlier)
                except ValueError as error:
                    labels[i], errors[i] = None, error
        return labels

    def _question_two_way_codes(
        self,
        column: str,
        found: Column,
        parsed: list[Any],
        errors: dict[int, ValueError],
        codes: tuple[str, ...],
        opposite: Any,
        meanings: tuple[str, str],
    ) -> None:
        """Where no row has the opposite meaning, and other codes need explaining, these need it too."""
        if opposite in parsed:
            return
        recoded = {code(old) for old in self.table.recode.get(column, {})}
        used = {i: code(found.shown[i]) for i in np.flatnonzero(found.counts(self.rows)).tolist()}
        if errors or any(cell in recoded and parsed[i] is not None for i, cell in used.items()):
            for i in (i for i, cell in used.items() if cell in codes and cell not in recoded):
                errors[i] = values.UnknownCode("clear beside the column's other codes", *meanings)

    def _report_errors(self, column: str, found: Column, errors: dict[int, ValueError]) -> None:
        asked = {i: error for i, error in errors.items() if isinstance(error, values.UnknownCode)}
        hint = ""
        if asked:
            meanings = next(iter(asked.values())).meanings
            codes = sorted(json.dumps(tidy(found.stored[i]), ensure_ascii=False) for i in asked)[:_CODES_LISTED]
            pairs = ", ".join(f'{old} = "?"' for old in codes)
            line = f"recode = {{ {column} = {{ {pairs} }} }}"
            hint = f": add {line}, with each ? replaced by {' or '.join(meanings)}, or by nothing if it means missing"
        messages = {}
        for i, error in errors.items():
            cell = f"{tidy(found.shown[i])!r:.60}"
            if found.shown[i] is not found.stored[i]:
                cell += f" (code {tidy(found.stored[i])})"
            messages[i] = f"{cell} {error}{hint if isinstance(error, values.UnknownCode) else ''}."
        self.report(column, found.codes.loc[self.rows].map(messages).dropna())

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
                cells = read_cells(self._file, Wanted([*self._wanted.headers, header], _ALSO_VALUES))
            self._columns[position] = Column.of(header, cells.columns[position], cells.value_labels.get(position))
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
        percent = table.percent if isinstance(table.percent, list) else ()
        named: dict[str, Iterable[str]] = {
            "columns": table.columns,
            "recode": table.recode,
            "constants": table.constants,
            "percent": percent,
        }
        for setting, columns in named.items():
            for column in sorted(set(columns) - known):
                hint = " A biomarker needs a `rule` that uses it." * (setting == "columns" and "recent" in known)
                if setting == "columns" and (ours := table.columns[column]) in known:
                    hint = f' Our name comes first, as in columns = {{ {ours} = "{column}" }}.'
                self.faults.add(f"{setting}: {unknown(f'{self.name} column', column, known)}{hint}", self.source)
        absent = [header for header in table.columns.values() if header and self._by_header(header) is None]
        for header in [
            *absent,
            *(header for header in (*table.where, *table.exclude) if self._selector(header) is None),
        ]:
            self.faults.add(unknown("column", header, self.headers), self.source)


def _as_source(table: Table, label: str) -> Source:
    selects_totals = any(map(is_total, chain(*table.where.values(), *table.exclude.values())))
    settings = table.sheet, table.header_row, table.catalog, table.encoding
    return Source(label, table.path, table.frame, *settings, keeps_total=selects_totals)


def _listed(headers: list[str], most: int) -> str:
    others = f" and {len(headers) - most:,} more" if len(headers) > most else ""
    return ", ".join(f"{header:.40}" for header in headers[:most]) + others


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
