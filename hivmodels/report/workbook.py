"""summary.xlsx: the report's sentences and tables, with numbers as numbers and everyone's text as text."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from hivmodels.inference.result import Result
from hivmodels.report import tables
from hivmodels.report.briefing import Briefing, Exhibit
from hivmodels.report.cautions import Cautions
from hivmodels.report.finding import DO_NOT_USE, methods_paragraph

_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="top")
_HEADING = PatternFill("solid", fgColor="E8EEF4")
_LONGEST_TEXT, _TEXT_WIDTH, _LINE_HEIGHT, _TALLEST_ROW = 32_767, 110, 15, 409
_MOST_ROWS = 2000


def render(result: Result, briefing: Briefing, cautions: Cautions) -> bytes:
    book = Workbook()
    stop = [("Warning", DO_NOT_USE)] * (not result.diagnostics.passed)
    summary = [*stop, ("Title", result.about["title"]), ("Finding", briefing.finding)]
    summary += [("", text) for text in briefing.messages]
    summary += [("Caution", text) for text in (*cautions.of_fit, *cautions.of_data)]
    summary += [("For the analyst", text) for text in briefing.advice]
    book.active.title = "Summary"
    _write_paragraphs(book.active, summary)
    for exhibit in (*briefing.exhibits, _main_estimates(result)):
        _write_table(book.create_sheet(exhibit.name), exhibit.as_numbers())
    for number, table in enumerate(briefing.own_tables.values(), 1):
        _write_table(book.create_sheet(f"Table {number}"), table)
    captions = [(f"Sheet: {exhibit.name}", exhibit.caption) for exhibit in briefing.exhibits]
    captions += [(f"Sheet: Table {number}", caption) for number, caption in enumerate(briefing.own_tables, 1)]
    _write_paragraphs(book.create_sheet("Methods"), [*_methods(result), *captions])
    book.save(file := io.BytesIO())
    return file.getvalue()


def _main_estimates(result: Result) -> Exhibit:
    rows = tables.in_bands(result.marked_estimates, result.about["headline"])
    rows = tables.cut_down(rows[tables.in_groups(rows)], _MOST_ROWS)
    rows = rows.set_axis(pd.RangeIndex(1, len(rows) + 1, name="Row"))
    labels = tables.labels(rows, result.total_label).assign(Method=rows.method.map(tables.words))
    columns: dict[str, Any] = {name: own for name, own in labels.items() if (own != "").any()}
    return Exhibit("Estimates", "", columns | {tables.words(result.about["headline"]): rows})


def _methods(result: Result) -> list[tuple[str, str]]:
    about = result.about
    return [
        ("Methods", methods_paragraph(result)),
        ("Source", about["citation"]),
        ("Limits", f"The lower and upper limits are those of {100 * result.interval:g}% credible intervals."),
        *about.get("population", {}).items(),
        *(("Data", note) for note in about["data"]),
        *(("For the analyst", warning) for warning in result.diagnostics.warnings),
        ("Sampler", str(result.diagnostics)),
        ("Sheet: Estimates", "The main indicator, for broad groups if there are many. estimates.csv holds every row."),
    ]


def _write_paragraphs(sheet: Worksheet, paragraphs: Iterable[tuple[str, str]]) -> None:
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 26, _TEXT_WIDTH
    for number, (heading, text) in enumerate(paragraphs, 1):
        left, right = _write_row(sheet, number, [heading, text])
        left.font, left.alignment, right.alignment = _BOLD, _WRAPPED, _WRAPPED
        sheet.row_dimensions[number].height = min(_LINE_HEIGHT * (len(text) // _TEXT_WIDTH + 1.3), _TALLEST_ROW)


def _write_table(sheet: Worksheet, table: pd.DataFrame) -> None:
    for cell in _write_row(sheet, 1, list(table.columns)):
        cell.font, cell.alignment, cell.fill = _BOLD, _WRAPPED, _HEADING
    sheet.row_dimensions[1].height = 5 * _LINE_HEIGHT
    formats = [_number_format(column) for _, column in table.items()]
    for number, row in enumerate(table.itertuples(index=False), 2):
        for cell, number_format in zip(_write_row(sheet, number, row), formats, strict=True):
            cell.number_format = number_format
    for position, (_, column) in enumerate(table.items(), 1):
        longest = 0 if column.dtype == float else column.map(str).str.len().max()
        sheet.column_dimensions[get_column_letter(position)].width = min(max(longest + 2, 17), 45)
    sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions


def _number_format(column: pd.Series) -> str:
    if column.dtype != float:
        return "General"
    return f"#,##0.{'0' * tables.decimals_for(column.abs().max())}".rstrip(".")


def _write_row(sheet: Worksheet, number: int, values: Sequence[Any]) -> list[Cell]:
    cells = []
    for position, value in enumerate(values, 1):
        cells.append(cell := sheet.cell(number, position))
        if isinstance(value, str):
            cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value)[:_LONGEST_TEXT]
            # Otherwise "=..." would be saved as a formula and "#N/A" as an error, or become one when edited.
            cell.data_type, cell.quotePrefix = "s", True
        elif math.isfinite(value):
            cell.value = value
    return cells
