"""One source of rows, as values: parses each column, and asks where it allows two interpretations."""

import copy
import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells import censoring, dates, notation, units, values
from hivmodels.data.cells.column import Column, told_apart
from hivmodels.data.cells.labels import as_first_spelt, commonest_spellings, may_be_missing_mark
from hivmodels.data.cells.notation import Unreadable
from hivmodels.data.cells.spelling import code, header_key, tidy
from hivmodels.data.log import DataLog
from hivmodels.data.publishers import naomi
from hivmodels.data.tables.column_units import ColumnUnits, UnitQuestion, percent_question
from hivmodels.data.tables.design_effects import design_effects
from hivmodels.data.tables.raw_sheet import RawSheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Faults

_CODES_LISTED = 12
# Reports print "<0.1" and "<1" among percentages, and hardly ever among proportions.
_BOUND_IN_PERCENT = 0.1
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
    def __init__(
        self,
        table: Table,
        name: str,
        known_columns: Iterable[str],
        log: DataLog | None = None,
        watched: Iterable[str] = (),
    ) -> None:
        known = list(known_columns)
        super().__init__(table, name, known, log, watched)
        self.units = ColumnUnits(table, name, has_rates=not units.RATES.isdisjoint(known))
        # For the rows whose effective sample size leaves clustering out, and whose own error cannot show it.
        self.design_effects = pd.Series(dtype=float)
        self._censored: dict[str, dict[int, censoring.Censored]] = {}

    def keep_selected_rows(self, log: DataLog) -> None:
        super().keep_selected_rows(log)
        level = self.table.area_level
        # A population is looked up by site, so one whose sites the user has named may keep every level.
        if not self._is_naomi or (self.name == "population" and self.has("site") and level is None):
            return
        chosen = naomi.finest_rows(self._cells, self.rows, self.name, level, self.source, log, self._legible_numbers)
        if chosen.with_totals is not None:
            self._find_design_effects(chosen.with_totals, chosen.rows, log)
        self._cells, self.rows, self._columns = chosen.cells, chosen.rows, {}

    def parse(self, column: str, parser: values.Parser) -> pd.Series:
        """The column's values, missing where a cell is blank or bad. Each distinct cell is parsed once."""
        found = self._column(column)
        counts = found.counts(self.rows)
        used = np.flatnonzero(counts).tolist()
        cells = self._in_plain_notation(column, found, parser)
        measure, signs = units.measure(column, parser), [""] * len(cells)
        if parser not in (*_WORD_PARSERS, *_DATE_PARSERS, values.age):
            cells, signs = self._in_our_unit(column, found.header, parser, cells, used)
        parsed: list[Any] = [None] * len(cells)
        errors: dict[int, ValueError] = {}
        censored = self._censored[column] = {}
        for i in used:
            cell = cells[i]
            try:
                if isinstance(cell, Unreadable):
                    raise ValueError(cell.reason)
                if values.is_missing(cell, parser):
                    continue
                if signs[i]:
                    censored[i] = censoring.censored(column, signs[i], parser(cell), is_share=measure == "share")
                    parsed[i] = censored[i].value
                else:
                    parsed[i] = values.whole_if_nearly(parser(cell)) if measure == "count" else parser(cell)
            except ValueError as error:
                errors[i] = error.with_traceback(None)
        if censored:
            self._tell_of_bounds(column, found, censored, counts)
        if parser is values.label:
            parsed = self._spelt_one_way(column, parsed, counts, errors)
        elif parser in _TWO_WAY_CODES:
            self._question_two_way_codes(column, found, parsed, errors, *_TWO_WAY_CODES[parser])
        if errors:
            self._report_errors(column, found, errors)
        return found.spread(parsed, self.rows)

    def censored_range(self, column: str) -> tuple[pd.Series, pd.Series]:
        """The least and most that cells such as ">95" allow, in a column that has been parsed. NaN for the others."""
        found, censored = self._column(column), self._censored[column]
        codes = found.codes.loc[self.rows]
        return (
            codes.map({i: cell.least for i, cell in censored.items()}).astype(float),
            codes.map({i: cell.most for i, cell in censored.items()}).astype(float),
        )

    def distinct(self, column: str) -> list[Any]:
        """The column's different cells in the selected rows, after `recode`."""
        found = self._column(column)
        cells = self._recoded(column, found)
        return [cells[i] for i in np.flatnonzero(found.counts(self.rows))]

    def as_written(self, column: str) -> pd.Series:
        """The column's text, after `recode`, with no attempt to spell it as other tables do."""
        found = self._column(column)
        texts = [None if values.is_missing(cell, values.label) else tidy(cell) for cell in self._recoded(column, found)]
        return found.spread(texts, self.rows)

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
        cells = self._with_decimal_points(found, self._recoded(column, found))
        numbers = [number for number in map(notation.bare_number, cells) if number is not None]
        return bool(numbers) and all(map(float.is_integer, numbers))

    def _recoded(self, column: str, found: Column) -> list[Any]:
        recode = {code(old): new for old, new in self.table.recode.get(column, {}).items()}
        if not recode and not found.missing:
            return found.shown
        return [
            recode.get(code(stored), recode.get(code(shown), None if i in found.missing else shown))
            for i, (stored, shown) in enumerate(zip(found.stored, found.shown, strict=True))
        ]

    def _in_plain_notation(self, column: str, found: Column, parser: values.Parser) -> list[Any]:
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
            # Naomi's survey_mid_calendar_quarter is the quarter that holds the middle of fieldwork, and not its end.
            if self.name == "population" or header_key(found.header) == "calendarquarter":
                cells = list(map(dates.end_of_quarter, cells))
        return self._with_decimal_points(found, cells)

    def _in_our_unit(
        self, column: str, header: str, parser: values.Parser, cells: list[Any], used: list[int]
    ) -> tuple[list[Any], list[str]]:
        """The cells, and apart from them the "<" or ">" of each share or rate that has one."""
        cells = [cell.as_shown() if isinstance(cell, notation.Percentage) else cell for cell in cells]
        measure, signs = units.measure(column, parser), [""] * len(cells)
        if measure in ("share", "rate"):
            split = list(map(censoring.without_sign, cells))
            signs, cells = [sign for sign, _ in split], [cell for _, cell in split]
        try:
            cells = self.units.converted(column, header, parser, cells, used, self.log)
            if measure == "share" and self.units.is_presumed(column, header):
                bounds = (notation.bare_number(cells[i]) or 0 for i in used if signs[i] == "<")
                if max(bounds, default=0) >= _BOUND_IN_PERCENT:
                    raise UnitQuestion(percent_question(column))
        except UnitQuestion as question:
            self.faults.add(str(question), self.source, None, header)
            # The question stands for the column, so its cells raise no faults of their own.
            cells = [None] * len(cells)
        return cells, signs

    def _tell_of_bounds(
        self, column: str, found: Column, censored: dict[int, censoring.Censored], counts: np.ndarray
    ) -> None:
        first = next(iter(censored))
        cell = json.dumps(tidy(found.shown[first]), ensure_ascii=False)
        subject = f"{self.name}: in {counts[list(censored)].sum():,} row(s), {column} is a bound such as {cell}"
        if column.endswith(("std_error", "ci_lower", "ci_upper")):
            self.log.note(f"{subject}. It is read at the end of its range that gives the least precision.")
        else:
            self.log.warn(
                f"{subject}. It is read as the middle of its range, here {censored[first].value:.3g}. To give the "
                f'value yourself, in the column\'s own unit, add recode = {{ {column} = {{ {cell} = "?" }} }}.'
            )

    def _legible_numbers(self, column: str) -> pd.Series:
        """A column that only helps to select rows, so that a bad cell in it is no fault."""
        if not self.has(column):
            return pd.Series(np.nan, self.rows)
        aside = copy.copy(self)
        aside.faults, aside.log = Faults(), DataLog()
        return aside.parse(column, values.non_negative).astype(float)

    def _find_design_effects(self, groups: pd.DataFrame, kept: pd.Index, log: DataLog) -> None:
        header = naomi.estimate_column(self.name)
        estimate = next((ours for ours, theirs in self.table.columns.items() if theirs == header), header)
        if not all(map(self.has, (estimate, "n_effective", "std_error"))):
            return
        own = self.among(pd.Series(True, groups.index))
        own.log = DataLog()
        groups = groups.assign(
            share=own.parse(estimate, values.proportion),
            size=own.parse("n_effective", values.non_negative),
            error=own.parse("std_error", values.proportion),
        )
        self.faults.raise_any()
        self.design_effects = design_effects(groups).reindex(kept).dropna()
        if len(found := self.design_effects.groupby(groups.survey_id).first()):
            listed = ", ".join(f"{effect:.2f} in {survey}" for survey, effect in found.items())
            log.note(
                f"{self.name}: for {groups.indicator.iloc[0]}, n_eff_kish is divided by the design effect of an area's "
                f"total: {listed}."
            )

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
