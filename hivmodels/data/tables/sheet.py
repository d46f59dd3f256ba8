"""One source of rows, as values: parses each column, and asks where it allows two interpretations."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells import notation, values
from hivmodels.data.cells.column import Column, told_apart
from hivmodels.data.cells.labels import as_first_spelt, commonest_spellings, may_be_missing_mark
from hivmodels.data.cells.notation import Unreadable
from hivmodels.data.cells.spelling import code, tidy
from hivmodels.data.tables.raw_sheet import RawSheet

_CODES_LISTED = 12
_WORD_PARSERS = (values.label, values.sex, values.yes_no, values.recency, values.age_group)
_DATE_PARSERS = (values.year, values.birth_date)
# Codes with a usual meaning that other codes can overturn: 1 beside 2, a dash beside a plus, M (mulher) beside H.
# After them come the value of the opposite meaning, and the words for the two.
_TWO_WAY_CODES: dict[values.Parser, tuple[tuple[str, ...], Any, tuple[str, str]]] = {
    values.yes_no: (("1", "-"), 0.0, ("yes", "no")),
    values.recency: (("1", "-"), 0.0, ("yes", "no")),
    values.sex: (("m",), "female", ("female", "male")),
}


class Sheet(RawSheet):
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

    def as_written(self, column: str) -> pd.Series:
        """The column's text, after `recode`, with no attempt to spell it as other tables do."""
        found = self._column(column)
        cells = self._recoded(column, found)
        return found.spread(
            [None if values.is_missing(cell, values.label) else tidy(cell) for cell in cells], self.rows
        )

    def is_blank(self, column: str, parser: values.Parser) -> pd.Series:
        """The rows where `parse` finds nothing, as against something that it refuses."""
        found = self._column(column)
        blank = [values.is_missing(cell, parser) for cell in self._recoded(column, found)]
        return found.spread(blank, self.rows, blank=True)

    def satisfies(self, column: str, test: Callable[[Any], bool]) -> pd.Series:
        """The rows whose cell, after `recode`, passes the test."""
        found = self._column(column)
        return found.spread(list(map(test, self._recoded(column, found))), self.rows, blank=False)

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

    def _recoded(self, column: str, found: Column) -> list[Any]:
        recode = {code(old): new for old, new in self.table.recode.get(column, {}).items()}
        if not recode and not found.missing:
            return found.shown
        return [
            recode.get(code(stored), recode.get(code(shown), None if i in found.missing else shown))
            for i, (stored, shown) in enumerate(zip(found.stored, found.shown, strict=True))
        ]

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
