"""Reads any table that a Schema describes."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from hivmodels.data import limits
from hivmodels.data.cells.values import exceeds, non_negative
from hivmodels.data.keys import KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.tables.column_units import PER_ADVICE
from hivmodels.data.tables.key_columns import KEY_COLUMNS, read_keys
from hivmodels.data.tables.overlaps import (
    are_totals,
    are_totals_over_ages,
    check_distinct,
    check_parts_distinct,
    with_total_site,
    without_subtotals,
)
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.sums import warn_of_missing_sites
from hivmodels.data.tables.table import TableLike, as_tables
from hivmodels.data.tables.unread import WATCHED, unread_labels, warn_of_unread_keys
from hivmodels.errors import Faults, InputError

_UNUSUAL_DEATH_RATE = 0.3


def read_table(source: TableLike, schema: Schema, log: DataLog) -> pd.DataFrame:
    """The canonical keys and those of the schema's columns that the source has, sorted by key."""
    check = None if schema.distinct_by is None else partial(_without_overlaps, schema, log)
    columns = [*schema.values, *schema.other_columns]
    rows = read_parts(source, schema.name, columns, log, lambda sheet: _read_rows(sheet, schema, log), check)
    return rows.sort_values([*KEYS, *rows.columns.difference(KEYS)], ignore_index=True)


def _without_overlaps(
    schema: Schema, log: DataLog, rows: pd.DataFrame, faults: Faults, several_parts: bool
) -> pd.DataFrame:
    also_by = [column for column in schema.distinct_by or () if column in rows]
    columns = list(rows.columns.difference([*KEYS, *also_by]))
    counts = [column for column in columns if schema.values.get(column) is non_negative]
    if not schema.totals_allowed:
        rows = without_subtotals(with_total_site(rows, counts, schema.name, log), counts, schema.name, log)
    was_total = np.zeros(len(rows), bool)
    # Parts may bring different columns for the same keys.
    for column in columns:
        given, is_total = rows[column].notna().to_numpy(), np.zeros(len(rows), bool)
        if schema.totals_allowed:
            is_total[given] = are_totals_over_ages(rows[given], also_by, schema.name, log)
        else:
            is_total[given] = are_totals(rows[given], also_by, schema.name, log, faults)
            if column in counts and is_total.any():
                warn_of_missing_sites(rows[given], is_total[given], column, schema.name, log)
        if several_parts:
            check_parts_distinct(rows[given & ~is_total], faults, also_by)
        if is_total.any():
            rows, was_total = rows.assign(**{column: rows[column].mask(is_total)}), was_total | is_total
    is_empty = rows.filter(schema.required).isna().any(axis="columns") | rows[columns].isna().all(axis="columns")
    return rows[~(was_total & is_empty.to_numpy())]


def read_tables(
    sources: Mapping[str, TableLike], schemas: Iterable[Schema], log: DataLog, faults: Faults
) -> dict[str, pd.DataFrame]:
    """Each of the schemas' tables that is among the sources and can be read."""
    tables = {}
    for schema in schemas:
        if schema.name in sources:
            with faults.collect():
                tables[schema.name] = read_table(sources[schema.name], schema, log)
    return tables


def read_parts(
    source: TableLike,
    name: str,
    columns: Iterable[str],
    log: DataLog,
    read: Callable[[Sheet], pd.DataFrame],
    check: Callable[[pd.DataFrame, Faults, bool], pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """Stacks what `read` makes of each part of the source, or raises the faults of them all.

    `check` is given the stacked rows, indexed by source and row, and whether there are several parts. It returns
    those to keep.
    """
    faults, parts, sources, unread = Faults(), [], [], []
    columns = [*KEY_COLUMNS, *columns]
    for table in as_tables(source):
        with faults.collect():
            sheet = Sheet(table, name, columns, log, WATCHED)
            sheet.keep_selected_rows(log)
            parts.append(read(sheet))
            sources.append(sheet.source)
            unread += unread_labels(sheet, parts[-1])
            for fault in () if sheet.faults else sheet.units.unused_settings():
                sheet.faults.add(fault, sheet.source)
            sheet.faults.raise_any()
            sheet.units.warn_of_ignored(sheet.remarks_on_units(), log)
            # Its cells can take more memory than all that follows.
            del sheet
    if not parts:
        faults.raise_any()
    rows = pd.concat(parts, keys=sources) if len(parts) > 1 or check else parts[0]
    if "site" in rows:
        with faults.collect():
            limits.check_sites(rows.site.nunique(), name)
    if check and len(rows):
        # An overlap within one part would be reported twice.
        rows = check(rows, faults, len(parts) > 1 and not faults)
    faults.raise_any()
    warn_of_unread_keys(unread, name, "survey_id" in rows, log)
    if rows.empty:
        raise InputError(f"{name}: no usable rows. " + " ".join(n for n in log.notes if n.startswith(name)))
    return rows.reset_index(drop=True)


def _read_rows(sheet: Sheet, schema: Schema, log: DataLog) -> pd.DataFrame:
    sheet.require(*schema.required)
    rows = read_keys(sheet, log, schema.mid_year, schema.is_measured)
    for column, parser in schema.values.items():
        if sheet.has(column):
            rows[column] = sheet.parse(column, parser).loc[rows.index]
    if schema.convert:
        rows = schema.convert(sheet, rows)
    for column in filter(sheet.has, schema.required):
        log.left_out(schema.name, int(rows[column].isna().sum()), f"no {column}")
        rows = rows[rows[column].notna()]
    for part, whole in schema.at_most:
        if part in rows and whole in rows:
            sheet.refuse(exceeds(rows[part], rows[whole]), part, f"is greater than {whole}.")
            rows[part] = rows[part].clip(upper=rows[whole])
    if schema.events in rows and "person_years" in rows:
        unfollowed = rows.person_years == 0
        message = f"is zero in a row with {schema.events}. Give the time at risk."
        sheet.refuse(unfollowed & (rows[schema.events] > 0), "person_years", message)
        log.left_out(schema.name, int(unfollowed.sum()), "no person-years")
        rows = rows[~unfollowed]
    if schema.death_rate:
        _check_units(rows, schema.death_rate, sheet, log)
    if schema.distinct_by is not None:
        groups = [rows[rows[column].notna()] for column in schema.independent if column in rows] or [rows]
        for group in {tuple(group.index): group for group in groups if len(group)}.values():
            check_distinct(group, sheet, tuple(column for column in schema.distinct_by if column in rows))
    return rows


def _check_units(rows: pd.DataFrame, column: str, sheet: Sheet, log: DataLog) -> None:
    """Judged on young adults, since infants and the old can die very fast."""
    adults = rows[column][rows.age_start.fillna(15).between(15, 45)]
    sheet.refuse(adults > 1, column, f"is over one death a person-year. {PER_ADVICE}")
    if _UNUSUAL_DEATH_RATE < adults.median() <= 1:
        log.warn(
            f"{sheet.name}: a typical adult's rate is {adults.median():.2g}, beyond even untreated HIV. {PER_ADVICE}"
        )
