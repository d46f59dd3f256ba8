"""Naomi's tables of survey indicators, population, antenatal tests and numbers on ART, recognised by their columns.

The survey table holds every indicator, level of area, sex and overlapping age group at once.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from hivmodels.data.cells.bands import written_band
from hivmodels.data.cells.spelling import header_key, header_keys, plain, tidy
from hivmodels.data.cells.units import says_percent
from hivmodels.data.files.header import Cells
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.errors import Fault, InputError

_SURVEY_MARKS = ("indicator", "survey_id", "area_id", "age_group", "estimate")
_POPULATION_MARKS = ("calendar_quarter", "age_group", "population")
# For each routine table, our name for each of its columns. The first counts its people, and marks the layout.
_ROUTINE = {
    "anc": {
        "tested": "anc_tested",
        "positive": "anc_tested_pos",
        "known_positive": "anc_known_pos",
        "known_negative": "anc_known_neg",
        "already_on_art": "anc_already_art",
        "clients": "anc_clients",
    },
    "art_numbers": {"on_art": "art_current"},
}
_LABELS = ("indicator", "survey_id", "area_id", "area_name", "res_type", "sex", "age_group")
COLUMNS = (
    *(*_SURVEY_MARKS, "survey_mid_calendar_quarter", "calendar_quarter", "area_name", "area_level", "res_type"),
    *("sex", "n_observations", "n_eff_kish", "std_error"),
    *(theirs for columns in _ROUTINE.values() for theirs in columns.values()),
)
# For each of our tables: the indicators that it takes, with our column for each and the prefix of its precision.
_PREVALENCE = {"prevalence": ("prevalence", ""), "recent_infected": ("recent_share", "recent_")}
_CASCADE = {"art_coverage": ("treated_share", ""), "viral_suppression_plhiv": ("suppressed_share", "suppressed_")}
_INDICATORS = {"survey": _PREVALENCE, "later_survey": _PREVALENCE, "coverage": _CASCADE}
_LEVEL = re.compile(r"[A-Za-z]{3}(?:_(\d+)_.+)?")
# A level of area that holds less of the sample than this lacks some areas.
_COMPLETE = 0.9
_OLDEST = 100


class Selection(NamedTuple):
    """The cells with their `site`, and the rows that count everyone once."""

    cells: Cells
    rows: pd.Index
    # The main indicator's rows at the chosen level, with the totals over ages and sexes that show its design effect.
    with_totals: pd.DataFrame | None


def estimate_column(name: str) -> str:
    """Our column for the main indicator of this kind of table."""
    return next(iter(_INDICATORS[name].values()))[0]


def is_layout(headers: Collection[str], name: str, mapped: Collection[str]) -> bool:
    """A user who has `mapped` the estimates to one of our columns has said how to read the table."""
    keys = {key for header in headers for key in header_keys(header)}
    if name == "population":
        return keys >= set(map(header_key, _POPULATION_MARKS))
    if name in _ROUTINE:
        return header_key(next(iter(_ROUTINE[name].values()))) in keys
    return (
        name in _INDICATORS
        and keys.difference(*map(header_keys, mapped)) >= {"estimate"}
        and keys >= set(map(header_key, _SURVEY_MARKS))
    )


def in_our_columns(cells: Cells, name: str, known: Collection[str]) -> Cells:
    """The table with our columns beside its own, which `where` and `exclude` may still name.

    Suppression is taken only for a model among whose `known` columns it is.
    """
    if name in _ROUTINE:
        return _routine_columns(cells, name)
    indicator, added = _text(cells, "indicator").map(plain), {}
    for theirs, (ours, prefix) in _INDICATORS.get(name, {}).items():
        sources = {ours: "estimate", f"{prefix}n_effective": "n_eff_kish", f"{prefix}std_error": "std_error"}
        is_wanted = ours != "suppressed_share" or ours in known
        for column, source in sources.items() if is_wanted and (indicator == theirs).any() else ():
            if (own := cells.column(source)) is not None:
                unit = " (%)" * says_percent(cells.headers[cells.positions[header_key(source)][0]])
                added[column + unit] = own.astype(object).where(indicator == theirs, None)
    dates = cells.column("calendar_quarter" if name == "population" else "survey_mid_calendar_quarter")
    if dates is not None and "year" not in cells.positions:
        added["year"] = dates
    return _with_columns(cells, added)


def _routine_columns(cells: Cells, name: str) -> Cells:
    added = {ours: own for ours, theirs in _ROUTINE[name].items() if (own := cells.column(theirs)) is not None}
    # A column with a blank is often written with decimals.
    quarters, years = _text(cells, "calendar_quarter"), _text(cells, "year").str.removesuffix(".0")
    if name == "art_numbers":
        # A year with no quarter is counted at its end.
        years = years.mask(years.str.fullmatch(r"\d{4}"), years + "Q4")
    if name == "art_numbers" or (quarters != "").any():
        added["exact_year"] = quarters.where(quarters.map(plain).str.contains("q"), years)
        if name == "anc":
            added["exact_year"] = added["exact_year"].str.replace(r"^(\d{4})$", r"\1-07-02", regex=True)
    notes = list(cells.notes)
    if name == "art_numbers" and header_key("art_current_adjusted") in cells.positions:
        notes.append(
            "the counts are art_current, as reported, since the error of reporting is estimated. For the adjusted "
            'counts, add columns = { on_art = "art_current_adjusted" }.'
        )
    return replace(_with_columns(cells, added), notes=notes)


def finest_rows(
    cells: Cells,
    rows: pd.Index,
    name: str,
    area_level: int | None,
    source: str,
    log: DataLog,
    numbers: Callable[[str], pd.Series],
) -> Selection:
    """Chooses among the `rows` selected. `numbers` parses a column in those rows."""
    table = pd.DataFrame({column: _text(cells, column) for column in _LABELS}).loc[rows]
    table = table.assign(**{key: table[key].map(plain) for key in ("indicator", "sex", "res_type")})
    people = numbers(next(iter(_ROUTINE.get(name, ["n_observations"]))))
    table["people"] = people if people.notna().any() else numbers("n_eff_kish").fillna(1)
    table["level"] = numbers("area_level").fillna(_levels_in_identifiers(table.area_id))
    with_totals = None
    said = []
    if name in _ROUTINE:
        area_level = _level_in_use(table, log) if area_level is None else area_level
    elif name != "population":
        table = _of_indicators(table, cells, name, source, log)
        table, by_residence = _of_residence(table, name, log)
        cells = _with_columns(cells, {"stratum": table.res_type.reindex(cells.rows)} if by_residence else {})
        with_totals = table[table.indicator == next(iter(_INDICATORS[name]))]
        table = _of_ages_and_sexes(table)
        bands = sorted({band for band in map(written_band, table.age_group.unique()) if band})
        said += [
            f"{' and '.join(sorted(set(table.indicator)))} from {', '.join(sorted(set(table.survey_id)))}",
            f"{len(bands)} age group(s) that do not overlap",
            "both sexes together" if set(table.sex) == {BOTH_SEXES} else "each sex apart",
        ]
    nations = table[table.level == 0].drop_duplicates("area_id")
    every_level, (table, levels) = table, _of_level(table, area_level, name, source, log)
    if name in _ROUTINE:
        _warn_of_mixed_levels(every_level, table.index, cells, name, log)
    if with_totals is not None:
        with_totals = with_totals[with_totals.level.isin(table.level.unique())]
    if name != "population" and len(nations) == 1:
        _sites(nations, name, log)
    if (sites := _sites(table, name, log)) is not None and "site" not in cells.positions:
        cells = _with_columns(cells, {"site": sites.reindex(cells.rows)})
    log.note(f"{name}: recognised as Naomi's layout. It takes {'; '.join([*said, *levels]) or 'every row'}.")
    reason = "another level of area" if name in _ROUTINE else "another indicator, or the same people in other groups"
    log.left_out(name, len(rows) - len(table), reason)
    return Selection(cells, table.index, with_totals)


def _text(cells: Cells, header: str) -> pd.Series:
    column = cells.column(header)
    if column is None:
        return pd.Series("", cells.rows, dtype=object)
    codes, distinct = pd.factorize(column)
    return pd.Series(np.array([*map(tidy, distinct), ""], object)[codes], cells.rows, dtype=object)


def _with_columns(cells: Cells, added: Mapping[str, pd.Series]) -> Cells:
    """A column of ours takes the place of one with its name."""
    headers, columns = list(cells.headers), dict(cells.columns)
    for header, column in added.items():
        position = cells.positions.get(header_key(header.removesuffix(" (%)")), [len(headers)])[0]
        headers[position : position + 1], columns[position] = [header], column
    return replace(cells, headers=headers, columns=columns)


def _of_indicators(table: pd.DataFrame, cells: Cells, name: str, source: str, log: DataLog) -> pd.DataFrame:
    needed, present = next(iter(_INDICATORS[name])), sorted(set(table.indicator))
    taken = [theirs for theirs, (ours, _) in _INDICATORS[name].items() if header_key(ours) in cells.positions]
    if not set(present) & set(taken):
        message = f"has no rows of {needed} among those selected; they hold {', '.join(present)}. Check `where`."
        raise InputError(Fault(message, source, None, "indicator"))
    if name == "survey" and "art_coverage" in present:
        log.note(f"{name}: the rows of art_coverage are read where this file is also given as the coverage table.")
    return table[table.indicator.isin(taken)]


def _of_residence(table: pd.DataFrame, name: str, log: DataLog) -> tuple[pd.DataFrame, bool]:
    """The rows for everyone are weighted. Urban and rural rows could be joined only by the sizes of their samples."""
    is_all = table.res_type.isin(["", "all", "both", "total"])
    has_all = is_all.groupby([table.indicator, table.survey_id]).transform("any")
    if (has_all & ~is_all).any():
        log.note(
            f"{name}: the rows for all types of residence are used, since they alone weight urban and rural people."
        )
    table = table[is_all | ~has_all]
    if by_residence := bool((table.groupby(["indicator", "survey_id"]).res_type.nunique() > 1).any()):
        log.warn(
            f"{name}: urban and rural rows are joined by their effective sample sizes, which is wrong if one was "
            'sampled more heavily. Add the rows with res_type "all", or fit them apart with `where`.'
        )
    return table, by_residence


def _of_ages_and_sexes(table: pd.DataFrame) -> pd.DataFrame:
    """For each indicator and survey, the groups that cover the most ages, and among those the most groups."""
    kept = []
    for _, own in table.groupby(["indicator", "survey_id"]):
        best = {sex: _widest_cover(frozenset(groups.age_group)) for sex, groups in own.groupby("sex")}
        together = best.pop(BOTH_SEXES, (0.0, 0, ()))
        apart = sum(years for years, _, _ in best.values()), sum(count for _, count, _ in best.values())
        # Prefer rows by sex even if those for both sexes cover a few more years of age.
        is_finer = len(best) > 1 and apart[1] >= together[1] and apart[0] >= together[0]
        by_sex = is_finer or not together[1] or apart >= (2 * together[0], together[1])
        chosen = best if by_sex else {BOTH_SEXES: together}
        pairs = [(sex, group) for sex, (_, _, groups) in chosen.items() for group in groups]
        is_unknown = own.age_group.map(written_band).isna() & own.sex.isin(list(chosen))
        kept.append(own[pd.MultiIndex.from_frame(own[["sex", "age_group"]]).isin(pairs) | is_unknown])
    return pd.concat(kept).sort_index()


@cache
def _widest_cover(groups: frozenset[str]) -> tuple[float, int, tuple[str, ...]]:
    """The years covered, the number of groups and the groups, with no two that overlap."""
    bands = sorted((min(band[1], _OLDEST) + 1, band[0], group) for group in groups if (band := written_band(group)))
    best_by_end: list[tuple[float, tuple[float, int, tuple[str, ...]]]] = [(0, (0.0, 0, ()))]
    for end, start, group in bands:
        years, count, before = max(cover for reached, cover in best_by_end if reached <= start)
        best_by_end.append((end, (years + end - start, count + 1, (*before, group))))
    return max(cover for _, cover in best_by_end)


def _levels_in_identifiers(areas: pd.Series) -> pd.Series:
    """3 for MWI_3_12, and NaN for an identifier of another form."""
    found = {area: _LEVEL.fullmatch(area) for area in areas.unique()}
    return areas.map({area: float(match[1] or 0) for area, match in found.items() if match}).astype(float)


def _level_in_use(table: pd.DataFrame, log: DataLog) -> int | None:
    """The finest level of the tables that were read before, if this one has it too."""
    finest = max((int(area["area_level"] or 0) for area in log.areas.values()), default=None)
    return finest if table.level.notna().all() and (table.level == finest).any() else None


def _warn_of_mixed_levels(table: pd.DataFrame, kept: pd.Index, cells: Cells, name: str, log: DataLog) -> None:
    """Other levels should only repeat the people of the one that is read."""
    dates = _text(cells, "exact_year" if cells.column("exact_year") is not None else "year")
    sums = table.people.groupby([dates[table.index], table.level]).sum().groupby(level=0).max()
    held = table.people[kept].groupby(dates[kept]).sum().reindex(sums.index, fill_value=0)
    if len(short := sums.index[held < _COMPLETE * sums]):
        log.warn(
            f"{name}: in {', '.join(short[:8])}, another level of area holds people that the level read does not, and "
            "they are left out. To use them, list the file again for those dates, with `where` and area_level."
        )


def _of_level(
    table: pd.DataFrame, wanted: int | None, name: str, source: str, log: DataLog
) -> tuple[pd.DataFrame, list[str]]:
    if table.level.isna().any():
        if wanted is not None:
            raise InputError(Fault("area_level needs a column area_level, or identifiers such as MWI_3_12.", source))
        if table.area_id.nunique() > 1 and name != "population":
            log.warn(
                f"{name}: the levels of its areas are not known, so they are taken not to overlap. If some lie within "
                "others, add a column area_level, or keep one level with `where`."
            )
        return table, []
    levels = sorted(table.level.astype(int).unique().tolist())
    if wanted is not None and wanted not in levels:
        raise InputError(
            Fault(f"has no area at area_level {wanted}. Choose from: {', '.join(map(str, levels))}.", source)
        )
    if wanted is None:
        wanted = _finest_complete(table, levels)
    others = [str(level) for level in levels if level != wanted]
    table = table[table.level == wanted]
    choice = f" (the setting area_level chooses another: {', '.join(others)})" if others else ""
    return table, [f"{table.area_id.nunique():,} area(s) at level {wanted}{choice}"]


def _finest_complete(table: pd.DataFrame, levels: list[int]) -> int:
    """The finest level that holds nearly all the people of every survey and indicator, or else the fullest."""
    sums = table.people.groupby([table.indicator, table.survey_id, table.level]).sum().unstack(fill_value=0)
    least = sums.div(sums.max(axis="columns"), axis="index").min().clip(upper=_COMPLETE).fillna(0)
    return max(levels, key=lambda level: (least[level], level))


def _sites(table: pd.DataFrame, name: str, log: DataLog) -> pd.Series | None:
    """Areas go by their names, and by their identifiers too where two share one. The nation alone is `all`."""
    areas = table.drop_duplicates("area_id").set_index("area_id")
    if list(areas.index) == [""] or (name == "population" and len(areas) == 1):
        return None
    names = areas.area_name.where(areas.area_name != "", areas.index)
    sites = names.where(~names.map(plain).duplicated(keep=False), names + " (" + areas.index + ")")
    if len(areas) == 1 and areas.level.iloc[0] == 0:
        sites[:] = ALL_SITES
    known = log.population_areas if name == "population" else log.areas
    # A routine table may have no names, or lack one of two areas that share a name.
    earlier = {str(area["area_id"]): site for site, area in known.items() if name in _ROUTINE}
    sites.update(pd.Series(earlier, dtype=object))
    for area, site in sites.drop(list(earlier), errors="ignore").items():
        level = None if np.isnan(areas.level[area]) else int(areas.level[area])
        known[site] = {"area_id": str(area), "area_name": names[area], "area_level": level}
    return table.area_id.map(sites)
