"""Surveys given as people, counts or summaries, brought to one form: events out of trials, by outcome."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
import pandas as pd

from hivmodels.data import limits
from hivmodels.data.cells import values
from hivmodels.data.keys import ALL_SITES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.survey import plausibility
from hivmodels.data.survey.design import Survey
from hivmodels.data.survey.identity import Dating, with_surveys
from hivmodels.data.survey.names import with_usable_names
from hivmodels.data.survey.people import IDENTIFIERS, with_identifiers, without_repeated_people
from hivmodels.data.survey.repeats import is_about_copies, warn_of_joined_copies, without_copies
from hivmodels.data.survey.replicates import FileReplicates, read_replicates
from hivmodels.data.survey.rita import classify
from hivmodels.data.survey.strata import with_shared_strata
from hivmodels.data.survey.weights import with_scales
from hivmodels.data.tables.key_columns import read_keys
from hivmodels.data.tables.overlaps import (
    are_totals,
    check_distinct,
    check_parts_distinct,
    with_total_site,
    without_subtotals,
)
from hivmodels.data.tables.precision import PRECISION, effective_size, question_size
from hivmodels.data.tables.reader import read_parts
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.sums import sums_of_the_rest, warn_of_likely_total, warn_of_missing_sites
from hivmodels.data.tables.table import TableLike, as_tables
from hivmodels.errors import Faults, InputError

_SUMMARIES = {"hiv": ("prevalence", ""), "recent": ("recent_share", "recent_")}
_COLUMNS = (
    *("hiv", "recent", "weight", "cluster", "stratum", "survey_id", "survey", "positive", "tested", "recency_tested"),
    *("prevalence", "recent_share", *PRECISION, *(f"recent_{column}" for column in PRECISION)),
    *IDENTIFIERS,
)
_EXACT_AGE_STEP = 0.25
_DISTINCT_BY = ("outcome", "survey_id", "stratum", "cluster")


@dataclass(frozen=True)
class FurtherColumns:
    """Columns that one analysis reads beside a survey's own, such as covariates."""

    names: tuple[str, ...]
    # From a sheet to the columns that join its rows.
    read: Callable[[Sheet], pd.DataFrame]
    # Those of the joined columns that tell rows of counts apart.
    distinct_by: tuple[str, ...] = ()
    # Changes the rows of all the parts together, before they are summed.
    finish: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows
    # What the analysis allows a `rule` to depend on: see `rita.classify`.
    allows_for: Callable[[Sheet], list[str]] = lambda sheet: []


@dataclass(frozen=True)
class Records:
    """A survey's `rows`, each an outcome of a person or of a row of counts. They are never saved."""

    rows: pd.DataFrame
    # The replicate weights of each `part` that has them.
    replicated: dict[int, FileReplicates]


NO_FURTHER = FurtherColumns((), lambda sheet: pd.DataFrame(index=sheet.rows))


