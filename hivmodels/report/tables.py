"""Estimates as people read them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hivmodels.data.cells.dates import date_label
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, SITE_LEVEL
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, RATIO
from hivmodels.inference.result import Result

_DISPLAY_UNITS = {PER_PERSON_YEAR: (100, "per 100 person-years"), PROPORTION: (100, "%")}
# A ratio's posterior is skewed, and only its median stays the same estimate when the two groups change places.
_BY_MEDIAN = ("incidence_rate_ratio", "prevalence_odds_ratio", "rate_ratio_to_control", "efficacy")
_ACRONYMS = {"mdri", "frr", "art", "hiv", "aids", "anc", "cd4", "ccmpp"}
_TERMS = {
    "treated_share": "ART coverage",
    "recent_share": "proportion recent",
    "diagnosed_share": "proportion diagnosed",
    "suppressed_share": "proportion virally suppressed",
    "treated_among_diagnosed": "proportion of the diagnosed on ART",
    "suppressed_among_treated": "proportion of those on ART suppressed",
    "diagnosed": "people diagnosed",
    "suppressed": "people virally suppressed",
    "unsuppressed": "people not virally suppressed",
}
SEX_LABELS = {"female": "women", "male": "men", BOTH_SEXES: "both sexes"}
_MOST_ROWS_ON_SCREEN = 60
_IMPLAUSIBLE_INCIDENCE = 0.2
_NOTABLY_NEGATIVE = 0.025


def display_unit(unit: str) -> tuple[float, str]:
    """The factor and the label for screens and plots."""
    return _DISPLAY_UNITS.get(unit, (1, unit))


def words(name: str, capital: bool = True) -> str:
    text = _TERMS.get(name) or " ".join(word.upper() if word in _ACRONYMS else word for word in name.split("_"))
    return text[:1].upper() + text[1:] if capital else text


def axis_label(name: str, unit: str) -> str:
    shown = display_unit(unit)[1]
    return (
        f"{words(name)} ({shown})"
        if shown and not name.endswith(shown) and unit not in name.split("_")
        else words(name)
    )


def age_label(start: float, end: float) -> str:
    """A band in completed years, as epidemiologists write it: [15, 30) is 15-29."""
    if np.isnan(start):
        return ""
    if np.isinf(end):
        return f"{start:g}+"
    whole = start % 1 == end % 1 == 0
    return f"{start:g}" if end == start or (whole and end == start + 1) else f"{start:g}-{end - whole:g}"


def year_label(start: float, end: float) -> str:
    """Whole calendar years read 2011-2015, and other dates by their month."""
    if np.isnan(start):
        return ""
    if start % 1 == end % 1 == 0:
        return age_label(start, end)
    return " to ".join(dict.fromkeys(map(date_label, (start, end))))


def describe_group(row: pd.Series, only: Sequence[str] = ("sex", "age", "site", "year"), prefix: str = "") -> str:
    """As in "women aged 15-29 at North in 2013"; `prefix` is added unless there is nothing to say."""
    ages, years = age_label(row.age_start, row.age_end), year_label(row.year_start, row.year_end)
    parts = {
        "sex": SEX_LABELS.get(row.sex, ""),
        "age": ages and f"aged {ages}",
        "site": f"at {row.site}" if row.site != ALL_SITES else "",
        "year": years and f"{'from' if ' to ' in years else 'in'} {years}",
    }
    text = " ".join(parts[key] for key in only if parts[key])
    return text and prefix + text


def term_label(term: str) -> str:
    """patsy's "education[T.primary]" reads "education: primary"."""
    plain = re.sub(r"\bC\((\w+)\)", r"\1", term).replace("]:", "] \N{MULTIPLICATION SIGN} ")
    return re.sub(r"\[(?:T\.)?(.*?)\](?= |$)", r": \1", plain)


def point_column(indicator: str) -> str:
    """The column of the estimates that is quoted."""
    return "median" if indicator in _BY_MEDIAN else "mean"


