"""Refuses rows that would count the same people twice."""

import numpy as np
import pandas as pd

from hivmodels.data.cells.spelling import is_total, plain
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.tables.sheet import Sheet
from hivmodels.errors import Faults

_WHOLE_COUNTRY = ("national", "nationwide", "whole country")


def check_no_totals(rows: pd.DataFrame, faults: Faults, also_by: tuple[str, ...] = ()) -> None:
    """Refuses totals that stand beside their parts. `rows` are indexed by source and row."""
    for column, by in (("sex", ["site", "year"]), ("site", ["year"])):
        labels = rows[column].unique()
        totals = [name for name in labels if plain(name) in (BOTH_SEXES, ALL_SITES, *_WHOLE_COUNTRY) or is_total(name)]
        if not 0 < len(totals) < len(labels):
            continue
        total = rows[column].isin(totals).to_numpy()
        group = rows.groupby([*by, *also_by], dropna=False).ngroup().to_numpy()
        mixed = rows[column][total & np.isin(group, group[~total])].drop_duplicates()
        for (source, row), name in mixed.items():
            message = f"mixes totals ({column} {name!r}) with their parts. Keep one kind with `where` or `exclude`."
            faults.add(message, source, row, column)


def check_parts_distinct(rows: pd.DataFrame, faults: Faults, also_by: tuple[str, ...] = ()) -> None:
    """As `check_distinct`, between the stacked parts of a table. `rows` are indexed by source and row."""
    for later, earlier in list(_overlaps(rows.reset_index(drop=True), also_by).items())[:5]:
        message = "repeats or overlaps row {1} of {0} in site, sex, year and age.".format(*rows.index[int(earlier)])
        faults.add(f"{message} Tell the parts apart with `constants`, or use `where`.", *rows.index[later])


def check_distinct(rows: pd.DataFrame, sheet: Sheet, also_by: tuple[str, ...] = ()) -> None:
    """Refuses rows that would count the same people twice."""
    overlaps = _overlaps(rows, also_by)
    messages = [
        f"repeats or overlaps row {earlier:.0f} in site, sex, year and age. Keep one set of bands with "
        "`where`, or name the column that tells them apart with `columns`."
        for earlier in overlaps
    ]
    column = next((name for name in ("age_group", "age_min", "age") if sheet.has(name)), "")
    sheet.report(column, pd.Series(messages, overlaps.index, dtype=object))


def _overlaps(rows: pd.DataFrame, also_by: tuple[str, ...]) -> pd.Series:
    """For each row that overlaps the one before it in age, that row."""
    by = ["site", "sex", "year", *also_by]
    ordered = rows.sort_values([*by, "age_start", "age_end"], kind="stable")
    ordered = ordered.assign(row=ordered.index).reset_index(drop=True)
    previous = ordered.groupby(by, dropna=False)[["row", "age_start", "age_end"]].shift()
    apart = (ordered.age_start >= previous.age_end) & (ordered.age_start > previous.age_start)
    clash = previous.row.notna() & ~apart
    return previous.row[clash].set_axis(ordered.row[clash].to_numpy()).sort_index()
