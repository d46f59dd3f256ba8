"""Reads a calibration panel: one row for each visit of a subject whose time of infection is known."""

import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.data.survey.rita import classify
from hivmodels.data.tables.reader import read_parts
from hivmodels.data.tables.rule import Rule
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, InputError

NAME = "panel"
_COLUMNS = ("subject", "days", "subtype", "treated", "recent")
_LONGEST_INFECTION_DAYS = 25_000


def read_visits(parts: list[Table], rule: Rule | None, log: DataLog) -> pd.DataFrame:
    """`subject`, `site` (the subtype), `days`, `treated` and `recent`, in an order that the file's does not affect."""
    rule = _one_rule(parts, rule)
    if rule:
        log.note(f"{NAME}: {rule.describe()}.")
    columns = [*_COLUMNS, *(rule.markers if rule else ())]
    visits = read_parts(parts, NAME, columns, log, lambda sheet: _read_sheet(sheet, rule, log))
    if (visits.site[visits.treated == 0] == ALL_SITES).nunique() > 1:
        message = f"some untreated visits have a subtype, and others none or {ALL_SITES!r}. Give each its own."
        raise InputError(Fault(message, NAME, None, "subtype"))
    return visits.sort_values(list(visits.columns), ignore_index=True)


def _one_rule(parts: list[Table], option: Rule | None) -> Rule | None:
    rules = {getattr(part, "rule", None) or option for part in parts} | ({option} if option else set())
    if len(rules) > 1:
        raise InputError(Fault("one rule must classify the whole panel. Give it once, as the option rule.", NAME))
    return rules.pop()


def _read_sheet(sheet: Sheet, rule: Rule | None, log: DataLog) -> pd.DataFrame:
    sheet.require("subject", "days")
    if rule is None and not sheet.has("recent"):
        sheet.faults.add('needs a column `recent`, or the option rule, as in rule = "lag <= 1.5".', sheet.source)
    sheet.faults.raise_any()
    group = next((column for column in ("subtype", "site") if sheet.has(column)), None)
    visits = pd.DataFrame(
        {
            "subject": sheet.parse("subject", values.label),
            "site": sheet.parse(group, values.label) if group else ALL_SITES,
            "days": sheet.parse("days", values.non_negative),
            "treated": sheet.parse("treated", values.yes_no) if sheet.has("treated") else 0.0,
            "recent": classify(rule, sheet) if rule else sheet.parse("recent", values.recency),
        }
    )
    sheet.refuse(visits.days > _LONGEST_INFECTION_DAYS, "days", "is too large for a number of days since infection.")
    # Treatment, not subtype, is what makes the treated look recent, and panels hold few of them.
    visits["site"] = visits.site.astype(object).mask(visits.treated == 1, ALL_SITES)
    for column, lacking in (
        ("subject", "subject"),
        ("days", "time since infection"),
        ("treated", "treatment status"),
        ("site", "subtype"),
    ):
        log.left_out(NAME, int(visits[column].isna().sum()), f"no {lacking}")
        visits = visits[visits[column].notna()]
    log.left_out(NAME, int(visits.recent.isna().sum()), "no recency result")
    if rule and rule.missing != "leave_out":
        _warn_of_blank_markers(sheet, rule, visits[visits.treated == 0], log)
    return visits.dropna()


def _warn_of_blank_markers(sheet: Sheet, rule: Rule, visits: pd.DataFrame, log: DataLog) -> None:
    """Whether such a visit is kept depends on its result, which biases the curve."""
    if open_results := int(classify(rule.replace(missing="deduce"), sheet).loc[visits.index].isna().sum()):
        incomplete = int(classify(rule.replace(missing="leave_out"), sheet).loc[visits.index].isna().sum())
        if incomplete > open_results or rule.missing == "not_recent":
            log.warn(
                f"{NAME}: {incomplete:,} untreated visits have a blank marker, which leaves the result of "
                f"{open_results:,} open. Using the others alone, or counting these as not recent, biases the MDRI. "
                'If markers are blank by chance, give the rule missing = "leave_out".'
            )
