"""A file's cells, as written. The index is the row number that the user sees in an editor."""

import csv
import io
from pathlib import Path

import pandas as pd

from hivmodels.data.table import Table
from hivmodels.errors import Fault, InputError


def read_cells(table: Table) -> pd.DataFrame:
    if table.path is not None:
        return _read_delimited(table.path)
    assert table.frame is not None
    named_index = any(name and name not in table.frame.columns for name in table.frame.index.names)
    cells = table.frame.reset_index(drop=not named_index)
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1))


def read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(Fault(f"cannot be read ({error.strerror}). Check the path.", str(path))) from None
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise InputError(Fault("is not UTF-8 text. Save the file as UTF-8.", str(path), row)) from None


def _read_delimited(path: Path) -> pd.DataFrame:
    text = read_text(path)
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        cells = pd.read_csv(
            io.StringIO(text), sep=delimiter, header=None, dtype=str, na_filter=False, skip_blank_lines=False
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error) as error:
        message = f"is not a table with a header in its first row ({str(error).strip()})."
        raise InputError(Fault(message, str(path))) from None
    cells.index += 1
    rows = cells.iloc[1:].set_axis(list(cells.iloc[0]), axis="columns")
    return rows[(rows.fillna("") != "").any(axis="columns")]
