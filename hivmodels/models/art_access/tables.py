"""Reads the `art`, `coverage` and `initial` tables, and splits them into what drives the model and what it fits."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hivmodels.data import limits
from hivmodels.data.cells import values
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, KEYS, group_label
from hivmodels.data.log import DataLog
from hivmodels.data.survey import Dating, read_survey
from hivmodels.data.tables.key_columns import KEY_COLUMNS, read_keys
from hivmodels.data.tables.precision import default_sizes, has_precision
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.art_access.options import ArtAccessOptions, threshold
from hivmodels.models.art_access.rates import state_name

GROUP = ["site", "sex"]
CELL = [*GROUP, "year"]
# The names of the opening stocks, beside the CD4 states.
ON_ART, UNMET_NEED = "on_art", "unmet_need"

_COUNTS = ("becoming_eligible", "new_infections", "starting_art", ON_ART, "on_art_end", UNMET_NEED)
ART = Schema("art", {**dict.fromkeys(_COUNTS, values.non_negative), "cd4_threshold": threshold}, mid_year=False)
INITIAL = Schema(
    "initial", {"state": state_name, "people": values.non_negative}, ("state", "people"), distinct_by=("state",)
)

# Each form of the coverage table: the column that marks it, whom it counts, and its columns under a survey's names.
_SURVEY_FORMS = (
    ("eligible", "art_coverage", {"positive": ON_ART, "tested": "eligible"}),
    ("positive", "treated_share", {"positive": ON_ART, "tested": "positive"}),
    ("art_coverage", "art_coverage", {"prevalence": "art_coverage"}),
    ("treated_share", "treated_share", {"prevalence": "treated_share"}),
)
_SURVEY_OWN = (ON_ART, *(form[0] for form in _SURVEY_FORMS))
_SURVEY_SHARED = ("n_effective", "std_error", "ci_lower", "ci_upper", "weight", "cluster", "stratum", "survey_id")


def listed(years: ArrayLike) -> str:
    """Runs of years, as in "2004-2006, 2009"."""
    years = np.unique(np.asarray(years, int))
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def read_art(source: list[Table], log: DataLog) -> pd.DataFrame:
    """One row for each site, sex and year, with every column of the schema. Parts may hold different columns."""
    rows = read_table(source, ART, log).reindex(columns=[*KEYS, *ART.values])
    faults = Faults()
    if rows.year.isna().any() or (rows.year % 1 != 0).any():
        faults.add("needs a whole calendar year in every row.", "art", None, "year")
    if len(rows[["age_start", "age_end"]].dropna().drop_duplicates()) > 1:
        faults.add("has several age groups, but the model has no ages. Sum them, or keep one with `where`.", "art")
    for column, total in (("site", ALL_SITES), ("sex", BOTH_SEXES)):
        if (rows[column] == total).nunique() > 1:
            message = f"mixes totals ({total!r}) with their parts. Keep one or the other with `where`."
            faults.add(message, "art", None, column)
    faults.raise_any()
    return rows.astype({"year": int}).groupby(CELL)[list(ART.values)].first().astype(float).reset_index()


def read_coverage(source: list[Table], by_sex: bool, log: DataLog) -> pd.DataFrame:
    """Effective counts over all ages, with the `indicator` that each row measures."""
    forms, parts = [_as_survey(table, log) for table in source], []
    for indicator in sorted({indicator for indicator, _ in forms}):
        tables = [table for own, table in forms if own == indicator]
        survey = read_survey(tables, log, "coverage", dating=Dating(is_series=True), keeps_total=True)
        sexes = survey.sums.groupby(["site", "year"], dropna=False).sex.agg(frozenset)
        if not by_sex and (alone := [min(own) for own in sexes if own in ({"female"}, {"male"})]):
            message = (
                f"has a survey with {alone[0]} rows alone, but the art table is for both sexes together. Give that "
                'table by sex; or, if this sex may stand for both, add constants = { sex = "both" }.'
            )
            raise InputError(Fault(message, "coverage", None, "sex"))
        totals = survey.totals([*(CELL if by_sex else ["site", "year"]), "survey_id"]).assign(indicator=indicator)
        parts.append(totals.reindex(columns=[*KEYS, "survey_id", "indicator", "events", "trials"]))
    rows = pd.concat(parts).sort_values([*CELL, "indicator"], ignore_index=True)
    if rows.year.isna().any():
        raise InputError(Fault("needs a year. Add the column, or constants = { year = ... }.", "coverage"))
    return rows


def _as_survey(table: Table, log: DataLog) -> tuple[str, Table]:
    """The table under the names of a prevalence survey, whose reader knows designs and summaries."""
    sheet = Sheet(table, "coverage", [*KEY_COLUMNS, *_SURVEY_OWN, *_SURVEY_SHARED])
    if sheet.has("hiv"):
        raise InputError(Fault("takes counts or summaries, not people. Tabulate it first.", sheet.source))
    forms = [form for form in _SURVEY_FORMS if sheet.has(form[0])]
    if not forms:
        message = (
            "needs on_art with `eligible` or with `positive` (counts), or `art_coverage` or `treated_share` "
            f"(summaries); it has: {', '.join(sheet.headers)}."
        )
        raise InputError(Fault(message, sheet.source))
    _, indicator, names = forms[0]
    sheet.require(*names.values())
    sheet.faults.raise_any()
    whom = "those eligible for ART" if indicator == "art_coverage" else "everyone with HIV"
    other = ' If it is of everyone with HIV, as UNAIDS reports it, add columns = { treated_share = "art_coverage" }.'
    log.note(f"coverage: is read as the share of {whom} who are treated.{other * (forms[0][0] == 'art_coverage')}")
    if "prevalence" in names and not has_precision(sheet):
        sheet.keep_selected_rows(DataLog())
        keys, sheet.log = read_keys(sheet, DataLog()), log
        sheet.faults.raise_any()
        size = default_sizes(sheet, keys, names["prevalence"]).min()
        table = table.replace(constants=table.constants | {"n_effective": size})

    def renamed(setting: dict[str, Any]) -> dict[str, Any]:
        kept = {column: value for column, value in setting.items() if column not in _SURVEY_OWN}
        return kept | {theirs: setting[ours] for theirs, ours in names.items() if ours in setting}

    headers = {ours: ours for ours in names.values() if ours not in table.constants} | table.columns
    changes: dict[str, Any] = {"columns": headers, "recode": table.recode, "constants": table.constants}
    units = {key: getattr(table, key) for key in ("percent", "in_thousands")}
    units = {key: list(renamed(dict.fromkeys(own))) if isinstance(own, list) else own for key, own in units.items()}
    return indicator, table.replace(**units, **{key: renamed(setting) for key, setting in changes.items()})


def split_art(
    art: pd.DataFrame, coverage: pd.DataFrame | None, inflow: str, options: ArtAccessOptions, log: DataLog
) -> dict[str, pd.DataFrame]:
    """`art` (the inflow of every group and year), the reports `starting_art` and `on_art`, and `initial` stocks.

    A report of zero is taken as exact, so it is no observation: it only marks years as not `treating`.
    """
    starts = _reports(art, "starting_art")
    stocks = _reports(art.assign(year=art.year + (options.on_art_at == "end")), ON_ART)
    at_the_end = _reports(art.assign(year=art.year + 1), "on_art_end")
    if len(stocks):
        other = "start" if options.on_art_at == "end" else "end"
        log.note(f'art: on_art is read at the {options.on_art_at} of its year; on_art_at = "{other}" changes that.')
    if len(at_the_end):
        stocks = pd.concat([stocks, at_the_end], ignore_index=True)
        log.left_out("art", int(stocks.duplicated(CELL).sum()), "on_art_end, where on_art gives the same day")
        stocks = stocks.drop_duplicates(CELL)
    surveys = starts[:0] if coverage is None else coverage
    years = _years(art, inflow, starts, stocks, surveys, log)
    limits.check_grid("art", sites=art.site.nunique(), sexes=art.sex.nunique(), years=len(years))
    grid = pd.MultiIndex.from_product([sorted(set(art.site)), sorted(set(art.sex)), years], names=CELL)
    # A threshold set before the first year still holds in it.
    art = art.assign(cd4_threshold=art.sort_values("year").groupby(GROUP).cd4_threshold.ffill())
    cells = art.set_index(CELL).reindex(grid).reset_index()
    faults, treating = Faults(), []
    for (site, sex), rows in cells.groupby(GROUP):
        where = group_label(site, sex)
        if rows[inflow].isna().any():
            message = f"has no value for {listed(rows.year[rows[inflow].isna()])}{where}."
            faults.add(f"{message} Every site and sex needs one for every year; write 0 for none.", "art", None, inflow)
        own = [table[(table.site == site) & (table.sex == sex)] for table in (starts, stocks)]
        surveyed = surveys[surveys.site.isin([site, ALL_SITES]) & surveys.sex.isin([sex, BOTH_SEXES])]
        if len(starts) + len(stocks) + len(surveys) and not len(own[0]) + len(own[1]) + len(surveyed):
            faults.add(f"says nothing of ART{where}. Give starting_art or on_art, 0 if none.", "art")
        with faults.collect():
            treating.append(_treating(years, own[0], own[1], surveyed, options.first_art_year, where, log))
    later = art[art[UNMET_NEED].notna() & (art.year != years[0])]
    if len(later):
        faults.add(f"is only an opening stock, so leave it blank except in {years[0]}.", "art", None, UNMET_NEED)
    faults.raise_any()
    cells = cells.assign(inflow=cells[inflow], treating=np.concatenate(treating).astype(int))
    opening = [stocks[stocks.year == years[0]].assign(state=ON_ART), _reports(art, UNMET_NEED).assign(state=UNMET_NEED)]
    initial = pd.concat(opening).query("events > 0").rename(columns={"events": "people"})
    tables = {
        "starting_art": starts[starts.events > 0],
        ON_ART: stocks[(stocks.events > 0) & (stocks.year > years[0])],
        "initial": initial[[*GROUP, "state", "people"]],
    }
    kept = {name: table.reset_index(drop=True) for name, table in tables.items() if len(table)}
    return {"art": cells[[*CELL, "inflow", "from_fit", "treating", "cd4_threshold"]], **kept}


def opening_stocks(initial: pd.DataFrame, first_year: int, log: DataLog) -> pd.DataFrame:
    if initial.year.isna().any():
        log.note(f"initial: these people are placed at the start of {first_year}.")
    if others := sorted(set(initial.year.dropna() // 1) - {first_year}):
        message = f"has rows for {listed(others)}, but the model opens in {first_year}. Give that year's people alone."
        raise InputError(Fault(message, "initial", None, "year"))
    return initial[[*GROUP, "state", "people"]]


def _reports(art: pd.DataFrame, column: str) -> pd.DataFrame:
    return art.assign(events=art[column]).dropna(subset="events").reindex(columns=[*KEYS, "events"])


def _last_year_seen(starts: pd.DataFrame, stocks: pd.DataFrame, surveys: pd.DataFrame) -> float:
    return np.max([-np.inf, *starts.year, *(stocks.year - 1), *(np.ceil(surveys.year) - 1)])


def _years(
    art: pd.DataFrame, inflow: str, starts: pd.DataFrame, stocks: pd.DataFrame, surveys: pd.DataFrame, log: DataLog
) -> np.ndarray:
    """From the first inflow to the last year in which anything is known of ART."""
    given = art.year[art[inflow].notna()]
    first, last = int(np.min([given.min(), *starts.year, *stocks.year])), given.max()
    if not surveys.year.between(first, last + 1, inclusive="right").all():
        message = f"has a survey outside the years of the art table, {first}-{last}. Leave it out with `where`."
        raise InputError(Fault(message, "coverage", None, "year"))
    if not any(table.events.any() for table in (starts, stocks, surveys)):
        log.warn("No table says that anyone is on ART, so nobody is treated. Are the columns starting_art and on_art?")
        return np.arange(first, last + 1)
    seen = _last_year_seen(starts, stocks, surveys)
    if seen < first:
        raise InputError(Fault(f"says nothing of ART after the start of {first}. Add starting_art or on_art.", "art"))
    if seen < last:
        log.note(f"art: {listed(np.arange(seen + 1, last + 1))} left out: nothing says how many started ART then.")
    return np.arange(first, int(seen) + 1)


def _treating(
    years: np.ndarray,
    starts: pd.DataFrame,
    stocks: pd.DataFrame,
    surveys: pd.DataFrame,
    first_art_year: int | None,
    where: str,
    log: DataLog,
) -> np.ndarray:
    """The years in which one group's people may start ART."""
    some_start, some_on_art = starts.year[starts.events > 0], stocks.year[stocks.events > 0]
    nobody_yet = np.max([years[0], *stocks.year[stocks.events == 0]])
    earlier = [*some_start, *some_on_art]
    if earlier and min(earlier) < nobody_yet:
        message = (
            f"is 0 at the start of {nobody_yet}{where}, after people were treated. Leave an unknown number "
            "blank, and check the option on_art_at."
        )
        raise InputError(Fault(message, "art", None, ON_ART))
    counted = [*some_on_art, *surveys.year[surveys.events > 0]]
    evidence = [*some_start, *(np.ceil(counted) - 1)]
    if not evidence:
        return np.zeros(len(years), bool)
    possible = (years >= nobody_yet) & ~np.isin(years, starts.year[starts.events == 0])
    treating = possible & (years >= min(*evidence, first_art_year or np.inf))
    if counted and min(counted) > years[0] and not treating[years < min(counted)].any():
        message = (
            f"people are on ART by {min(counted):g}{where}, but the table says that nobody had started. "
            'If on_art is counted at the end of its year, set on_art_at = "end".'
        )
        raise InputError(Fault(message, "art"))
    if treating.any():
        first, last = years[treating][[0, -1]]
        if first_art_year is None and first not in set(some_start) and possible[years == first - 1].any():
            log.warn(f"ART is taken to begin in {first}{where}. If it began earlier, set the option first_art_year.")
        if (seen := _last_year_seen(starts, stocks, surveys)) < last:
            log.warn(f"Nothing is known of ART after {seen:.0f}{where}, so later starts come from the prior alone.")
    return treating
