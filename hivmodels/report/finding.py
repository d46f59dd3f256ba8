"""The answer in a sentence or two: who, where, when, how much, how sure, and whether it is falling."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.inference.estimates import key_columns
from hivmodels.inference.result import Result
from hivmodels.report.tables import (
    SEX_LABELS,
    chance_in_words,
    describe_group,
    display_unit,
    headline_rows,
    in_bands,
    term_label,
    with_interval,
    words,
)

# The latest estimate is compared with the one nearest to this many years before.
_LOOK_BACK = 5
_CONVINCING = 0.95
_TIME = ["year_start", "year_end"]
_CODE = re.compile(r"[A-Z0-9_]+")
DO_NOT_USE = "Do not use these estimates. The sampler failed its convergence diagnostics, so they may be wrong."


@dataclass(frozen=True)
class Advice:
    """Which estimate to quote, where a fit has several methods.

    Attributes
    ----------
    method
        A value of the column `method` of the estimates.
    reason
        Why, in words.
    """

    method: str
    reason: str


def candidates(result: Result) -> pd.DataFrame:
    """The headline estimate by each method."""
    return headline_rows(result.without_forecasts(in_bands(result.marked_estimates, result.about["headline"])))


def quoted_row(result: Result, advice: Advice | None) -> pd.Series:
    rows = candidates(result)
    return (rows[rows.method == advice.method] if advice else rows).iloc[0]


def sentence(result: Result, row: pd.Series, names_method: bool) -> str:
    unit = "" if row.indicator.endswith(row.unit) else display_unit(row.unit)[1]
    value, _, limits = with_interval(row).partition(" (")
    has_people = (result.estimates.sex != BOTH_SEXES).any() or not np.isnan(row.age_start)
    who = describe_group(row, ("sex", "age"), " among ").replace("both sexes", "women and men") * bool(has_people)
    method = f" by the {words(row.method, capital=False)} method" * names_method
    interval = f" ({100 * result.interval:g}% credible interval {limits}" * bool(row.sd)
    term = f" ({term_label(row.term)})" if isinstance(row.get("term"), str) else ""
    return (
        f"{words(row.indicator)}{term}{who}{_where(result, row.site)}{describe_group(row, ('year',), ' ')} "
        f"is estimated at {value}"
        f"{unit if unit == '%' else f' {unit}'.rstrip()}{interval}{method}."
    )


def _where(result: Result, site: str) -> str:
    """A lone site's code, such as MWI, says less than a title does."""
    if site == ALL_SITES:
        return f" in {result.total_label.lower()} together" * (len(result.sites) > 1)
    if len(result.sites) == 1 and _CODE.fullmatch(site) and result.spec["options"].get("title"):
        return ""
    return f" in {site}" if result.site_word == "site" else f" for {result.site_word} {site}"


def indexed_by_sex(rows: pd.DataFrame) -> pd.DataFrame:
    """Each sex's latest row, with both sexes first."""
    rows = rows.sort_values("year_start").drop_duplicates("sex", keep="last").sort_values("sex")
    return rows.set_axis(pd.Index(rows.sex.map(SEX_LABELS).str.capitalize(), name="Sex"))


def projection(result: Result, row: pd.Series) -> str:
    """Where the same people's projection ends, or nothing if they have none."""
    rows = _alike(result, row, but=_TIME)
    if row.is_projection or not rows.is_projection.any():
        return ""
    last = rows.loc[rows.year_start.idxmax()].copy()
    last["is_projection"] = False
    return (
        f"Later years are projections, which cannot foresee a change in services. {words(row.indicator)} is "
        f"projected at {_with_percent(last)} {describe_group(last, ('year',))}."
    )


def methods_paragraph(result: Result) -> str:
    is_imis = result.spec["sampler"].get("backend") == "imis"
    sampler = (
        "incremental mixture importance sampling" if is_imis else "Hamiltonian Monte Carlo (the No-U-Turn Sampler)"
    )
    return (
        f"{result.about['methods']} Estimates are posterior medians, with {100 * result.interval:g}% equal-tailed "
        f"credible intervals. The model was fitted by {sampler}, with hivmodels {result.versions['hivmodels']} and "
        f"PyMC {result.versions['pymc']}."
    )


def by_sex(result: Result, row: pd.Series) -> str:
    """The estimates for women and for men that make up `row`, or nothing if there are not both."""
    rows = _alike(result, row, but=["sex"])
    if row.sex != BOTH_SEXES or not {"female", "male"} <= set(rows.sex):
        return ""
    women, men = (_with_percent(rows[rows.sex == sex].iloc[0]) for sex in ("female", "male"))
    return f"The estimate{describe_group(row, ('year',), ' ')} is {women} in women and {men} in men."


def _alike(result: Result, row: pd.Series, but: list[str]) -> pd.DataFrame:
    keys = [key for key in key_columns(result.estimates) if key not in but]
    rows = result.marked_estimates
    rows = rows[(rows.indicator == row.indicator) & (rows.site == row.site)]
    return rows[(rows[keys].fillna(-1) == row[keys].fillna(-1)).all(axis="columns")]


def _with_percent(row: pd.Series) -> str:
    return with_interval(row).replace(" (", "% (" if display_unit(row.unit)[1] == "%" else " (")


def trend_rows(result: Result, row: pd.Series) -> pd.DataFrame:
    """The same people's estimate at the time to compare with, and then `row`; or no rows if there is no such time."""
    rows = _alike(result, row, but=_TIME)
    if (earlier := rows[rows.year_end < row.year_end]).empty:
        return earlier
    return rows.loc[[(earlier.year_start - (row.year_start - _LOOK_BACK)).abs().idxmin(), row.name]]


def trend(earlier: pd.Series, draws: np.ndarray) -> str:
    """`draws` are those of the `trend_rows`."""
    then, now = draws.T
    fell = float((now < then).mean())
    verdict = "The data do not show whether it is rising or falling"
    if max(fell, 1 - fell) >= _CONVINCING:
        verdict = "It is falling" if fell > 0.5 else "It is rising"
    value = _with_percent(earlier)
    return (
        f"{verdict}: it was {value} {describe_group(earlier, ('year',))}, and the probability that it has fallen "
        f"since is {chance_in_words(fell)}."
    )
