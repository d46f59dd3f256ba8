"""Reads any table that a Schema describes."""

from collections.abc import Callable, Iterable

import pandas as pd

from hivmodels.data.keys import KEY_COLUMNS, KEYS, check_distinct, read_keys
from hivmodels.data.log import DataLog
from hivmodels.data.schemas import Schema
from hivmodels.data.sheet import Sheet
from hivmodels.data.table import TableLike, as_tables
from hivmodels.errors import Faults, InputError


def read_table(source: TableLike, schema: Schema, log: DataLog) -> pd.DataFrame:
    """The canonical keys and those of the schema's columns that the source has, sorted by key."""
    rows = read_parts(source, schema.name, schema.values, log, lambda sheet: _read_rows(sheet, schema, log))
    return rows.sort_values([*KEYS, *rows.columns.difference(KEYS)], ignore_index=True)


def read_parts(
    source: TableLike, name: str, columns: Iterable[str], log: DataLog, read: Callable[[Sheet], pd.DataFrame]
) -> pd.DataFrame:
    """Stacks what `read` makes of each part of the source, or raises the faults of them all."""
    faults, parts = Faults(), []
    for table in as_tables(source):
        with faults.collect():
            sheet = Sheet(table, name, [*KEY_COLUMNS, *columns])
            sheet.keep_selected_rows(log)
            parts.append(read(sheet))
            sheet.faults.raise_any()
    faults.raise_any()
    rows = pd.concat(parts, ignore_index=True)
    if rows.empty:
        raise InputError(f"{name}: no usable rows. " + " ".join(n for n in log.notes if n.startswith(name)))
    return rows


def _read_rows(sheet: Sheet, schema: Schema, log: DataLog) -> pd.DataFrame:
    sheet.require(*schema.required)
    sheet.faults.raise_any()
    rows = read_keys(sheet, log, schema.mid_year)
    for column, parser in schema.values.items():
        if sheet.has(column):
            rows[column] = sheet.parse(column, parser).loc[rows.index]
    for column in schema.required:
        log.left_out(schema.name, int(rows[column].isna().sum()), f"no {column}")
        rows = rows[rows[column].notna()]
    for part, whole in schema.at_most:
        if part in rows and whole in rows:
            sheet.refuse(rows[part] > rows[whole], part, f"is greater than {whole}.")
    if schema.distinct_by is not None:
        check_distinct(rows, sheet, tuple(column for column in schema.distinct_by if column in rows))
    return rows
