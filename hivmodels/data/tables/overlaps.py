"""Finds rows that share people. A total beside its parts is set aside, and any other overlap is refused.

Rows here are indexed by source and row, so that what is found holds across stacked files.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from hivmodels.data.cells.spelling import names_total
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, group_label, numbered_groups
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.sums import subtotals, sums_of_the_rest
from hivmodels.errors import Faults

# A total dated within this many years of its parts is of the same people.
_SAME_TIME = 1.0
# Series of reports, which are looked up by area and date. In these, only a total of the same calendar year is.
_ROUTINE_TABLES = ("anc", "art_numbers")


def with_total_site(rows: pd.DataFrame, counts: Sequence[str], name: str, log: DataLog) -> pd.DataFrame:
    """Labels as `all` a site that is the total of the others, by its name or because its `counts` are their sum."""
    sites = rows.site.unique()
    named = [site for site in sites if names_total(site)]
    if 0 < len(named) < len(sites):
        # "Total North" and "Total South" are not the whole.
        return rows.assign(site=rows.site.replace(named[0], ALL_SITES)) if len(named) == 1 else rows
    for site in sums_of_the_rest(rows[~rows.is_person] if "is_person" in rows else rows, "site", counts):
        log.warn(
            f"{name}: the counts of site {site!r} equal those of all the others together, so it is read as their total."
        )
        return rows.assign(site=rows.site.replace(site, ALL_SITES))
    return rows


def without_subtotals(rows: pd.DataFrame, counts: Sequence[str], name: str, log: DataLog) -> pd.DataFrame:
    """Sets aside a zone or region that stands beside its own districts under an ordinary name."""
    is_part = ~rows.site.isin([site for site in rows.site.unique() if names_total(site)])
    found = subtotals(rows[is_part & ~rows.is_person if "is_person" in rows else is_part], counts)
    for site, parts in found.items():
        listed = ", ".join(parts[:5]) + " and others" * (len(parts) > 5)
        log.warn(
            f"{name}: the counts of site {site!r} equal those of {listed} together, so it is set aside as their total."
        )
    return rows[~rows.site.isin(list(found))] if found else rows


def are_totals(rows: pd.DataFrame, also_by: Sequence[str], name: str, log: DataLog, faults: Faults) -> np.ndarray:
    """Which rows are totals of others, over sites, strata, sexes or ages. People are never taken for a total."""
    found = np.zeros(len(rows), bool)
    for key in ("site", "stratum", "cluster", "sex"):
        left = np.flatnonzero(~found)
        labels = rows[key].unique() if key in rows else []
        totals = [
            label for label in labels if label in ("", BOTH_SEXES) or (isinstance(label, str) and names_total(label))
        ]
        if not 0 < len(totals) < len(labels):
            continue
        own = rows.iloc[left]
        is_total = own[key].isin(totals).to_numpy()
        if key == "site":
            dated = own.assign(year=own.year // 1) if name in _ROUTINE_TABLES else own
            overlaps = _beside_sites(dated, is_total, also_by)
            # One site cannot add up to a total, so the rest of its people would be lost.
            repeated = overlaps & (len(labels) - len(totals) > 1)
        else:
            overlaps, repeated = _beside_parts(own, is_total, key, also_by)
        of_people = own.is_person.to_numpy() if "is_person" in own else np.zeros(len(own), bool)
        repeated = repeated & ~of_people
        found[left[repeated]] = True
        # People with no stratum or cluster are other people, and a cluster may be called anything.
        refused = overlaps & ~repeated & ~(of_people & (key in ("stratum", "cluster")))
        for (source, row), label in own[key][refused].drop_duplicates().items():
            message = f"mixes totals ({key} {label!r}) with their parts. Keep one kind with `where` or `exclude`."
            faults.add(message, source, row, key)
        if repeated.any():
            label = own[key][repeated].iloc[0]
            whose = f"the rows for {key} {label!r}" if label else f"the rows with no {key}"
            log.note(f"{name}: {whose} are set aside where their parts are given too, so that nobody counts twice.")
    left = np.flatnonzero(~found)
    found[left[are_totals_over_ages(rows.iloc[left], also_by, name, log)]] = True
    return found


def _beside_sites(rows: pd.DataFrame, is_total: np.ndarray, also_by: Sequence[str]) -> np.ndarray:
    """A total of another time, or of another named survey, is kept: it is other people."""
    by = [column for column in also_by if column not in ("stratum", "cluster", "survey_id")]
    keys = rows[[*by, "year"]].assign(survey=rows.get("survey_id", ""), table=0).fillna({"year": 0})
    whole, parts = keys[is_total].drop_duplicates(), keys[~is_total].drop_duplicates()
    pairs = whole.merge(parts, on=["table", *by], suffixes=("", "_part"))
    both_named = (pairs.survey != "") & (pairs.survey_part != "")
    same = (pairs.survey == pairs.survey_part).where(both_named, (pairs.year - pairs.year_part).abs() < _SAME_TIME)
    return is_total & pd.MultiIndex.from_frame(keys).isin(pd.MultiIndex.from_frame(pairs.loc[same, keys.columns]))


def _beside_parts(
    rows: pd.DataFrame, is_total: np.ndarray, key: str, also_by: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The totals that share ages with their parts, and those all of whose ages the parts have."""
    wider = {"stratum": ["sex"], "cluster": ["sex", "stratum"], "sex": []}[key]
    by = [column for column in dict.fromkeys(["site", "year", *also_by]) if column not in ("stratum", "cluster")]
    group = rows.groupby([*by, *wider], dropna=False).ngroup()
    start, end = rows.age_start.fillna(0), rows.age_end.fillna(np.inf)
    overlaps, repeated = np.zeros(len(rows), bool), is_total.copy()
    for part in [rows.sex == "female", rows.sex == "male"] if key == "sex" else [~is_total]:
        first, last = start.where(part).groupby(group).transform("min"), end.where(part).groupby(group).transform("max")
        within = ((first <= start) & (end <= last)).to_numpy()
        overlaps |= is_total & (within | ((first < end) & (start < last)).to_numpy())
        repeated &= within
    return overlaps, repeated