def chance_in_words(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def with_interval(row: pd.Series) -> str:
    factor = display_unit(row.unit)[0]
    mean, lower, upper = (factor * row[column] for column in (point_column(row.indicator), "lower", "upper"))
    decimals = decimals_for(upper)
    if row.unit == RATIO and 0 < upper - lower < 0.1:
        # A ratio for one small unit of a covariate is close to 1.
        decimals = min(1 - int(np.floor(np.log10(upper - lower))), 8)
    return f"{mean:,.{decimals}f} ({lower:,.{decimals}f} to {upper:,.{decimals}f})"


def decimals_for(upper: float) -> int:
    return 0 if abs(upper) >= 200 else 1 if abs(upper) >= 20 else 2 if abs(upper) >= 0.2 else 3


def in_bands(estimates: pd.DataFrame, indicator: str) -> pd.DataFrame:
    """An indicator's rows, without the points of its curves in age if it has bands."""
    rows = estimates[estimates.indicator == indicator]
    bands = rows[rows.age_start != rows.age_end]
    return bands if len(bands) else rows


def readable(rows: pd.DataFrame, total_label: str = "All") -> pd.DataFrame:
    """One indicator, with a column for each method (or sex, if there is one method) and no idle keys."""
    if rows.method.nunique() == 1:
        rows = rows.assign(method=rows.sex.map(SEX_LABELS) if rows.sex.nunique() > 1 else "estimate")
        rows = rows.assign(sex=BOTH_SEXES) if rows.sex.nunique() > 1 else rows
    rows = rows.assign(broad=rows.age_end - rows.age_start > 5, total=rows.sex == BOTH_SEXES)
    methods = [words(method) for method in rows.method.unique()]
    rows = rows.assign(is_part=rows.site != ALL_SITES, is_site=rows.get("level", SITE_LEVEL) == SITE_LEVEL)
    rows = rows.sort_values(
        ["is_part", "is_site", "site", "year_start", "total", "sex", "broad", "age_start", "age_end"], kind="stable"
    )
    keys = {
        "Term": rows.term.fillna("").map(term_label) if "term" in rows else "",
        "Site": rows.site + np.where(rows.get("has_data", True), "", " (no data)"),
        "Year": [year_label(*years) for years in zip(rows.year_start, rows.year_end, strict=True)],
        "Sex": rows.sex,
        "Age": [age_label(*ages) for ages in zip(rows.age_start, rows.age_end, strict=True)],
    }
    table = pd.DataFrame(keys, rows.index).assign(method=rows.method.map(words), text=rows.apply(with_interval, axis=1))
    cells = table.drop_duplicates([*keys, "method"]).pivot(index=list(keys), columns="method", values="text")[methods]
    wide = table[list(keys)].drop_duplicates().join(cells, on=list(keys)).fillna("")
    silent = [key for key in keys if wide[key].isin(["", ALL_SITES, BOTH_SEXES]).all()]
    wide = wide.assign(Site=wide.Site.replace(ALL_SITES, total_label), Sex=wide.Sex.map(SEX_LABELS))
    return wide.drop(columns=silent).reset_index(drop=True)


def caption(result: Result, rows: pd.DataFrame) -> str:
    label = axis_label(rows.indicator.iloc[0], rows.unit.iloc[0])
    point = point_column(rows.indicator.iloc[0])
    return f"{label}: {point} and {100 * result.interval:g}% credible interval" if rows.sd.any() else label


def headline_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The most general group that most methods share: all sites, both sexes, the usual ages, the latest time."""
    for key, total in (("site", ALL_SITES), ("sex", BOTH_SEXES)):
        rows = rows[rows[key] == (total if (rows[key] == total).any() else rows[key].iloc[0])]
    keys = ["age_start", "age_end", "year_start", "year_end"]
    ranked = rows.assign(
        methods=rows.groupby(keys, dropna=False).method.transform("size"),
        usual=(rows.age_start == 15) & (rows.age_end == 50),
        width=rows.age_end - rows.age_start,
    ).sort_values(["methods", "usual", "width", "year_end", "year_start"], kind="stable", na_position="first")
    return rows[(rows[keys].fillna(-1) == ranked[keys].iloc[-1].fillna(-1)).all(axis="columns")]


def cut_down(rows: pd.DataFrame, lines: int) -> pd.DataFrame:
    """Drops detail, finest first, until the table would have no more than so many lines."""
    for narrower in _narrowings(rows):
        if len(rows) > lines * rows.method.nunique() and narrower.loc[rows.index].any():
            rows = rows[narrower.loc[rows.index]]
    return rows


def headline_text(result: Result) -> str:
    """The main indicator, cut down to its totals if it would not fit on a screen."""
    rows = in_bands(result.estimates, result.about["headline"])
    shown, rows = len(rows), cut_down(rows, _MOST_ROWS_ON_SCREEN)
    more = ["(Part of the table; the estimates hold every row.)"] if len(rows) < shown else []
    table = readable(rows, result.total_label).to_string(index=False)
    return "\n".join([result.about["title"], caption(result, rows), table, *more])


def _narrowings(rows: pd.DataFrame) -> Iterator[pd.Series]:
    yield rows.age_end - rows.age_start > 5
    yield rows.sex == BOTH_SEXES
    yield rows.age_end - rows.age_start == (rows.age_end - rows.age_start).max()
    if "level" in rows:
        # The reader of a fit by area looks for their own area first.
        yield rows.year_start == rows.year_start.max()
        yield rows.level != SITE_LEVEL
    yield rows.site == ALL_SITES
    yield rows.year_start == rows.year_start.max()


def implausible_incidence_warning(estimates: pd.DataFrame) -> list[str]:
    rows = in_bands(estimates, "background_incidence")
    rows = rows if len(rows) else in_bands(estimates, "incidence")
    if rows.empty or (highest := headline_rows(rows)["median"].max()) <= _IMPLAUSIBLE_INCIDENCE:
        return []
    return [
        f"Incidence comes out at {100 * highest:.0f} per 100 person-years, which is hardly ever seen. Check the units "
        "and codes of the inputs: an MDRI is in days, rates are per person-year, and a blank result means not tested."
    ]


def negative_share_warning(estimates: pd.DataFrame) -> list[str]:
    shares = in_bands(estimates, "incidence_share_negative")
    notable = shares[shares["mean"] > _NOTABLY_NEGATIVE]
    if notable.empty:
        return []
    worst = notable.loc[notable["mean"].idxmax()]
    return [
        f"{len(notable)} of {len(shares)} incidence estimates have more than {_NOTABLY_NEGATIVE:.1%} of their "
        f"posterior below zero; the most is {worst['mean']:.0%}, for the {words(worst.method).lower()} estimate "
        f"in {describe_group(worst)}. Nothing is clipped: see the indicator incidence_share_negative. Where most "
        "of a posterior is negative, the method's assumptions conflict with the data."
    ]
