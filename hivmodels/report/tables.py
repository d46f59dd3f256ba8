"""Estimates as people read them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.inference.estimates import KEY_COLUMNS, PER_PERSON_YEAR, PROPORTION
from hivmodels.inference.result import Result

_DISPLAY_UNITS = {PER_PERSON_YEAR: (100, "per 100 person-years"), PROPORTION: (100, "%")}
_ACRONYMS = {"mdri", "frr", "art", "hiv", "aids", "anc", "cd4", "ccmpp"}
SEX_LABELS = {"female": "women", "male": "men", BOTH_SEXES: "both sexes"}
_MOST_ROWS_ON_SCREEN = 60
_IMPLAUSIBLE_INCIDENCE = 0.2
_NOTABLY_NEGATIVE = 0.025


def display_unit(unit: str) -> tuple[float, str]:
    """The factor and the label for screens and plots."""
    return _DISPLAY_UNITS.get(unit, (1, unit))


def words(name: str, capital: bool = True) -> str:
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in name.split("_"))
    return text[:1].upper() + text[1:] if capital else text


def axis_label(name: str, unit: str) -> str:
    shown = display_unit(unit)[1]
    return f"{words(name)} ({shown})" if shown and not name.endswith(shown) else words(name)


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


def describe_group(row: pd.Series, only: Sequence[str] = ("sex", "age", "site", "year"), prefix: str = "") -> str:
    """As in "women aged 15-29 at North in 2013"; `prefix` is added unless there is nothing to say."""
    ages, years = age_label(row.age_start, row.age_end), year_label(row.year_start, row.year_end)
    parts = {
        "sex": SEX_LABELS.get(row.sex, ""),
        "age": ages and f"aged {ages}",
        "site": f"at {row.site}" if row.site != ALL_SITES else "",
        "year": years and f"in {years}",
    }
    text = " ".join(parts[key] for key in only if parts[key])
    return text and prefix + text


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
    """One indicator, with a column for each method (or sex, if there is one method) and no idle keys."""
    if rows.method.nunique() == 1 and "truth" not in rows:
        rows = rows.assign(method=rows.sex.map(SEX_LABELS) if rows.sex.nunique() > 1 else "estimate")
        rows = rows.assign(sex=BOTH_SEXES) if rows.sex.nunique() > 1 else rows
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
    silent = [key for key in keys if wide[key].isin(["", ALL_SITES, BOTH_SEXES]).all()]
    return wide.drop(columns=silent).reset_index(drop=True)


def caption(result: Result, rows: pd.DataFrame) -> str:
    label = axis_label(rows.indicator.iloc[0], rows.unit.iloc[0])
    return f"{label}: mean and {100 * result.interval:g}% interval" if rows.sd.any() else label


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


def finding_sentence(result: Result) -> str:
    """The headline indicator by each method, since choosing one would hide any disagreement."""
    rows = headline_rows(result.without_forecasts(in_bands(result.estimates, result.about["headline"])))
    first, unit = rows.iloc[0], display_unit(rows.unit.iloc[0])[1]
    units = [unit if unit == "%" else f" {unit}".rstrip(), *[""] * len(rows)]
    values = [
        with_interval(row).replace(" (", f"{suffix} (", 1)
        + f" by the {words(row.method, capital=False)} method" * (len(rows) > 1)
        for suffix, (_, row) in zip(units, rows.iterrows(), strict=False)
    ]
    listed = " and ".join(filter(None, [", ".join(values[:-1]), values[-1]]))
    by_sex = (result.estimates.sex != BOTH_SEXES).any() or not np.isnan(first.age_start)
    group = describe_group(first, prefix=" in ") if by_sex else describe_group(first, ("site", "year"), " ")
    brackets = f"Brackets give {100 * result.interval:g}% credible intervals."
    return f"{words(first.indicator)}{group} is estimated at {listed}. {brackets}"


def cut_down(rows: pd.DataFrame, lines: int) -> pd.DataFrame:
    """Drops detail, finest first, until the table would have no more than so many lines."""
    for narrower in _narrowings(rows):
        if len(rows) > lines * rows.method.nunique() and narrower.loc[rows.index].any():
            rows = rows[narrower.loc[rows.index]]
    return rows


def headline_text(result: Result, truth: pd.DataFrame | None = None) -> str:
    """The main indicator, cut down to its totals if it would not fit on a screen."""
    rows = in_bands(result.estimates, result.about["headline"])
    if truth is not None:
        keys = [key for key in KEY_COLUMNS if key in truth]
        rows = rows.merge(truth[[*keys, "truth"]], "inner", keys)
    shown, rows = len(rows), cut_down(rows, _MOST_ROWS_ON_SCREEN)
    more = ["(Part of the table; the estimates hold every row.)"] if len(rows) < shown else []
    return "\n".join([result.about["title"], caption(result, rows), readable(rows).to_string(index=False), *more])


def _narrowings(rows: pd.DataFrame) -> Iterator[pd.Series]:
    yield rows.age_end - rows.age_start > 5
    yield rows.sex == BOTH_SEXES
    yield rows.age_end - rows.age_start == (rows.age_end - rows.age_start).max()
    yield rows.site == ALL_SITES
    yield rows.year_start == rows.year_start.max()


def implausible_incidence_warning(estimates: pd.DataFrame) -> list[str]:
    rows = in_bands(estimates, "incidence")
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
