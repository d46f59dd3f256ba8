"""Excel workbooks: the choice of sheet, and its cells as the user sees them."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from hivmodels.data import limits
from hivmodels.data.cells.notation import Percentage
from hivmodels.data.cells.spelling import NO_RESULT, plain
from hivmodels.data.files.header import ROWS_SEARCHED, Cells, Row, Wanted, find_table
from hivmodels.data.files.source import Source
from hivmodels.errors import Fault, InputError, unknown

# Each sheet's name, whether it is visible, and a function that gives its rows.
Sheets: TypeAlias = dict[str, tuple[bool, Callable[[], Iterator[Row]]]]
# First and last row, counted from 1, and column, counted from 0.
Merge: TypeAlias = tuple[int, int, int]

# A formula that a program wrote and no spreadsheet has worked out. It would read as an empty cell.
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_STRICT_NAMESPACES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}


def read_workbook(path: Path, file: Source, wanted: Wanted, zipped: bool) -> Cells:
    with _xlsx_sheets(path) if zipped else _xls_sheets(path) as sheets:
        name = _chosen(sheets, file.sheet, wanted, str(path))
        cells = find_table(sheets[name][1](), file, wanted, file.label, delimited=False)
    if len(sheets) > 1 and file.sheet is None:
        cells.notes.append(f"the table is in sheet {name!r}.")
    cells.usual_decimal = None
    return cells


def _chosen(sheets: Sheets, stated: str | int | None, wanted: Wanted, source: str) -> str:
    if stated is not None:
        named = [name for name in sheets if plain(name) == plain(stated)]
        if isinstance(stated, int) and not named and 1 <= stated <= len(sheets):
            return list(sheets)[stated - 1]
        if not named:
            raise InputError(Fault(unknown("sheet", stated, sheets), source))
        return named[0]
    heads = {name: list(islice(rows(), ROWS_SEARCHED)) for name, (visible, rows) in sheets.items() if visible}
    filled = [name for name, head in heads.items() if any(cell != "" for row in head for cell in row)]
    matches = {name: max(map(wanted.matches, heads[name])) for name in filled}
    # A sheet of notes may list our columns, but one to a row.
    tables = [name for name in filled if matches[name] >= min(2, max(matches.values()))]
    if len(tables) > 1:
        message = f'has several sheets that could hold the table: {", ".join(tables)}. Add sheet = "{tables[0]}".'
        raise InputError(Fault(message, source))
    if not tables:
        raise InputError(Fault("has no visible sheet with anything in it. Name one with `sheet`.", source))
    return tables[0]


@contextmanager
def _xlsx_sheets(path: Path) -> Iterator[Sheets]:
    import openpyxl

    with zipfile.ZipFile(path) as archive, path.open("rb") as file, warnings.catch_warnings():
        if not any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in archive.namelist()):
            raise InputError(
                Fault("is an archive, but not an .xlsx workbook. Unpack it, or save it as one.", str(path))
            )
        size = sum(member.file_size for member in archive.infolist())
        limits.check(size, limits.EXPANDED_WORKBOOK_BYTES, "bytes when expanded", "Save the sheet as CSV.", str(path))
        # openpyxl warns of styles and extensions that it drops, none of which is data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(
            _as_transitional(archive) or file, read_only=True, data_only=True, keep_links=False
        )
        yield {
            sheet.title: (sheet.sheet_state == "visible", partial(_xlsx_rows, sheet, archive, str(path)))
            for sheet in book.worksheets
        }


def _as_transitional(archive: zipfile.ZipFile) -> io.BytesIO | None:
    """A Strict Open XML workbook under the usual namespaces, which are the only ones that openpyxl knows."""
    books = [name for name in archive.namelist() if re.fullmatch(r"xl/workbook\w*\.xml", name)]
    if next(iter(_STRICT_NAMESPACES)) not in archive.read(books[0]):
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as written:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            for strict, usual in _STRICT_NAMESPACES.items():
                content = content.replace(strict, usual)
            written.writestr(name, content)
    return copy


def _xlsx_rows(sheet: Any, archive: zipfile.ZipFile, source: str) -> Iterator[Row]:
    from openpyxl.utils import column_index_from_string

    merges, uncalculated = [], set[str]()
    # In read-only mode, which bounds its memory, openpyxl reports neither merged cells nor formulas.
    with archive.open(sheet._worksheet_path) as xml:
        text = b""
        while block := xml.read(1 << 20):
            text = text[-200:] + block
            uncalculated.update(name.decode() for name in _UNCALCULATED.findall(text))
            for column, first, last in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"', text):
                merges.append((int(first), int(last), column_index_from_string(column.decode()) - 1))
    # Some programs state a sheet's size wrongly.
    sheet.reset_dimensions()

    def value(cell: Any) -> Any:
        if cell.value is not None:
            return _as_seen(cell.value, cell.number_format)
        return NO_RESULT if uncalculated and getattr(cell, "coordinate", None) in uncalculated else ""

    def rows() -> Iterator[Row]:
        area = 0
        for number, cells in enumerate(sheet.iter_rows(), 1):
            area += len(cells)
            limits.check(number, limits.ROWS, "rows", "Delete the cells far below the table.", source)
            limits.check(area, limits.CELLS_READ, "cells", "Delete the unused columns.", source)
            yield [value(cell) for cell in cells]

    return _unmerged(rows(), merges)


@contextmanager
def _xls_sheets(path: Path) -> Iterator[Sheets]:
    import xlrd

    limits.check(path.stat().st_size, limits.EXPANDED_WORKBOOK_BYTES, "bytes", "Save the sheet as CSV.", str(path))
    with xlrd.open_workbook(path, logfile=io.StringIO(), formatting_info=True, ragged_rows=True) as book:

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _as_seen(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, shown)

        def rows(sheet: Any) -> Iterator[Row]:
            merges = [(first + 1, last, column) for first, last, column, _ in sheet.merged_cells]
            return _unmerged(([value(cell) for cell in row] for row in sheet.get_rows()), merges)

        yield {sheet.name: (not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}


def _as_seen(value: Any, number_format: str | None) -> Any:
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float) and "%" in re.sub(r'"[^"]*"|\\.', "", number_format or ""):
        return Percentage(value)
    return value


def _unmerged(rows: Iterator[Row], merges: list[Merge]) -> Iterator[Row]:
    """Repeats a label merged down several rows. A merged count is not each row's, so numbers but years stay put."""
    starting: dict[int, list[Merge]] = {}
    for merge in merges:
        starting.setdefault(merge[0], []).append(merge)
    repeated: dict[int, tuple[int, Any]] = {}
    for number, row in enumerate(rows, 1):
        repeated = {column: (last, cell) for column, (last, cell) in repeated.items() if last >= number}
        if any(cell != "" for cell in row):
            for column, (_, cell) in repeated.items():
                row += [""] * (column + 1 - len(row))
                row[column] = cell
        for _, last, column in starting.get(number, ()):
            if column < len(row) and (not isinstance(row[column], int | float) or 1950 < row[column] < 2100):
                repeated[column] = (last, row[column])
        yield row