def are_totals_over_ages(rows: pd.DataFrame, also_by: Sequence[str], name: str, log: DataLog) -> np.ndarray:
    """Which rows have a band that narrower rows of their group make up exactly."""
    found = np.zeros(len(rows), bool)
    counts = np.flatnonzero(~rows.is_person) if "is_person" in rows else np.arange(len(rows))
    own = rows.iloc[counts].reset_index(drop=True)
    if (clashes := _overlaps(own, also_by)).empty:
        return found
    group = own.groupby(["site", "sex", "year", *also_by], dropna=False).ngroup()
    own, bands = own[group.isin(group[clashes.index])], list(zip(own.age_start, own.age_end, strict=True))
    for _, members in own.index.to_series().groupby(group):
        made_up = _made_up_of_others(frozenset(bands[i] for i in members))
        found[counts[[i for i in members if bands[i] in made_up]]] = True
    if found.any():
        log.note(
            f"{name}: wide bands of age are set aside where narrower ones make them up, so that nobody counts twice."
        )
    return found


@cache
def _made_up_of_others(bands: frozenset[tuple[float, float]]) -> set[tuple[float, float]]:
    def is_made_up(band: tuple[float, float]) -> bool:
        reached = {band[0]}
        for start, end in sorted(bands - {band}):
            reached |= {end} if start in reached else set()
        return band[0] < band[1] and band[1] in reached

    return set(filter(is_made_up, bands))


def check_parts_distinct(rows: pd.DataFrame, faults: Faults, also_by: Sequence[str] = ()) -> None:
    """As `check_distinct`, between the stacked parts of a table."""
    for later, earlier in list(_overlaps(rows.reset_index(drop=True), also_by).items())[:5]:
        message = "repeats or overlaps row {1} of {0} in site, sex, year and age.".format(*rows.index[int(earlier)])
        faults.add(f"{message} Tell the parts apart with `constants`, or use `where`.", *rows.index[later])


def check_distinct(rows: pd.DataFrame, sheet: Sheet, also_by: Sequence[str] = ()) -> None:
    """Refuses the rows of one sheet that would count the same people twice, unless they are totals over ages."""
    overlaps = _overlaps(rows[~are_totals_over_ages(rows, also_by, sheet.name, DataLog())], also_by)
    apart = 'as in columns = { stratum = "residence" }' if "stratum" in also_by else "or add such rows up"
    apart = 'as in columns = { clinic = "facility" }' if "clinic" in also_by else apart
    is_routine = sheet.name in _ROUTINE_TABLES
    places = rows[~rows.index.duplicated()].loc[overlaps.index]
    messages = [
        f"repeats or overlaps row {earlier:.0f} in site, sex, year and age{group_label(site, year=year) * is_routine}. "
        f"Keep one set of bands with `where`, or name the column that tells them apart with `columns`, {apart}."
        for earlier, site, year in zip(overlaps, places.site, places.year, strict=True)
    ]
    column = next((name for name in ("age_group", "age_min", "age") if sheet.has(name)), "")
    sheet.report(column, pd.Series(messages, overlaps.index, dtype=object))


def _overlaps(rows: pd.DataFrame, also_by: Sequence[str]) -> pd.Series:
    """For each row that overlaps the one before it in age, that row."""
    group = numbered_groups(rows, ["site", "sex", "year", *also_by])
    start, end = rows.age_start.to_numpy(float), rows.age_end.to_numpy(float)
    order = np.lexsort((end, start, group))
    before, after = order[:-1], order[1:]
    clash = (group[after] == group[before]) & ~((start[after] >= end[before]) & (start[after] > start[before]))
    return pd.Series(rows.index[before[clash]], rows.index[after[clash]]).sort_index()
