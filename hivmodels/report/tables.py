"""Estimates as people read them."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells.dates import date_label
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, SITE_LEVEL
from hivmodels.errors import InputError, unknown
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, RATIO, matching, no_match
from hivmodels.inference.result import Result

# The unit of a relative change, which is shown in whole percentages.
CHANGE = "relative change"
_DISPLAY_UNITS = {CHANGE: (100, "%"), PER_PERSON_YEAR: (100, "per 100 person-years"), PROPORTION: (100, "%")}
_ACRONYMS = {"mdri", "frr", "art", "hiv", "aids", "anc", "cd4", "ccmpp"}
_TERMS = {
    "treated_share": "ART coverage",
    "recent_share": "proportion recent",
    "diagnosed_share": "proportion diagnosed",
    "suppressed_share": "proportion virally suppressed",
    "treated_among_diagnosed": "proportion of the diagnosed on ART",
    "suppressed_among_treated": "proportion of those on ART suppressed",
    "people_suppressed": "people virally suppressed",
    "people_unsuppressed": "people not virally suppressed",
    "people_attending": "people treated in the area",
}
SEX_LABELS = {"female": "women", "male": "men", BOTH_SEXES: "both sexes"}
_MOST_ROWS_ON_SCREEN = 60
_IMPLAUSIBLE_INCIDENCE = 0.2
_NOTABLY_NEGATIVE = 0.025
_GROUP = ["method", "sex", "age_start", "age_end"]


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


def when(row: Any) -> str:
    """A row's years, marked if they are a projection."""
    return year_label(row.year_start, row.year_end) + " (projected)" * bool(getattr(row, "is_projection", False))


