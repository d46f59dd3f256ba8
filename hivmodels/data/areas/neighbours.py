"""A table of which areas share a border."""

import re
from collections.abc import Collection
from difflib import get_close_matches

import pandas as pd

from hivmodels.data import limits
from hivmodels.data.areas.matrix import read_matrix, weights_of
from hivmodels.data.areas.names import AreaNames
from hivmodels.data.cells.labels import listed
from hivmodels.data.cells.spelling import header_key, plain, skeleton
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, Faults, InputError, unknown

PAIR = ["site", "neighbour"]
# Our name for each column, and the others that it goes by.
_COLUMNS = {"site": ("site", "area_id"), "neighbour": ("neighbour", "neighbor", "neighbour_id", "neighbor_id")}
_LEVEL = "area_level"
# A matrix that has been made long has one of these, which is zero for two areas that are not neighbours.
_WEIGHTS = "value weight weights w wij adj adjacent adjacency isneighbour isneighbor border borders touches freq 0"
_NEARLY_THE_SAME = 0.8
# No five areas on a map all border one another.
_MOST_THAT_ALL_TOUCH = 4


def read_neighbours(
    tables: list[Table], names: AreaNames, sites: Collection[str], is_listed: bool, log: DataLog
) -> pd.DataFrame:
    """Each pair once. Unless the areas are all listed elsewhere, one that only this table names has no data."""
    rows = pd.concat([_rows(table, names, sites, log) for table in tables], ignore_index=True)
    written = rows.melt(["source", "row"], PAIR, "column", "name").dropna()
    strangers = written[written.name.map(names.find).isna()]
    faults, unnamed = Faults(), set(sites) - set(written.name.map(names.find))
    limits.check_sites(len(names.sites) + strangers.name.nunique(), "neighbours")
    mentions, shared = strangers.name.value_counts(), {plain(name) for name in log.places.namesakes.values()}
    for own in strangers.drop_duplicates("name").itertuples():
        is_doubtful = is_listed or unnamed == set(sites) or plain(own.name) in shared
        if is_doubtful or _is_misspelt(own.name, sites if mentions[own.name] == 1 else unnamed):
            remedy = "If it is an area with no data, list it in the `sites` table."
            faults.add(f"{unknown('site', own.name, names.sites)} {remedy}", own.source, own.row, own.column)
    faults.raise_any()
    if unnamed and len(mentions):
        log.warn(
            f"neighbours: it does not name {listed(sorted(unnamed), 8)}, and the data do not name "
            f"{listed(sorted(mentions.index), 8)}. If one area has two names, it is counted twice: add recode = "
            f'{{ site = {{ "{min(unnamed)}" = "{min(mentions.index)}" }} }} to the data. If these are islands and '
            "areas with no data, list every area in a `sites` table."
        )
    log.matched(f"neighbours: {len(set(sites) - unnamed):,} of the {len(sites):,} areas, and {len(mentions):,} more.")
    pairs = rows[PAIR].map(lambda name: names.find(name) or names.add(name), na_action="ignore").dropna()
    pairs = pairs[pairs.site != pairs.neighbour].drop_duplicates()
    _report_one_way(pairs, log)
    count = len({*pairs.site, *pairs.neighbour})
    if count > _MOST_THAT_ALL_TOUCH and 2 * len(set(map(frozenset, pairs.to_numpy()))) == count * (count - 1):
        log.warn(
            "neighbours: every area borders every other. List only the neighbours, or add a column `value` of 1 or 0."
        )
    return pairs


def _rows(table: Table, names: AreaNames, sites: Collection[str], log: DataLog) -> pd.DataFrame:
    """As they are written, since a name here may differ from the data's in its accents."""
    known = [*sum(_COLUMNS.values(), ()), _LEVEL, *_WEIGHTS.split()]
    sheet = Sheet(table.replace(area_level=None), "neighbours", known, log)
    found = {ours: next(filter(sheet.has, spellings), ours) for ours, spellings in _COLUMNS.items()}
    if not sheet.has(found["neighbour"]) and (matrix := read_matrix(table)) is not None:
        log.note(f"neighbours: {sheet.source} is read as a matrix, in which a cell above zero is a border.")
        return matrix.assign(source=sheet.source)
    sheet.keep_selected_rows(log)
    sheet.require(*found.values())
    sheet.faults.raise_any()
    rows = pd.DataFrame({ours: sheet.as_written(column) for ours, column in found.items()})
    sheet.refuse(rows.site.isna() & rows.neighbour.notna(), found["site"], "needs a value.")
    sheet.faults.raise_any()
    if weight := _weight_column(sheet, rows):
        (column,) = sheet.raw_columns([weight])
        is_border = weights_of(column, weight, sheet.source) > 0
        if not is_border.all():
            log.note(f"neighbours: {(~is_border).sum():,} rows in which {weight} is zero are not borders.")
        rows["neighbour"] = rows.neighbour.where(is_border)
    own = {skeleton(site) for site in rows.site.dropna().unique()}
    rows = rows.assign(neighbour=rows.neighbour.map(lambda cell: _names_in(cell, own, names), na_action="ignore"))
    rows = rows.assign(level=sheet.as_written(_LEVEL) if sheet.has(_LEVEL) else None).explode("neighbour")
    if levels := dict(iter(rows.groupby("level"))):
        level = max(levels, key=lambda key: names.agreement(levels[key][PAIR].to_numpy().ravel(), sites))
        level = level if table.area_level is None else str(table.area_level)
        if level not in levels:
            raise InputError(Fault(unknown(_LEVEL, level, levels), sheet.source))
        log.left_out("neighbours", len(rows) - len(levels[level]), f"not at {_LEVEL} {level}")
        rows = levels[level]
    return rows.assign(source=sheet.source, row=rows.index)


def _names_in(cell: str, known: set[str], names: AreaNames) -> list[str]:
    """A cell may list all of a site's neighbours. A name may hold a comma too, so one of the parts must be known."""
    parts = [part.strip() for part in re.split("[,;|]", cell) if part.strip()]
    if len(parts) < 2 or skeleton(cell) in known or names.find(cell):
        return [cell]
    return parts if any(skeleton(part) in known or names.find(part) for part in parts) else [cell]


def _weight_column(sheet: Sheet, rows: pd.DataFrame) -> str | None:
    """By its name; or else the third column of a table that lists every pair."""
    if named := [header for header in sheet.headers if header_key(header) in _WEIGHTS.split()]:
        return named[0]
    count = rows.site.nunique()
    lists_every_pair = count > 2 and len(rows) >= count * (count - 1) and set(rows.site) == set(rows.neighbour)
    return sheet.headers[2] if lists_every_pair and len(sheet.headers) == 3 and not sheet.has(_LEVEL) else None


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
        examples = "; ".join(f"{site} lists {neighbour}" for site, neighbour in one_way[:5])
        log.warn(
            f"neighbours: {len(one_way)} pair(s) are listed one way only, though the others are listed both ways "
            f"({examples}). They are taken to be neighbours. Add the other row, or remove this one."
        )
