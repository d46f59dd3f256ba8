"""Estimates as people read them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.inference.estimates import KEY_COLUMNS, PER_PERSON_YEAR, PROPORTION
from hivmodels.inference.result import Result

_DISPLAY_UNITS = {PER_PERSON_YEAR: (100, "per 100 person-years"), PROPORTION: (100, "%")}
_ACRONYMS = {"mdri", "frr", "art", "hiv", "aids", "anc", "cd4", "ccmpp"}
SEX_LABELS = {"female": "women", "male": "men", BOTH_SEXES: "both sexes"}
_MOST_ROWS_ON_SCREEN = 60
_NOTABLY_NEGATIVE = 0.025


def display_unit(unit: str) -> tuple[float, str]:
    """The factor and the label for screens and plots."""
    return _DISPLAY_UNITS.get(unit, (1, unit))


def words(name: str) -> str:
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in name.split("_"))
    return text[:1].upper() + text[1:]


def age_label(start: float, end: float) -> str:
    """A band in completed years, as epidemiologists write it: [15, 30) is 15-29."""
    if np.isnan(start):
        return ""
    if np.isinf(end):
        return f"{start:g}+"
    whole = start % 1 == end % 1 == 0
    return f"{start:g}" if end == start or (whole and end == start + 1) else f"{start:g}-{end - whole:g}"


def year_label(start: float, end: float) -> str:
    if np.isnan(start):
        return ""
    if start == end:
        return f"{round(start, 2):g}"
    return age_label(start, end) if start % 1 == end % 1 == 0 else f"{round(start, 2):g}-{round(end, 2):g}"


def describe_group(row: pd.Series) -> str:
    ages, years = age_label(row.age_start, row.age_end), year_label(row.year_start, row.year_end)
    parts = [SEX_LABELS.get(row.sex, ""), ages and f"aged {ages}", row.site != ALL_SITES and f"at {row.site}"]
    return " ".join(part for part in [*parts, years and f"in {years}"] if part)


def with_interval(row: pd.Series) -> str:
    factor = display_unit(row.unit)[0]
    mean, lower, upper = (factor * row[column] for column in ("mean", "lower", "upper"))
    decimals = 0 if abs(upper) >= 200 else 1 if abs(upper) >= 20 else 2 if abs(upper) >= 0.2 else 3
    return f"{mean:,.{decimals}f} ({lower:,.{decimals}f} to {upper:,.{decimals}f})"


def in_bands(estimates: pd.DataFrame, indicator: str) -> pd.DataFrame:
    """An indicator's rows, without the points of its curves in age if it has bands."""
    rows = estimates[estimates.indicator == indicator]
    bands = rows[rows.age_start != rows.age_end]
    return bands if len(bands) else rows


def readable(rows: pd.DataFrame) -> pd.DataFrame:
    """One indicator, a method to a column, without the keys that say nothing."""
    rows = rows.assign(broad=rows.age_end - rows.age_start > 5, total=rows.sex == BOTH_SEXES)
    methods = [words(method) for method in rows.method.unique()]
    rows = rows.sort_values(["site", "year_start", "total", "sex", "broad", "age_start", "age_end"], kind="stable")
    keys = {
        "Site": rows.site,
        "Year": [year_label(*years) for years in zip(rows.year_start, rows.year_end, strict=True)],
        "Sex": rows.sex,
        "Age": [age_label(*ages) for ages in zip(rows.age_start, rows.age_end, strict=True)],
    }
    table = pd.DataFrame(keys, rows.index).assign(method=rows.method.map(words), text=rows.apply(with_interval, axis=1))
    cells = table.drop_duplicates([*keys, "method"]).pivot(index=list(keys), columns="method", values="text")[methods]
    if "truth" in rows:
        truth = (display_unit(rows.unit.iloc[0])[0] * rows.truth).map("{:,.2f}".format, na_action="ignore")
        cells.insert(0, "Truth", truth.groupby([table[key] for key in keys]).first())
    wide = table[list(keys)].drop_duplicates().join(cells, on=list(keys)).fillna("")
    silent = [key for key in keys if wide[key].isin(["", ALL_SITES]).all()]
    return wide.drop(columns=silent).reset_index(drop=True)


def caption(result: Result, rows: pd.DataFrame) -> str:
    unit = display_unit(rows.unit.iloc[0])[1]
    return f"{words(rows.indicator.iloc[0])}{unit and f' ({unit})'}: mean and {100 * result.interval:g}% interval"


def headline_text(result: Result, truth: pd.DataFrame | None = None) -> str:
    """The main indicator, cut down to its totals if it would not fit on a screen."""
    rows = in_bands(result.estimates, result.about["headline"])
    if truth is not None:
        keys = [key for key in KEY_COLUMNS if key in truth]
        rows = rows.merge(truth[[*keys, "truth"]], "inner", keys)
    shown = len(rows)
    for narrower in _narrowings(rows):
        if len(rows) > _MOST_ROWS_ON_SCREEN * rows.method.nunique() and narrower.loc[rows.index].any():
            rows = rows[narrower.loc[rows.index]]
    more = ["(Part of the table; the estimates hold every row.)"] if len(rows) < shown else []
    return "\n".join([result.about["title"], caption(result, rows), readable(rows).to_string(index=False), *more])


def _narrowings(rows: pd.DataFrame) -> Iterator[pd.Series]:
    yield rows.age_end - rows.age_start > 5
    yield rows.sex == BOTH_SEXES
    yield rows.age_end - rows.age_start == (rows.age_end - rows.age_start).max()
    yield rows.site == ALL_SITES
    yield rows.year_start == rows.year_start.max()


def negative_share_caution(estimates: pd.DataFrame) -> list[str]:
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
