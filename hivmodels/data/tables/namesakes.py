"""Areas that share a name, told apart by the wider area that each lies in: Central (North) and Central (South)."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.cells.spelling import BLANK_MARKS, header_keys, plain, tidy
from hivmodels.data.places import Placing
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.unread import WATCHED

PARENT = "parent"
# Columns of a `sites` table that are levels of a map, whether or not they are pooled over.
USUAL_LEVELS = ("region", "province", "state", "zone", "division", "county", "district")
# Labels that every province may give to its own districts.
_LOCAL_LABEL = re.compile(r"\d+|(?:north|south|east|west|centr|nord|sud|est|ouest)\w*(?:[ -]\w+)?")


def qualified(site: str, parent: str) -> str:
    """The label of an area whose name another has too."""
    return f"{site} ({parent})"


def site_labels(sheet: Sheet) -> pd.Series:
    """The area that each row names, as every table of the analysis calls it."""
    sites = _told_apart(sheet, sheet.parse("site", values.label))
    if aliases := sheet.log.places.resolved.aliases.get(sheet.name):
        sites = sites.replace(aliases)
    sheet.log.places.labels.setdefault(sheet.name, set()).update(sites.dropna().unique())
    return sites


def _told_apart(sheet: Sheet, sites: pd.Series) -> pd.Series:
    """The sites, with its parent added to each name that stands in two wider areas at one time.

    The parent is the column `parent`, or else one whose header and values show that it holds wider areas.
    """
    log, name = sheet.log, sheet.name
    if sheet.table.columns.get(PARENT) == "" or not (candidates := list(_candidates(sheet))):
        return sites
    codes, labels = pd.factorize(sites)
    dates = frozenset(map(tidy, sheet.distinct("year") if sheet.has("year") else [""]))
    for header, parents, is_stated in candidates:
        places = pd.DataFrame({"site": codes, PARENT: parents.codes})[(codes >= 0) & (parents.codes >= 0)]
        pairs = places.drop_duplicates()
        count = pairs.groupby("site").size()
        is_code = any(key == "areaid" or WATCHED.get(key) == "code" for key in header_keys(header))
        are_shared = pairs[PARENT].duplicated().any() or is_code
        if not is_stated and not (are_shared and (count == 1).mean() >= 0.5):
            _question_local_labels(sheet, header, list(labels[count.index[count > 1]]), are_shared)
            continue
        for site, parent in pairs[pairs.site.map(count) == 1].itertuples(index=False):
            placing = Placing(header, parents.categories[parent], dates)
            log.places.placings.setdefault(name, {}).setdefault(labels[site], []).append(placing)
        shared = count.index[count > 1]
        if len(shared) and not is_stated:
            times = pd.factorize(sheet.as_written("year"))[0] if sheet.has("year") else np.zeros(len(sites), int)
            shared = _at_one_time(places.assign(time=times[places.index]), shared, sheet.has("hiv"))
        known = log.places.resolved.shared_by_parts
        shared = shared.union([i for i, label in enumerate(labels) if (name, label, header) in known])
        if len(shared):
            is_shared = np.isin(codes, shared) & (parents.codes >= 0)
            renamed = list(map(qualified, sites[is_shared], parents[is_shared]))
            sites = sites.astype(object).mask(is_shared, pd.Series(renamed, sites.index[is_shared]))
            _report(sheet, header, dict(zip(renamed, labels[codes[is_shared]], strict=True)), is_stated)
            break
    return sites


def _candidates(sheet: Sheet) -> Iterator[tuple[str, pd.Categorical, bool]]:
    """Each column that may name wider areas, and whether the user said so."""
    if sheet.has(PARENT):
        yield sheet.table.columns.get(PARENT, PARENT), pd.Categorical(sheet.as_written(PARENT)), True
        return
    # A `sites` table reads its levels, so they are not among the watched columns.
    for level in filter(sheet.has, USUAL_LEVELS) if sheet.name == "sites" else ():
        yield level, pd.Categorical(sheet.as_written(level)), False
    for header, column in sheet.watched_columns().items():
        if {WATCHED[key] for key in header_keys(header) & set(WATCHED)} != {"survey"}:
            spelt: dict[str, str] = {}
            names = [spelt.setdefault(plain(c), tidy(c)) if plain(c) not in BLANK_MARKS else None for c in column.shown]
            codes, distinct = pd.factorize(pd.Series(names, dtype=object))
            rows = np.append(codes, -1)[column.codes.loc[sheet.rows].to_numpy()]
            yield header, pd.Categorical.from_codes(rows, distinct), False


def _at_one_time(places: pd.DataFrame, sites: pd.Index, are_people: bool) -> pd.Index:
    """A district that lies in another province in a later year has been moved, and is still one place."""
    places = places[places.site.isin(sites)].drop_duplicates()
    # People have the dates of their interviews, so two districts need share none.
    if are_people and places.groupby(["site", PARENT]).time.nunique().min() > 1:
        return sites
    count = places.groupby(["site", "time"]).size()
    return count.index[count > 1].get_level_values("site").unique()


def _report(sheet: Sheet, header: str, names: dict[str, str], is_stated: bool) -> None:
    sheet.log.places.namesakes |= names
    listed = ", ".join(sorted(names)[:8]) + " and others" * (len(names) > 8)
    sheet.log.matched(f"{sheet.name}: areas that share a name are told apart by {header!r}: {listed}.")
    if not is_stated:
        sheet.log.warn(
            f"{sheet.name}: {min(names.values())!r} stands beside more than one value of {header!r}, so it is read as "
            f'several areas: {listed}. To confirm this, add columns = {{ parent = "{header}" }}; if it is one area, '
            'add columns = { parent = "" }.'
        )


def _question_local_labels(sheet: Sheet, header: str, repeated: list[str], are_shared: bool) -> None:
    if are_shared and len(repeated) > 1 and all(_LOCAL_LABEL.fullmatch(plain(site)) for site in repeated):
        sheet.log.warn(
            f"{sheet.name}: the site {repeated[0]!r} stands beside more than one value of {header!r}, and is read as "
            f'one area. If sites are numbered or named within each {header}, add columns = {{ parent = "{header}" }}; '
            'if not, add columns = { parent = "" }.'
        )