def in_a_sentence(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def with_unit(value: float, unit: str) -> str:
    """A value in the units of the estimates, as it is shown."""
    factor, shown = display_unit(unit)
    return f"{float(f'{factor * value:.3g}'):,.10g}{shown if shown == '%' else f' {shown}'}".rstrip()


def describe_shared(result: Result, rows: pd.DataFrame, prefix: str) -> str:
    """The people and any one time that rows by area have in common, and their method if there are several."""
    first, estimates = rows.iloc[0], result.estimates
    has_people = first.sex != BOTH_SEXES or not np.isnan(first.age_start)
    who = describe_group(first, ["sex", "age"], prefix).replace("both sexes", "women and men") * bool(has_people)
    is_projected = "is_projection" in rows and rows.is_projection.any()
    time = describe_group(pd.Series({**first, "is_projection": is_projected}), ["year"], " ")
    has_methods = estimates.method[estimates.indicator == first.indicator].nunique() > 1
    return who + time * (rows.year_start.nunique() <= 1) + f" ({words(first.method, False)} method)" * has_methods


def describe_group(row: pd.Series, only: Sequence[str] = ("sex", "age", "site", "year"), prefix: str = "") -> str:
    """As in "women aged 15-29 at North in 2013"; `prefix` is added unless there is nothing to say."""
    ages, years = age_label(row.age_start, row.age_end), when(row)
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


def chance_in_words(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def with_interval(row: pd.Series, point: str = "median") -> str:
    """The median is what every model quotes and draws.

    A skewed posterior's mean is set by its tail, and can rise while the quantity probably falls. In any other, the
    two agree.
    """
    factor = display_unit(row.unit)[0]
    value, lower, upper = (factor * row[column] for column in (point, "lower", "upper"))
    decimals = decimals_in(row.unit, value, lower, upper)
    return f"{value:z,.{decimals}f} ({lower:z,.{decimals}f} to {upper:z,.{decimals}f})"


def decimals_in(unit: str, value: float, lower: float, upper: float) -> int:
    """For an estimate that is shown as this value, with these limits."""
    if unit == PER_PERSON_YEAR and 0 < value < 0.1:
        # However wide the interval, one figure would make a small change look large.
        return 3
    if unit == RATIO and 0 < upper - lower < 0.1:
        # A ratio for one small unit of a covariate is close to 1.
        return min(1 - int(np.floor(np.log10(upper - lower))), 8)
    return 0 if unit == CHANGE else decimals_for(upper)


def decimals_for(upper: float) -> int:
    return 0 if abs(upper) >= 200 else 1 if abs(upper) >= 20 else 2 if abs(upper) >= 0.2 else 3


def in_bands(estimates: pd.DataFrame, indicator: str) -> pd.DataFrame:
    """An indicator's rows, without the points of its curves in age if it has bands."""
    rows = estimates[estimates.indicator == indicator]
    bands = rows[rows.age_start != rows.age_end]
    return bands if len(bands) else rows


def by_indicator(estimates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each indicator that a reader is shown, in its bands of age."""
    if {"art_coverage", "treated_share"} <= set(estimates.indicator.unique()):
        # They are two names for one thing.
        estimates = estimates[estimates.indicator != "treated_share"]
    groups = estimates.groupby("indicator", sort=False)
    return {name: in_bands(rows, name) for name, rows in groups if not name.endswith("_share_negative")}


def in_groups(rows: pd.DataFrame) -> pd.Series:
    """Which of an indicator's rows are not of a single year of age. All, if it has no others."""
    is_group = rows.age_end - rows.age_start != 1
    return is_group | ~is_group.any()


def same_ages(rows: pd.DataFrame, row: pd.Series) -> pd.Series:
    if np.isnan(row.age_start):
        return rows.age_start.isna()
    return (rows.age_start == row.age_start) & (rows.age_end == row.age_end)


def widest_band(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[same_ages(rows, rows.iloc[(rows.age_end - rows.age_start).fillna(0).argmax()])] if len(rows) else rows


def labels(rows: pd.DataFrame, total_label: str) -> pd.DataFrame:
    """Each row's keys in words."""
    keys = {
        "Term": rows.term.fillna("").map(term_label) if "term" in rows else "",
        "Site": rows.site.replace(ALL_SITES, total_label) + np.where(rows.get("has_data", True), "", " (no data)"),
        "Year": [when(row) for row in rows.itertuples()],
        "Sex": rows.sex.map(SEX_LABELS),
        "Age": [age_label(*ages) for ages in zip(rows.age_start, rows.age_end, strict=True)],
    }
    return pd.DataFrame(keys, rows.index)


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
    keys = labels(rows, total_label)
    table = keys.assign(method=rows.method.map(words), text=rows.apply(with_interval, axis=1))
    cells = table.drop_duplicates([*keys, "method"]).pivot(index=list(keys), columns="method", values="text")[methods]
    wide = table[list(keys)].drop_duplicates().join(cells, on=list(keys)).fillna("")
    silent = [key for key in keys if wide[key].isin(["", total_label, SEX_LABELS[BOTH_SEXES]]).all()]
    return wide.drop(columns=silent).reset_index(drop=True)


def caption(result: Result, rows: pd.DataFrame) -> str:
    label = axis_label(rows.indicator.iloc[0], rows.unit.iloc[0])
    return f"{label}: median and {100 * result.interval:g}% credible interval" if rows.sd.any() else label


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


def rows_by_area(result: Result, indicator: str, areas: Collection[str], **keys: Any) -> pd.DataFrame:
    """One row for each area, and for their total: the most general group that most of them have, at its latest."""
    estimates = result.marked_estimates
    if indicator not in set(estimates.indicator):
        raise InputError(unknown("indicator", indicator, set(estimates.indicator)))
    rows = in_bands(estimates, indicator)
    if (rows := rows[matching(rows, **keys)]).empty:
        raise no_match(estimates, indicator=indicator, **keys)
    rows = result.without_forecasts(rows[rows.site.isin([*areas, ALL_SITES])])
    if not rows.site.isin(areas).any():
        raise InputError(f"{words(indicator)} is not estimated by area, so it has no map.")
    reach = rows.groupby(_GROUP, dropna=False).site.transform("nunique")
    candidates = headline_rows(rows[reach == reach.max()])
    # A conventional estimate takes nothing from neighbours.
    chosen = candidates.sort_values("method", key=lambda methods: methods == "conventional", kind="stable").iloc[0]
    rows = rows[(rows[_GROUP].fillna(-1) == chosen[_GROUP].fillna(-1)).all(axis="columns")]
    return rows.sort_values("year_start").drop_duplicates("site", keep="last").set_index("site", drop=False)


def cut_down(rows: pd.DataFrame, lines: int) -> pd.DataFrame:
    """Drops detail, finest first, until the table would have no more than so many lines."""
    for narrower in _narrowings(rows):
        if len(rows) > lines * rows.method.nunique() and narrower.loc[rows.index].any():
            rows = rows[narrower.loc[rows.index]]
    return rows


def headline_text(result: Result) -> str:
    """The main indicator, cut down to its totals if it would not fit on a screen."""
    rows = in_bands(result.marked_estimates, result.about["headline"])
    shown, rows = len(rows), cut_down(rows, _MOST_ROWS_ON_SCREEN)
    more = ["(Part of the table; the estimates hold every row.)"] if len(rows) < shown else []
    table = readable(rows, result.total_label).to_string(index=False)
    return "\n".join([result.about["title"], caption(result, rows), table, *more])


def _narrowings(rows: pd.DataFrame) -> Iterator[pd.Series]:
    is_latest = rows.year_start == rows.year_start[~rows.is_projection].max()
    yield rows.age_end - rows.age_start > 5
    yield rows.sex == BOTH_SEXES
    yield rows.age_end - rows.age_start == (rows.age_end - rows.age_start).max()
    if "level" in rows:
        # The reader of a fit by area looks for their own area first.
        yield is_latest
        yield rows.level != SITE_LEVEL
    yield rows.site == ALL_SITES
    yield is_latest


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
