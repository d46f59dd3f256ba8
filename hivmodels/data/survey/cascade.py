"""The cascade of diagnosis, ART and viral suppression, with each step within the one before it in every row."""

import numpy as np
import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.cells.dates import date_label
from hivmodels.data.keys import KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.survey.coverage import COVERAGE, SIZES
from hivmodels.data.survey.reader import Form, read_survey
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table, TableLike, as_tables
from hivmodels.errors import Fault, InputError

_NAME = COVERAGE.name
# Our choice: a step that is out of order by this share of a date's people with HIV, if they are this many, is not the
# step that its column says. A smaller difference than the last comes from rounding.
_OUT_OF_ORDER, _ENOUGH_PEOPLE, _ROUNDING = 0.05, 50, 1e-3
_MANY_UNKNOWN = 0.1


def read_cascade(source: TableLike, log: DataLog) -> pd.DataFrame:
    """A row for each place, date and group, with the columns in `SIZES` of the steps that any row has.

    `on_art` and `positive` are always there. Steps that share their keys are taken to be of the same people.
    """
    tables = as_tables(source)
    parts = [_from_people(table, log) for table in tables if table.phia]
    if published := [table for table in tables if not table.phia]:
        parts.append(read_table(published, COVERAGE, log))
    rows = pd.concat(parts, ignore_index=True)
    absent = [step for step in ("diagnosed", "suppressed") if step in rows and rows[step].isna().all()]
    rows = rows.drop(columns=[*absent, *map(SIZES.get, absent)])
    if "diagnosed" not in rows and "suppressed" not in rows:
        return rows
    rows = rows.groupby(KEYS, dropna=False, as_index=False).first()
    if "diagnosed" in rows:
        rows = _nested(rows, "diagnosed", rows.on_art / rows.positive, rows.positive, log)
    if "suppressed" in rows:
        share, size = rows.on_art / rows.positive, rows.positive
        if "diagnosed" in rows:
            share, size = share.fillna(rows.diagnosed / rows.diagnosed_among), size.fillna(rows.diagnosed_among)
        rows = _nested(rows, "suppressed", share, size, log)
    return rows


def _nested(rows: pd.DataFrame, step: str, bound: pd.Series, bound_size: pd.Series, log: DataLog) -> pd.DataFrame:
    """Diagnosis is at least its `bound`, and suppression at most. Two steps of a row take the smaller size."""
    sign, share = 1 if step == "diagnosed" else -1, rows[step] / rows[SIZES[step]]
    size = rows[SIZES[step]].clip(upper=bound_size)
    between, dates = sign * (share - bound) * size, rows.year.fillna(0)
    people = size.where(between.notna()).groupby(dates).transform("sum")
    is_wrong = (between.groupby(dates).transform("sum") < -_OUT_OF_ORDER * people) & (people >= _ENOUGH_PEOPLE)
    if is_wrong.any():
        _question_order(step, rows.year[is_wrong].iloc[0], log)
        size, between = size.mask(is_wrong), between.mask(is_wrong)
    if beyond := int((between < -_ROUNDING * size).sum()):
        found = "more people are on ART than diagnosed" if sign > 0 else "more people are suppressed than on ART"
        cause = (
            " The table seems to count people who are suppressed without ART, so suppressed_among_treated is too high "
            "and its interval too narrow. Quote suppressed_share."
        )
        log.warn(
            f"{_NAME}: in {beyond:,} row(s), {found}. Each step must lie within the one before, so the excess is moved "
            f"to other rows of the same area, or else of the same date, which keeps the total.{cause * (sign < 0)}"
        )
    between = _balanced(_balanced(between, [rows.site, dates]), [dates]).clip(lower=0)
    count = (bound * size + sign * between).fillna(share * size).clip(lower=0, upper=size)
    return rows.assign(**{step: count, SIZES[step]: size})


def _question_order(step: str, year: float, log: DataLog) -> None:
    when = "" if np.isnan(year) else f" in {date_label(year)}"
    if step == "diagnosed":
        message = (
            f"has more people on ART than diagnosed{when}. Each share is of all people with HIV. Name the 95-95-95 "
            "ratios treated_among_diagnosed and suppressed_among_treated."
        )
        raise InputError(Fault(message, _NAME))
    log.warn(
        f"{_NAME}: far more people are suppressed than on ART or diagnosed{when}, so those figures for suppression are "
        "left out. suppressed_share is of all people with HIV; name a share of the treated suppressed_among_treated."
    )


def _balanced(amounts: pd.Series, by: list[pd.Series]) -> pd.Series:
    """Negative amounts cancel positive ones in their group. Cutting them off at zero would bias small rows."""
    above, below = ((sign * amounts).clip(lower=0).groupby(by).transform("sum") for sign in (1, -1))
    return amounts * (1 - (np.minimum(above, below) / above.where(amounts > 0, below)).fillna(0))


class _People(Form):
    """Diagnosis is asked of the untreated and suppression of the treated, so that each has its own design effect."""

    columns = (*Form.columns, *SIZES)

    def outcomes(self, sheet: Sheet, keys: pd.DataFrame, log: DataLog) -> dict[str, pd.DataFrame]:
        hiv = self.hiv_results(sheet)
        if not sheet.has("on_art"):
            message = 'has no variable tri90art. Name the one for ART, as in columns = { on_art = "its name" }.'
            sheet.faults.add(message, sheet.source)
            return {}
        with_hiv = sheet.among(hiv == 1)
        steps = {step: with_hiv.parse(step, values.yes_no).astype(float) for step in SIZES if sheet.has(step)}
        treated = steps["on_art"]
        if "diagnosed" in steps:
            # The undiagnosed are often not asked about ART.
            treated = steps["on_art"] = treated.mask(treated.isna() & (steps["diagnosed"] == 0), 0.0)
        log.left_out(sheet.name, int(treated.isna().sum()), "HIV positive, but not known to be on or off ART")
        if treated.isna().mean() > _MANY_UNKNOWN:
            log.warn(
                f"{sheet.name}: {treated.isna().mean():.0%} of the people with HIV are not known to be on or off ART, "
                "and are left out. If they were not asked because they are untreated, coverage is too high: `recode` "
                "their answer to no."
            )
        among = {"on_art": treated.notna(), "diagnosed": treated == 0, "suppressed": treated == 1}
        results = {"hiv": hiv} | {step: found[among[step]] for step, found in steps.items()}
        return {outcome: pd.DataFrame({"events": events, "trials": 1.0}) for outcome, events in results.items()}


def _from_people(table: Table, log: DataLog) -> pd.DataFrame:
    cells = read_survey(table, log, _NAME, dates_by_site=True, keeps_total=True, form=_People()).cells()
    by_step = {
        step: own.groupby(KEYS, dropna=False)[["events", "trials"]].sum() for step, own in cells.groupby("outcome")
    }
    if "on_art" not in by_step:
        raise InputError(Fault("has nobody with HIV who is known to be on or off ART.", table.label(_NAME)))
    rows = by_step["on_art"].set_axis(["on_art", "positive"], axis="columns")
    treated = rows.on_art / rows.positive
    for step, start, group in (("diagnosed", treated, 1 - treated), ("suppressed", 0, treated)):
        if step in by_step:
            own = by_step[step].reindex(rows.index)
            # As of all people with HIV: the size that leaves this many in the group that was asked.
            size = (own.trials / group).where(group > 0, rows.positive)
            rows[step] = size * (start + (group * own.events / own.trials).where(group > 0, 0))
            rows[SIZES[step]] = size
    return rows.reset_index()
