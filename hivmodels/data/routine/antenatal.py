"""HIV among pregnant women: antenatal surveys, sentinel clinics and routine testing."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.cells.spelling import is_total, plain
from hivmodels.data.keys import KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.routine.reports import (
    QUARTER_COLUMNS,
    by_quarter,
    named,
    without_repeats,
    without_years_beside_quarters,
)
from hivmodels.data.survey.design import Survey
from hivmodels.data.survey.identity import Dating
from hivmodels.data.survey.reader import Form, read_survey
from hivmodels.data.tables.precision import has_precision, question_size
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import TableLike

SURVEY, ROUTINE = "survey", "routine"
_CHILDBEARING = 15.0, 50.0
# Only a programme's register has these.
_REGISTER = ("known_positive", "known_negative", "already_on_art", "clients")
_SERIES = {
    **dict.fromkeys(("survey", "sentinel", "surveillance", "sentinel surveillance", "ss", "anc-ss"), SURVEY),
    **dict.fromkeys(("routine", "routine testing", "programme", "program", "census", "rt", "anc-rt"), ROUTINE),
}
# Prevalence was overstated by 15% where 72% of women had a known status (Maheu-Giroux et al. 2019,
# doi:10.1097/QAD.0000000000002356). The limit is our choice.
_COMPLETE = 0.9
# Fewer rows than this may all have more new than known positives by chance.
_ENOUGH_ROWS = 4
# A count that should be above this is not zero by chance.
_MANY_WOMEN = 20
# Our choice: from this year, some of any hundred pregnant women with HIV are on ART.
_ART_IS_COMMON = 2011


class AntenatalSurvey(Survey):
    """A `Survey` whose cells are those of HIV status, with the number `already_on_art` among the `events`."""

    def cells(self) -> pd.DataFrame:
        cells, keys = super().cells(), [*KEYS, "survey_id", "scale", *self.labels]
        treated = cells[cells.outcome == "on_art"]
        shares = treated[keys].assign(share=treated.events / treated.trials)
        rows = cells[cells.outcome == "hiv"].merge(shares, "left", on=keys)
        share = rows.pop("share")
        # A cell with no positives has no share, but none of its women is on ART.
        share = share.mask((rows.events == 0) & share.notna().groupby(rows.series).transform("any"), 0)
        return rows.assign(already_on_art=(share * rows.events).round(9).clip(upper=rows.events))


def read_antenatal(table: TableLike, log: DataLog) -> AntenatalSurvey:
    """A `Survey`, so that ages can be dropped from its `sums` before design effects are worked out.

    Its `cells()` have a survey's columns, with the outcome "hiv" alone. `events` include the known positives, and
    `trials` are all women of known status. They also have `clinic` ("" for a whole area), `series` (`SURVEY` or
    `ROUTINE`) and `already_on_art` (at most `events`, and NaN if not given).
    """
    survey = read_survey(table, log, "anc", dates_by_site=True, keeps_total=True, form=_AntenatalForm())
    routine = survey.sums[survey.sums.series == ROUTINE]
    if ((routine.clinic == "").groupby([routine.site, routine.year]).nunique() > 1).any():
        log.note(
            "anc: some routine totals stand beside clinics whose women they include. Both are used. To keep only the "
            'totals, add where = { clinic = "" }.'
        )
    return AntenatalSurvey(**vars(survey))


class _AntenatalForm(Form):
    columns = (*Form.columns, *_REGISTER, *QUARTER_COLUMNS, "clinic", "series", "n")
    labels = ("series", "clinic")

    def keys(self, sheet: Sheet, log: DataLog) -> pd.DataFrame:
        keys = super().keys(sheet, log)
        if len(keys) and keys.age_start.isna().all():
            log.note(f"{sheet.name}: rows with no ages are taken to be women aged 15-49.")
            keys = keys.assign(age_start=_CHILDBEARING[0], age_end=_CHILDBEARING[1])
        clinics = sheet.parse("clinic", values.label).fillna("") if sheet.has("clinic") else ""
        keys = keys.assign(year=by_quarter(sheet, keys.year), series=_series(sheet, log), clinic=clinics)
        return _without_totals_of_clinics(keys, sheet, log)

    def hiv_results(self, sheet: Sheet) -> pd.Series:
        results = super().hiv_results(sheet)
        if sheet.has("known_positive"):
            is_known = sheet.parse("known_positive", values.yes_no) == 1
            sheet.refuse(is_known & (results == 0), "known_positive", "is yes, but the HIV result is negative.")
            results = results.mask(is_known, 1.0)
        if sheet.has("known_negative"):
            results = results.mask(results.isna() & (sheet.parse("known_negative", values.yes_no) == 1), 0.0)
        return results

    def outcomes(self, sheet: Sheet, keys: pd.DataFrame, log: DataLog) -> dict[str, pd.DataFrame]:
        size = next(filter(sheet.has, ("tested", "n")), None)
        is_summary = sheet.has("prevalence") and not (sheet.has("hiv") or sheet.has("positive"))
        if is_summary and size and not has_precision(sheet):
            status = _of_sample_size(sheet, size, keys.index, log)
        elif (status := super().outcomes(sheet, keys, log).get("hiv")) is None:
            return {}
        if is_summary:
            _note_unused(sheet, log)
        elif not sheet.has("hiv"):
            status = _with_known_status(status.loc[keys.index], keys, sheet, log)
        if sheet.has("clients") and not sheet.has("hiv") and (not is_summary or not has_precision(sheet)):
            _warn_of_incomplete_testing(keys.assign(known=status.trials), sheet, log)
        if not sheet.has("already_on_art") or is_summary:
            return {"hiv": status}
        return {"hiv": status, "on_art": _already_on_art(status.loc[keys.index], keys, sheet, log)}

    def distinct(self, rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
        reports = rows[(rows.outcome == "hiv") & (rows.series == ROUTINE)]
        kept = without_repeats(reports, list(reports.columns), sheet)
        kept = without_years_beside_quarters(reports.loc[kept], self.distinct_by(reports), sheet)
        return super().distinct(rows.drop(reports.index.difference(kept)), sheet)

    def dating(self, rows: pd.DataFrame, usual: Dating) -> Dating:
        return replace(usual, is_series=bool(((rows.series == ROUTINE) | (rows.clinic != "")).any()))


def _series(sheet: Sheet, log: DataLog) -> pd.Series | str:
    if sheet.has("series"):
        cells = sheet.as_written("series")
        series = cells.map(_series_named)
        message = f'must be "{SURVEY}" or "{ROUTINE}". Say which with `recode`, or add columns = {{ series = "" }}.'
        sheet.refuse(series.isna(), "series", message)
        return series.fillna(SURVEY)
    is_routine = sheet.has("positive") and not sheet.has("hiv") and any(map(sheet.has, _REGISTER))
    kind, other = ("routine testing", SURVEY) if is_routine else ("a survey or sentinel surveillance", ROUTINE)
    log.note(
        f'{sheet.name}: by its columns, {sheet.source} is {kind}. If not, add constants = {{ series = "{other}" }}.'
    )
    return ROUTINE if is_routine else SURVEY


def _series_named(cell: Any) -> str | None:
    return _SERIES.get(plain(cell)) if isinstance(cell, str) else None


def _without_totals_of_clinics(keys: pd.DataFrame, sheet: Sheet, log: DataLog) -> pd.DataFrame:
    is_sum = keys.clinic.isin([clinic for clinic in keys.clinic.unique() if is_total(clinic)])
    has_parts = (~is_sum & (keys.clinic != "")).groupby([keys.site, keys.year, keys.series], dropna=False)
    is_repeat = is_sum & has_parts.transform("any")
    log.left_out(sheet.name, int(is_repeat.sum()), "a total of the clinics, beside them")
    return keys.assign(clinic=keys.clinic.mask(is_sum, ""))[~is_repeat]


def _of_sample_size(sheet: Sheet, column: str, kept: pd.Index, log: DataLog) -> pd.DataFrame:
    share, size = sheet.parse("prevalence", values.proportion), sheet.parse(column, values.non_negative)
    question_size(sheet, size, column, is_count=True)
    log.note(f"{sheet.name}: {column} is read as the number of women whose prevalence is given.")
    log.left_out(sheet.name, int((share.isna() | ~(size > 0))[kept].sum()), "no prevalence, or nobody tested")
    return pd.DataFrame({"events": share * size, "trials": size})


def _note_unused(sheet: Sheet, log: DataLog) -> None:
    if unused := list(filter(sheet.has, _REGISTER[:3])):
        log.warn(
            f"{sheet.name}: {', '.join(unused)} cannot be used beside `prevalence`, which is taken to include the "
            "known positives. If it does not, give the counts `positive` and `tested`."
        )


def _counted(sheet: Sheet, column: str, index: pd.Index) -> pd.Series:
    return (
        sheet.parse(column, values.non_negative)[index].astype(float) if sheet.has(column) else pd.Series(np.nan, index)
    )


def _with_known_status(tests: pd.DataFrame, keys: pd.DataFrame, sheet: Sheet, log: DataLog) -> pd.DataFrame:
    """Women who knew their status are not among those tested."""
    positive, negative = (_counted(sheet, column, keys.index) for column in ("known_positive", "known_negative"))
    # Where nobody was tested, as when kits run out, the known positives alone would give a prevalence of 100%.
    tests = tests.where(tests.trials > 0)
    has_tests = tests.notna().all(axis="columns")
    if negative.notna().any() and (blank := int((negative.isna() & has_tests).sum())):
        log.note(f"{sheet.name}: known_negative is blank in {blank:,} row(s), and is read as 0 there.")
    if positive.isna().all():
        if (keys.series == ROUTINE).any() and sheet.table.columns.get("known_positive") != "":
            log.warn(
                f"{sheet.name}: it has no known_positive, so `positive` and `tested` are taken to include the women "
                "who already knew that they had HIV. If they are only new tests, prevalence is understated "
                'severalfold: add that column. If they do include them, columns = { known_positive = "" } says so.'
            )
        positive = positive.fillna(0)
    else:
        _question_known_positives(keys.assign(known=positive, new=tests.events)[has_tests], sheet, log)
    status = {"events": tests.events + positive, "trials": tests.trials + positive + negative.fillna(0)}
    return pd.DataFrame(status)


def _question_known_positives(rows: pd.DataFrame, sheet: Sheet, log: DataLog) -> None:
    log.note(f"{sheet.name}: prevalence is positive + known_positive, out of tested + known_positive + known_negative.")
    if (is_blank := rows.known.isna()).any():
        log.warn(
            f"{sheet.name}: {is_blank.sum():,} row(s) have no known_positive and are left out, since new tests alone "
            f"understate prevalence: {named(rows[is_blank])}. Write 0 where `positive` counts every woman with HIV."
        )
    rows = rows[~is_blank]
    if len(rows) >= _ENOUGH_ROWS and (rows.known <= rows.new).all() and rows.known.sum() > rows.new.sum() / 2:
        log.warn(
            f"{sheet.name}: known_positive is most of `positive` and never more, as if it were a part of it. It is "
            'added to it. If `positive` and `tested` include those women, add columns = { known_positive = "" }.'
        )
    # A zero stands for a blank, if the other rows of its year would give it many known positives, or have none either.
    year = rows.groupby(rows.year // 1, dropna=False)[["known", "new"]].transform("sum")
    has_none = (year.known == 0) & (year.new > _MANY_WOMEN * (rows.known.sum() > 0))
    if (is_absent := (rows.known == 0) & ((year.known / year.new * rows.new > _MANY_WOMEN) | has_none)).any():
        log.warn(
            f"{sheet.name}: known_positive is 0 beside many new positives: {named(rows[is_absent])}. If those women "
            "were not recorded, prevalence is understated severalfold. Leave such rows out with `exclude`."
        )


def _warn_of_incomplete_testing(rows: pd.DataFrame, sheet: Sheet, log: DataLog) -> None:
    share = rows.known / _counted(sheet, "clients", rows.index)
    if len(low := share[(share > 0) & (share < _COMPLETE)].sort_values()):
        log.warn(
            f"{sheet.name}: in {len(low):,} row(s), under {_COMPLETE:.0%} of the clients have a known HIV status: "
            f"{named(rows.loc[low.index], [f'{own:.0%}' for own in low])}. Incomplete testing overstates prevalence, "
            "so more complete testing can pass for a decline. Consider leaving those dates out with `where`."
        )


def _already_on_art(status: pd.DataFrame, keys: pd.DataFrame, sheet: Sheet, log: DataLog) -> pd.DataFrame:
    if sheet.has("hiv"):
        return pd.DataFrame({"events": sheet.parse("already_on_art", values.yes_no), "trials": 1.0}).loc[
            status.index[status.events == 1]
        ]
    treated, positive = _counted(sheet, "already_on_art", keys.index), status.events.where(status.trials.notna())
    if (is_over := treated > positive).any():
        log.note(
            f"{sheet.name}: in {is_over.sum():,} row(s), already_on_art exceeds all the women with HIV, and is "
            f"capped there: {named(keys[is_over])}."
        )
    if treated[positive.notna()].sum() > positive[treated.notna()].sum():
        log.warn(
            f"{sheet.name}: more women are already on ART than have HIV, so the table seems to leave out the known "
            "positives, which understates prevalence severalfold. Give them as known_positive."
        )
    if (is_absent := (treated == 0) & (positive > 5 * _MANY_WOMEN) & (keys.year >= _ART_IS_COMMON)).any():
        log.warn(
            f"{sheet.name}: already_on_art is 0 among many women with HIV: {named(keys[is_absent])}. It lowers ART "
            "coverage, and so raises incidence. If it was not recorded, leave those cells blank."
        )
    return pd.DataFrame({"events": treated.clip(upper=positive), "trials": positive})
