"""The answer in a sentence or two: who, where, when, how much, how sure, and whether it is falling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.inference.estimates import Quantity, key_columns
from hivmodels.inference.result import Result
from hivmodels.report.tables import (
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
    return headline_rows(result.without_forecasts(in_bands(result.estimates, result.about["headline"])))


def quoted_row(result: Result, advice: Advice | None) -> pd.Series:
    rows = candidates(result)
    return (rows[rows.method == advice.method] if advice else rows).iloc[0]


def sentence(result: Result, row: pd.Series, names_method: bool) -> str:
    unit = "" if row.indicator.endswith(row.unit) else display_unit(row.unit)[1]
    value, _, limits = with_interval(row).partition(" (")
    has_people = (result.estimates.sex != BOTH_SEXES).any() or not np.isnan(row.age_start)
    who = describe_group(row, ("sex", "age"), " among ").replace("both sexes", "women and men") * bool(has_people)
    is_total = row.site == ALL_SITES and len(result.sites) > 1
    where = f" in {result.total_label.lower()} together" if is_total else describe_group(row, ("site",), " ")
    method = f" by the {words(row.method, capital=False)} method" * names_method
    interval = f" ({100 * result.interval:g}% credible interval {limits}" * bool(row.sd)
    term = f" ({term_label(row.term)})" if isinstance(row.get("term"), str) else ""
    return (
        f"{words(row.indicator)}{term}{who}{where}{describe_group(row, ('year',), ' ')} is estimated at {value}"
        f"{unit if unit == '%' else f' {unit}'.rstrip()}{interval}{method}."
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
    rows = result.estimates[result.estimates.indicator == row.indicator]
    return rows[(rows[keys].fillna(-1) == row[keys].fillna(-1)).all(axis="columns")]


def _with_percent(row: pd.Series) -> str:
    return with_interval(row).replace(" (", "% (" if display_unit(row.unit)[1] == "%" else " (")


def earlier_row(result: Result, row: pd.Series) -> pd.Series | None:
    """The same people's estimate at the time to compare with, if there is one."""
    rows = _alike(result, row, but=_TIME)
    rows = rows[rows.year_end < row.year_end]
    return None if rows.empty else rows.loc[(rows.year_start - (row.year_start - _LOOK_BACK)).abs().idxmin()]


def trend(row: pd.Series, earlier: pd.Series, both: Quantity) -> str:
    """`both` holds the draws of the two rows."""
    now, then = (both.draws[:, (both.keys[_TIME] == own[_TIME]).all(axis="columns")][:, 0] for own in (row, earlier))
    fell = float((now < then).mean())
    verdict = "The data do not show whether it is rising or falling"
    if max(fell, 1 - fell) >= _CONVINCING:
        verdict = "It is falling" if fell > 0.5 else "It is rising"
    value = _with_percent(earlier)
    return (
        f"{verdict}: it was {value} {describe_group(earlier, ('year',))}, and the probability that it has fallen "
        f"since is {chance_in_words(fell)}."
    )