class Form:
    """How a sheet gives its outcomes. A subclass reads another kind of table, and `further` adds an analysis's own."""

    columns: tuple[str, ...] = _COLUMNS
    # Columns of text beyond the keys that tell rows apart, and stay in the cells.
    labels: tuple[str, ...] = ()

    def __init__(self, further: FurtherColumns = NO_FURTHER) -> None:
        self.further = further

    def distinct_by(self, rows: pd.DataFrame) -> tuple[str, ...]:
        return *_DISTINCT_BY, *self.labels, *filter(rows.__contains__, self.further.distinct_by)

    def keys(self, sheet: Sheet, log: DataLog) -> pd.DataFrame:
        """With the `labels`."""
        keys = read_keys(sheet, log, is_measured=True)
        plausibility.warn_of_unread_columns(sheet, keys, log)
        return keys

    def outcomes(self, sheet: Sheet, keys: pd.DataFrame, log: DataLog) -> dict[str, pd.DataFrame]:
        """The `events` and `trials` of each; none if the sheet lacks the columns."""
        if sheet.has("hiv"):
            outcomes = _people(sheet, self.hiv_results(sheet), keys.index, log, self.further.allows_for(sheet))
            plausibility.warn_of_frequencies(sheet, log)
            plausibility.warn_of_dhs_traps(sheet, log)
            plausibility.warn_of_age_codes(keys, sheet.name, log)
            return outcomes
        if sheet.has("positive"):
            return _counts(sheet, keys.index, log)
        if sheet.has("prevalence") or sheet.has("recent_share"):
            return _summaries(sheet, keys.index, log)
        sheet.faults.add(
            "needs a column `hiv` (people), `positive` with `tested` (counts) or `prevalence` (summaries); "
            f'it has: {sheet.listed_headers()}. Name yours, as in columns = {{ hiv = "its name" }}.',
            sheet.source,
        )
        return {}

    def hiv_results(self, sheet: Sheet) -> pd.Series:
        return sheet.parse("hiv", values.yes_no)

    def distinct(self, rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
        """The rows of counts or summaries, of which no two may hold the same people."""
        check_distinct(rows, sheet, self.distinct_by(rows))
        return rows

    def dating(self, rows: pd.DataFrame, usual: Dating) -> Dating:
        return usual


def read_survey(
    source: TableLike,
    log: DataLog,
    name: str = "survey",
    dates_by_site: bool = False,
    *,
    dating: Dating | None = None,
    keeps_total: bool = False,
    form: Form | None = None,
) -> Survey:
    """`keeps_total` is for a model in which a survey of all the sites together informs their average."""
    return _read(source, log, name, dating or Dating(by_site=dates_by_site), keeps_total, form or Form())[0]


def read_records(source: TableLike, log: DataLog, form: Form, name: str = "survey") -> Records:
    """For an analysis that needs more of each person than a survey's sums keep. It makes the same checks."""
    survey, records = _read(source, log, name, Dating(by_site=True), False, form)
    cell = ["outcome", *KEYS, "survey_id"]
    # The sums have lost any copy of a survey.
    return Records(records.rows.merge(survey.sums[cell].drop_duplicates(), on=cell), records.replicated)


def _read(
    source: TableLike, log: DataLog, name: str, dating: Dating, keeps_total: bool, form: Form
) -> tuple[Survey, Records]:
    parts = count()
    replicated: dict[int, FileReplicates] = {}

    def read(sheet: Sheet) -> pd.DataFrame:
        rows = _read_sheet(sheet, form, log).assign(part=(part := next(parts)))
        if sheet.has("hiv") and "outcome" in rows:
            rows = with_identifiers(rows, sheet, len(as_tables(source)) > 1)
        if not sheet.has("hiv"):
            if sheet.table.replicate_weights:
                sheet.faults.add("`replicate_weights` needs a row for each person, with a column `hiv`.", sheet.source)
        elif found := read_replicates(sheet, rows.weight[rows.outcome == "hiv"], log):
            replicated[part] = found
            return rows.assign(file_row=rows.index)
        return rows

    columns = (*form.columns, *form.further.names)
    rows = read_parts(source, name, columns, log, read, partial(_check_whole_survey, name, form, log))
    dating = form.dating(rows, dating)
    rows = _without_total(rows[(rows.trials > 0) & (rows.weight > 0)], name, log, keeps_total, dating.is_series)
    rows = _group_ages(rows.reset_index(drop=True), name, log)
    given_dates = rows.year
    rows, surveys = with_surveys(with_usable_names(rows, name, log), name, dating, log)
    warn_of_joined_copies(rows, given_dates, name, log)
    limits.check_grid(
        name,
        sites=rows.site.nunique(),
        sexes=rows.sex.nunique(),
        ages=rows.age_start.nunique(dropna=False),
        rounds=rows.groupby("site").year.nunique(dropna=False).max(),
    )
    _note_totals(rows, name, log)
    rows = form.further.finish(with_scales(with_shared_strata(rows, name, log), name, log))
    survey = Survey.from_rows(rows, surveys, name, log, replicated, form.labels)
    survey = without_copies(survey, {surveys[number] for number in rows.survey[rows.is_named].unique()}, name, log)
    if (
        name != "anc"
        and len(surveys) > 1
        and any(log.areas.get(site, {}).get("area_level") for site in survey.sums.site.unique())
    ):
        _warn_of_national_copies(source, name, log)
    return survey, Records(rows.assign(survey_id=np.array(surveys, object)[rows.survey]), replicated)


def _warn_of_national_copies(source: TableLike, name: str, log: DataLog) -> None:
    """A copy in a Naomi table may show only in its national rows, if its clusters were given to other districts."""
    national = DataLog()
    if not any(map(is_about_copies, log.warnings)):
        # A table with no national rows has nothing more to show.
        with suppress(InputError):
            read_survey([table.replace(area_level=0) for table in as_tables(source)], national, name)
    for warning in filter(is_about_copies, national.warnings):
        log.warn(f"{warning} This shows in the table's national rows.")


def _without_total(rows: pd.DataFrame, name: str, log: DataLog, keeps_total: bool, is_series: bool) -> pd.DataFrame:
    """A total that is left has no parts at its own date. It is never one more site."""
    sites = rows.site.unique()
    if ALL_SITES not in sites or len(sites) == 1 or (keeps_total and (len(sites) > 2 or is_series)):
        return rows
    is_total = rows.site == ALL_SITES
    years = ", ".join(f"{year:g}" for year in np.unique(rows.year[is_total].dropna() // 1))
    log.warn(
        f"{name}: the rows for all sites together{f' ({years})' * bool(years)} are set aside, since they are a total "
        "and not one more site. Fit them on their own; or, beside two or more sites that make up the whole, use Joint."
    )
    return rows[~is_total]


def _note_totals(rows: pd.DataFrame, name: str, log: DataLog) -> None:
    """Shows at a glance whether a code or a rule was read the wrong way round."""
    totals = rows[rows.is_person].groupby("outcome")[["events", "trials"]].sum()
    words = {"hiv": "positive", "recent": "recent", "on_art": "on ART"}
    counts = [
        f"{row.events:,.0f} of {row.trials:,.0f} {words[str(row.Index)]}"
        for row in totals.itertuples()
        if row.Index in words
    ]
    if counts:
        log.note(f"{name}: {', and '.join(counts)}, before any weighting.")


def _read_sheet(sheet: Sheet, form: Form, log: DataLog) -> pd.DataFrame:
    keys = form.keys(sheet, log)
    if sheet.table.rule and not sheet.has("hiv"):
        sheet.faults.add("`rule` needs a row for each person, with a column `hiv`.", sheet.source)
    if not (outcomes := form.outcomes(sheet, keys, log)):
        return keys.iloc[:0]
    # Someone with no result needs no weight.
    has_result = pd.concat([counts.notna().all(axis="columns") for counts in outcomes.values()], axis="columns")
    keys = _with_design(keys[has_result.any(axis="columns").reindex(keys.index)], sheet, log)
    if sheet.has("weight") and not (sheet.has("hiv") or sheet.has("positive")):
        log.warn(
            f"{sheet.name}: weight is read as the mean sampling weight of a row's people, so a row stands for its "
            "weight times its effective sample size. If it is the number of people itself, give it as a population "
            "table."
        )
    keys["is_person"], keys["is_summary"] = sheet.has("hiv"), not (sheet.has("hiv") or sheet.has("positive"))
    if form.further.names:
        keys = keys.join(form.further.read(sheet.among(pd.Series(True, keys.index))))
    rows = pd.concat(
        keys.join(counts.dropna(), how="inner").assign(outcome=outcome) for outcome, counts in outcomes.items()
    )
    return rows if sheet.has("hiv") else form.distinct(rows, sheet)


def _people(
    sheet: Sheet, hiv: pd.Series, kept: pd.Index, log: DataLog, allows_for: list[str]
) -> dict[str, pd.DataFrame]:
    log.left_out(sheet.name, int(hiv[kept].isna().sum()), "no HIV result")
    plausibility.warn_of_non_response(hiv[kept], sheet.name, log)
    outcomes = {"hiv": pd.DataFrame({"events": hiv, "trials": 1.0})}
    if (recent := _recency_results(sheet, hiv, log, allows_for)) is not None:
        outcomes["recent"] = pd.DataFrame({"events": recent[hiv == 1], "trials": 1.0})
        _note_untested(sheet, log, (recent.isna() & (hiv == 1))[kept].sum())
    return outcomes


def _recency_results(sheet: Sheet, hiv: pd.Series, log: DataLog, allows_for: list[str]) -> pd.Series | None:
    if rule := sheet.table.rule:
        unused = " The column `recent` is not used." if sheet.has("recent") else ""
        log.note(f"{sheet.name}: among positives, {rule.describe()}.{unused}")
        return classify(rule, sheet.among(hiv == 1), allows_for).reindex(hiv.index)
    if not sheet.has("recent"):
        return None
    recent = sheet.parse("recent", values.recency)
    sheet.refuse((recent == 1) & (hiv == 0), "recent", "is recent, but the HIV result is negative.")
    return recent


def _counts(sheet: Sheet, kept: pd.Index, log: DataLog) -> dict[str, pd.DataFrame]:
    if not sheet.has("tested"):
        sheet.require("tested")
        sheet.faults.raise_any()
    positive, tested = (sheet.parse(column, values.non_negative) for column in ("positive", "tested"))
    sheet.refuse(values.exceeds(positive, tested), "positive", "is greater than tested.")
    positive = positive.clip(upper=tested)
    question_size(sheet, tested, "tested", is_count=True)
    log.left_out(sheet.name, int((positive.isna() | ~(tested > 0))[kept].sum()), "no count, or nobody tested")
    outcomes = {"hiv": pd.DataFrame({"events": positive, "trials": tested})}
    if sheet.has("recent"):
        recent = sheet.parse("recent", values.non_negative)
        if sheet.has("recency_tested"):
            assayed = sheet.parse("recency_tested", values.non_negative)
            sheet.refuse(values.exceeds(assayed, positive), "recency_tested", "is greater than positive.")
            sheet.refuse(assayed.isna() & (recent > 0), "recency_tested", "is blank, but recent is not.")
        else:
            assayed = positive
            log.note(f"{sheet.name}: with no recency_tested column, every positive is taken to be tested.")
        sheet.refuse(values.exceeds(recent, assayed), "recent", "is greater than the number tested for recency.")
        recent = recent.clip(upper=assayed)
        outcomes["recent"] = pd.DataFrame({"events": recent, "trials": assayed})
        _note_untested(sheet, log, (positive - assayed.where(recent.notna()).fillna(0))[kept].sum())
    return outcomes


def _note_untested(sheet: Sheet, log: DataLog, positives: float) -> None:
    if positives > 0:
        log.note(
            f"{sheet.name}: {positives:,.0f} positives have no recency result. They count towards prevalence, "
            "and are taken to be as likely to be recent as those tested."
        )


def _summaries(sheet: Sheet, kept: pd.Index, log: DataLog) -> dict[str, pd.DataFrame]:
    outcomes = {}
    for outcome, (column, prefix) in _SUMMARIES.items():
        if sheet.has(column):
            share = sheet.parse(column, values.proportion)
            size = effective_size(sheet, share, column, prefix)
            outcomes[outcome] = pd.DataFrame({"events": share * size, "trials": size})
    # A table with a row for each indicator has both columns, and one of them in each row.
    blank = pd.concat({_SUMMARIES[name][0]: own.events[kept].isna() for name, own in outcomes.items()}, axis="columns")
    for column in () if (blank.sum(axis="columns") == 1).all() and len(outcomes) > 1 else blank:
        log.left_out(sheet.name, int(blank[column].sum()), f"no {column}")
    return outcomes


def _with_design(keys: pd.DataFrame, sheet: Sheet, log: DataLog) -> pd.DataFrame:
    keys = keys.assign(weight=1.0, stratum="", cluster="", survey_id="")
    sheet = sheet.among(pd.Series(True, keys.index))
    if sheet.has("survey_id"):
        keys["survey_id"] = sheet.parse("survey_id", values.label).fillna("")
    elif sheet.has("survey") and "survey_id" not in sheet.table.columns:
        keys["survey_id"] = sheet.parse("survey", values.label).fillna("")
        log.note(f"{sheet.name}: the column survey is read as survey_id.")
    for column, parser in (
        ("weight", values.non_negative),
        ("stratum", values.label),
        ("cluster", values.label),
    ):
        if sheet.has(column):
            keys[column] = sheet.parse(column, parser)
            if len(keys) and keys[column].isna().all() and sheet.is_blank(column, parser).all():
                message = f'is blank in every row. To do without it, add columns = {{ {column} = "" }}.'
                sheet.faults.add(message, sheet.source, None, sheet.table.columns.get(column, column))
            elif keys[column].isna().any():
                sheet.refuse(
                    sheet.is_blank(column, parser), column, "needs a value; or leave the row out with `exclude`."
                )
    log.left_out(sheet.name, int((keys.weight == 0).sum()), "weight of zero")
    return keys


def _group_ages(rows: pd.DataFrame, name: str, log: DataLog) -> pd.DataFrame:
    """Coarsens exact ages, which would otherwise make each person a cell of their own."""
    exact = rows.is_person & (rows.age_start == rows.age_end)
    nearest = (rows.age_start / _EXACT_AGE_STEP).round() * _EXACT_AGE_STEP
    if (exact & (nearest != rows.age_start)).any():
        rows = rows.assign(age_start=rows.age_start.mask(exact, nearest), age_end=rows.age_end.mask(exact, nearest))
        log.note(f"{name}: exact ages are grouped to the nearest quarter year.")
    return rows


def _check_whole_survey(
    name: str, form: Form, log: DataLog, rows: pd.DataFrame, faults: Faults, several_parts: bool
) -> pd.DataFrame:
    if not faults and not ((rows.outcome == "hiv") & (rows.trials > 0) & (rows.weight > 0)).any():
        faults.add("has no HIV results.", name)
    for column in ("year", "age_start"):
        if rows[column].isna().any() and rows[column].notna().any():
            key = column.removesuffix("_start")
            faults.add(f"some of its parts have no {key}. Add it with `constants` or `columns`.", name)
    rows = without_repeated_people(rows, name, log)
    rows = without_subtotals(with_total_site(rows, ["events", "trials"], name, log), ["events", "trials"], name, log)
    for stratum in sums_of_the_rest(rows[~rows.is_person], "stratum", ["events", "trials"]):
        rows = rows.assign(stratum=rows.stratum.replace(stratum, "total"))
        log.warn(
            f"{name}: the counts of stratum {stratum!r} equal those of all the others together, so it is read as their "
            "total."
        )
    is_total = are_totals(rows, form.distinct_by(rows), name, log, faults)
    if is_total.any():
        is_hiv = (rows.outcome == "hiv").to_numpy()
        warn_of_missing_sites(rows[is_hiv], is_total[is_hiv], "trials", name, log)
        rows = rows[~is_total]
    for key in ("site", "stratum"):
        warn_of_likely_total(rows, key, name, log)
    if several_parts:
        check_parts_distinct(rows[~rows.is_person], faults, form.distinct_by(rows))
        plausibility.warn_of_repeated_files(rows[rows.is_person], name, log)
    return rows
