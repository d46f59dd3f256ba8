"""Works out what a programme is told. The model's draws are gone through once for all of it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hivmodels.errors import Fault, InputError
from hivmodels.inference.estimates import rows_among
from hivmodels.inference.result import Result
from hivmodels.report import finding, tables
from hivmodels.report.briefing import Briefing, Exhibit
from hivmodels.report.options import ReportOptions, report_options
from hivmodels.results import progress, ranking
from hivmodels.results.progress import DrawsOf

_CASCADE = (
    "new_infections",
    "people_with_hiv",
    "people_diagnosed",
    "people_on_art",
    "people_suppressed",
    "people_untreated",
    "people_unsuppressed",
    "prevalence",
    "diagnosed_share",
    "treated_share",
    "art_coverage",
    "suppressed_share",
    "treated_among_diagnosed",
    "suppressed_among_treated",
)
_FOR_RANKING = ("indicator", "sex", "ages", "threshold")
_IN_WORDS = {
    "new_infections": "{} new infections",
    "people_with_hiv": "{} people with HIV",
    "people_untreated": "{} not on ART",
    "people_unsuppressed": "{} not virally suppressed",
}


def brief(result: Result, quoted: pd.Series, draws_of: DrawsOf, headline: Callable[[DrawsOf], str]) -> Briefing:
    """`quoted` is the row of the headline estimate, and `headline` words it with the draws of its trend."""
    options = report_options(result)
    people, group = _people(result, quoted, options), ranking.priority_rows(result, quoted, options)
    yearly = progress.yearly_rows(result, quoted, options)
    needed = [finding.trend_rows(result, quoted), *yearly.values(), *([] if group is None else [group])]
    known = _remembered(pd.concat(needed, ignore_index=True), draws_of)
    sentences = [finding.by_sex(result, quoted), _in_people(people, quoted)]
    return Briefing(
        headline(known),
        [text for text in sentences if text],
        _people_exhibit(people),
        progress.progress(result, quoted, yearly, options, known),
        None if group is None else ranking.areas(result, quoted, group, options, known),
        idle_options=[key for key in _FOR_RANKING if group is None and getattr(options, key) is not None],
    )


def _remembered(rows: pd.DataFrame, draws_of: DrawsOf) -> DrawsOf:
    draws = draws_of(rows) if len(rows) else np.empty((0, 0))
    return lambda some: draws[:, rows_among(some, rows)]


def _people(result: Result, quoted: pd.Series, options: ReportOptions) -> dict[str, pd.DataFrame]:
    """The rows of the cascade by sex, for the widest band of age; or nothing, if the fit counts no people."""
    rows = result.marked_estimates
    years = sorted(set(rows.year_start.dropna() // 1))
    if options.year and options.year not in years:
        there = f"Its estimates run from {years[0]:g} to {years[-1]:g}." if years else "Its estimates have no dates."
        raise InputError(Fault(f"the fit has no estimate for {options.year}. {there}", "options.report.year"))
    rows = rows[rows.indicator.isin(_CASCADE) & (rows.site == quoted.site)]
    rows = rows[(rows.year_start // 1 == (options.year or quoted.year_start // 1)) | rows.year_start.isna()]
    found = {name: tables.widest_band(tables.in_bands(rows, name)) for name in _CASCADE}
    found = {name: finding.indexed_by_sex(own) for name, own in found.items() if len(own)}
    return found if (rows.unit == "people").any() else {}


def _people_exhibit(people: dict[str, pd.DataFrame]) -> Exhibit | None:
    if not people:
        return None
    first = next(iter(people.values())).iloc[0]
    columns = {
        tables.words(name) + tables.describe_group(rows.iloc[0], ["age"], ", ") * _differs(rows, first): rows
        for name, rows in people.items()
    }
    return Exhibit("People", f"People{_who(first)}", columns, is_turned=True)


def _differs(rows: pd.DataFrame, first: pd.Series) -> bool:
    return not tables.same_ages(rows, first).all()


def _who(row: pd.Series) -> str:
    """By calendar year, since a count of events spans the year and a count of people may be of one date in it."""
    year = row.year_start // 1
    return tables.describe_group(pd.Series({**row, "year_start": year, "year_end": year + 1}), ["age", "year"], " ")


def _in_people(people: dict[str, pd.DataFrame], quoted: pd.Series) -> str:
    who = tables.SEX_LABELS[quoted.sex].capitalize()
    rows = {name: people[name].loc[who] for name in _IN_WORDS if name in people and who in people[name].index}
    if not rows:
        return ""
    first = next(iter(rows.values()))
    counts = [_IN_WORDS[name].format(_rounded(row)) for name, row in rows.items() if not _differs(people[name], first)]
    group = tables.SEX_LABELS[quoted.sex].replace("both sexes", "people")
    return f"Among {group}{_who(first)}, there are an estimated {tables.in_a_sentence(counts)}."


def _rounded(count: pd.Series) -> str:
    """To three figures, as a sentence would be spoken. The tables keep them all."""
    return "{:,.0f} ({:,.0f} to {:,.0f})".format(*(float(f"{count[key]:.3g}") for key in ("median", "lower", "upper")))
