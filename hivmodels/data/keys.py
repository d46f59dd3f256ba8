"""The keys that every table shares, in canonical form.

A key that a table lacks is `all` (site), `both` (sex) or NaN (year and ages). Ages are half-open
ranges of exact age; a point has `age_start == age_end`, and an open band ends at infinity.
"""

import numpy as np
import pandas as pd

from hivmodels.data import values
from hivmodels.data.log import DataLog
from hivmodels.data.sheet import Sheet

ALL_SITES = "all"
BOTH_SEXES = "both"
KEYS = ["site", "sex", "year", "age_start", "age_end"]
KEY_COLUMNS = ("site", "sex", "year", "age", "age_min", "age_max", "age_group")


def read_keys(sheet: Sheet, log: DataLog, mid_year: bool = True) -> pd.DataFrame:
    """The keys of the rows that have all of theirs."""
    keys = pd.DataFrame({"site": ALL_SITES, "sex": BOTH_SEXES}, sheet.rows).reindex(columns=KEYS)
    given = []
    for column, parser in (("site", values.label), ("sex", values.sex), ("year", values.year)):
        if sheet.has(column):
            keys[column] = sheet.parse(column, parser)
            given.append(column)
    if "year" in given and mid_year and sheet.table.whole_years == "mid_year" and sheet.is_whole("year"):
        keys["year"] += 0.5
    if (ages := _read_ages(sheet, keys)) is not None:
        keys["age_start"], keys["age_end"] = _within_limits(sheet, *ages)
        given.append("age_start")
    for column in given:
        blank = keys[column].isna()
        log.left_out(sheet.name, int(blank.sum()), f"no {column.removesuffix('_start')}")
        keys = keys[~blank]
    return keys


def check_distinct(rows: pd.DataFrame, sheet: Sheet, also_by: tuple[str, ...] = ()) -> None:
    """Refuses rows that would count the same people twice."""
    by = ["site", "sex", "year", *also_by]
    ordered = rows.sort_values([*by, "age_start", "age_end"], kind="stable")
    ordered = ordered.assign(row=ordered.index).reset_index(drop=True)
    previous = ordered.groupby(by, dropna=False)[["row", "age_start", "age_end"]].shift()
    apart = (ordered.age_start >= previous.age_end) & (ordered.age_start > previous.age_start)
    clash = previous.row.notna() & ~apart
    messages = [
        f"repeats or overlaps row {earlier:.0f} in site, sex, year and age. Keep one set of bands with "
        "`where`, or name the column that tells them apart with `columns`."
        for earlier in previous.row[clash]
    ]
    column = next((name for name in ("age_group", "age_min", "age") if sheet.has(name)), "")
    sheet.report(column, pd.Series(messages, ordered.row[clash].to_numpy(), dtype=object).sort_index())


def _read_ages(sheet: Sheet, keys: pd.DataFrame) -> tuple[pd.Series, pd.Series] | None:
    forms = [column for column in ("age", "age_min", "age_group") if sheet.has(column)]
    if not forms:
        return None
    form = next((column for column in forms if column in sheet.table.columns), forms[0])
    if form == "age_group":
        bands = sheet.parse(form, values.age_group).dropna()
        first, last = (bands.map(lambda band, i=i: band[i]).reindex(sheet.rows).astype(float) for i in (0, 1))
    elif form == "age_min":
        first = sheet.parse(form, values.age)
        last = _last_ages(sheet, keys, first)
    else:
        first = last = sheet.parse(form, values.age)
        if not sheet.is_whole(form):
            return first, last
    rounding = sheet.table.age_rounding
    if rounding == "exact":
        return first, last
    return ((first - 0.5).clip(lower=0), last + 0.5) if rounding == "nearest" else (first, last + 1)


def _last_ages(sheet: Sheet, keys: pd.DataFrame, first: pd.Series) -> pd.Series:
    if sheet.has("age_max"):
        last = sheet.parse("age_max", values.age).fillna(np.inf)
        sheet.refuse(last < first, "age_max", "is below age_min.")
        return last
    # As in UN tables: each band ends where the next starts, and the last is open.
    ordered = keys.assign(first=first).sort_values("first")
    following = ordered.groupby(["site", "sex", "year"], dropna=False)["first"].shift(-1)
    return following.reindex(first.index).fillna(np.inf) - 1


def _within_limits(sheet: Sheet, start: pd.Series, end: pd.Series) -> tuple[pd.Series, pd.Series]:
    if sheet.table.age_limits is None:
        return start, end
    youngest, oldest = sheet.table.age_limits
    outside = (end < youngest) | (start > oldest)
    sheet.refuse(outside, "age", f"lies outside age_limits {youngest:g}-{oldest:g}; widen them or use `where`.")
    return start.clip(youngest, oldest), end.clip(youngest, oldest)
