"""A table of which areas share a border."""

import re
from collections.abc import Collection
from difflib import get_close_matches

import pandas as pd

from hivmodels.data.areas.names import AreaNames
from hivmodels.data.cells.spelling import skeleton
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Faults, unknown

PAIR = ["site", "neighbour"]
# Our name for each column, and the others that it goes by.
_COLUMNS = {"site": ("site", "area_id"), "neighbour": ("neighbour", "neighbor", "neighbour_id", "neighbor_id")}
_LEVEL = "area_level"
_NEARLY_THE_SAME = 0.8


def read_neighbours(
    tables: list[Table], names: AreaNames, sites: Collection[str], is_listed: bool, log: DataLog
) -> pd.DataFrame:
    """Each pair once. Unless the areas are all listed elsewhere, one that only this table names has no data."""
    rows = pd.concat([_rows(table, names, sites, log) for table in tables], ignore_index=True)
    written = rows.melt(["source", "row"], PAIR, "column", "name").dropna()
    strangers = written[written.name.map(names.find).isna()]
    faults, unnamed = Faults(), set(sites) - set(written.name.map(names.find))
    for own in strangers.drop_duplicates("name").itertuples():
        is_rare = (strangers.name == own.name).sum() == 1
        if is_listed or unnamed == set(sites) or _is_misspelt(own.name, sites if is_rare else unnamed):
            remedy = "If it is an area with no data, list it in the `sites` table."
            faults.add(f"{unknown('site', own.name, names.sites)} {remedy}", own.source, own.row, own.column)
    faults.raise_any()
    pairs = rows[PAIR].map(lambda name: names.find(name) or names.add(name), na_action="ignore").dropna()
    pairs = pairs[pairs.site != pairs.neighbour].drop_duplicates()
    _report_one_way(pairs, log)
    return pairs


def _rows(table: Table, names: AreaNames, sites: Collection[str], log: DataLog) -> pd.DataFrame:
    """As they are written, since a name here may differ from the data's in its accents."""
    sheet = Sheet(table.replace(area_level=None), "neighbours", [*sum(_COLUMNS.values(), ()), _LEVEL], log)
    sheet.keep_selected_rows(log)
    found = {ours: next(filter(sheet.has, spellings), ours) for ours, spellings in _COLUMNS.items()}
    sheet.require(*found.values())
    sheet.faults.raise_any()
    rows = pd.DataFrame({ours: sheet.as_written(column) for ours, column in found.items()})
    sheet.refuse(rows.site.isna() & rows.neighbour.notna(), found["site"], "needs a value.")
    sheet.faults.raise_any()
    if sheet.has(_LEVEL):
        levels = dict(iter(rows.groupby(sheet.as_written(_LEVEL))))
        level = max(levels, key=lambda key: names.agreement(levels[key].stack().dropna(), sites))
        level = level if table.area_level is None else str(table.area_level)
        if level not in levels:
            sheet.faults.add(unknown(_LEVEL, level, levels), sheet.source)
            sheet.faults.raise_any()
        log.left_out("neighbours", len(rows) - len(levels[level]), f"not at {_LEVEL} {level}")
        rows = levels[level]
    return rows.assign(source=sheet.source, row=rows.index)


def _is_misspelt(name: str, sites: Collection[str]) -> bool:
    """Names that differ only in their numbers are different places."""
    near = get_close_matches(skeleton(name), list(map(skeleton, sites)), cutoff=_NEARLY_THE_SAME)
    return any(re.sub(r"[\d\0]", "", site) != re.sub(r"[\d\0]", "", skeleton(name)) for site in near)


def _report_one_way(pairs: pd.DataFrame, log: DataLog) -> None:
    given = set(zip(pairs.site, pairs.neighbour, strict=True))
    one_way = sorted(pair for pair in given if pair[::-1] not in given)
    if one_way and len(one_way) == len(given):
        log.note("neighbours: each pair is listed one way, and is taken to hold both ways.")
    elif one_way:
        listed = "; ".join(f"{site} lists {neighbour}" for site, neighbour in one_way[:5])
        log.warn(
            f"neighbours: {len(one_way)} pair(s) are listed one way only, though the others are listed both ways "
            f"({listed}). They are taken to be neighbours. Add the other row, or remove this one."
        )
