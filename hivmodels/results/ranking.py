"""Areas in order, and the probability that each exceeds a threshold."""

from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, matching
from hivmodels.inference.result import Result
from hivmodels.report import tables
from hivmodels.report.briefing import Areas, Exhibit
from hivmodels.report.options import ReportOptions
from hivmodels.results.progress import DrawsOf

_YOUNG_WOMEN = "female", (15.0, 25.0)
_TOP, _MOST_NAMED = 5, 10
_LIKELY = 0.8
# A threshold beyond every credible interval, and this many times beyond every estimate, is probably in another unit.
_FAR = 5
# The first of each that a fit has is ranked beside its main indicator; the last two are mapped too.
_BESIDE = (
    ("new_infections", "people_with_hiv"),
    ("people_untreated", "untreated_prevalence"),
    ("people_unsuppressed",),
)


def chosen_threshold(rows: pd.DataFrame, threshold: float | None) -> tuple[float, str]:
    """The threshold for these rows by area, and any doubt about it."""
    unit, parts = rows.unit.iloc[0], rows.drop(ALL_SITES, errors="ignore")
    if threshold is None:
        return float(f"{rows['median'][ALL_SITES] if _has_average(rows) else parts['median'].median():.3g}"), ""
    is_share = unit in (PROPORTION, PER_PERSON_YEAR)
    if is_share and not 0 <= threshold <= 1:
        raise InputError(
            f"The threshold is in the units of the estimates. Write {threshold:g} per 100 as {threshold / 100:g}."
        )
    lowest, highest = parts["median"].min(), parts["median"].max()
    is_high = bool(threshold > max(_FAR * highest, parts.upper.max()))
    if not is_high and not 0 < threshold < min(lowest / _FAR, parts.lower.min()):
        return threshold, ""
    is_per_100 = is_share and is_high and bool(threshold / 100 >= lowest / _FAR)
    remedy = f" For {tables.with_unit(threshold / 100, unit)}, write {threshold / 100:g}." * is_per_100
    return threshold, (
        f"A threshold of {threshold:g} means {tables.with_unit(threshold, unit)}, which is far "
        f"{'above' if is_high else 'below'} every estimate: they run from {tables.with_unit(lowest, unit)} to "
        f"{tables.with_unit(highest, unit)}.{remedy}"
    )


def _has_average(rows: pd.DataFrame) -> bool:
    return ALL_SITES in rows.index and rows.unit.iloc[0] != "people"


def priority_rows(result: Result, quoted: pd.Series, options: ReportOptions) -> pd.DataFrame | None:
    """The priority group's row in each area and in their total, if there are areas to rank."""
    estimates, indicator = result.marked_estimates, options.indicator or quoted.indicator
    if indicator not in set(estimates.indicator):
        raise _refusal("indicator", unknown("indicator", indicator, set(estimates.indicator)))
    rows = tables.in_bands(estimates, indicator)
    rows = rows[rows.site.isin(result.sites) & (rows.term.isna() if "term" in rows else True)]
    if result.site_word != "site" or rows.site.nunique() < 2:
        return None
    keys = _year(rows, quoted, options)
    rows, (sex, ages) = rows[matching(rows, **keys)], _YOUNG_WOMEN
    if rows.empty:
        raise _refusal("year", f"the areas have no estimate of {indicator} for {options.year}.")
    if (keep := rows.sex == (options.sex or sex)).any():
        rows, keys["sex"] = rows[keep], options.sex or sex
    elif options.sex:
        raise _refusal("sex", unknown("sex", options.sex, set(rows.sex)))
    start, end = options.ages or ages
    if ((rows.age_start == start) & (rows.age_end == end)).any():
        keys |= {"age_start": start, "age_end": end}
    elif options.ages:
        bands = rows[["age_start", "age_end"]][tables.in_groups(rows)].dropna().drop_duplicates().to_numpy()
        there = ", ".join(f"[{first:g}, {last:g}]" for first, last in bands) or "none"
        raise _refusal("ages", f"the fit has no band [{start:g}, {end:g}]. Its bands are: {there}.")
    return tables.rows_by_area(result, indicator, result.sites, **keys)


def _refusal(key: str, message: str) -> InputError:
    return InputError(Fault(message, f"options.report.{key}"))


def _year(rows: pd.DataFrame, quoted: pd.Series, options: ReportOptions) -> dict[str, Any]:
    """The year asked for, or else the headline's if every area has it. With neither, each area has its latest."""
    year = options.year or quoted.year_start // 1
    is_shared = set(rows.site[rows.year_start // 1 == year]) >= set(rows.site) - {ALL_SITES}
    return {"year": year} if options.year or is_shared else {}


def areas(result: Result, quoted: pd.Series, group: pd.DataFrame, options: ReportOptions, draws_of: DrawsOf) -> Areas:
    try:
        threshold, doubt = chosen_threshold(group, options.threshold)
    except InputError as error:
        raise InputError(fault.under("options.report.threshold") for fault in error.faults) from None
    default = f", {'the figure for the areas together' if _has_average(group) else 'the middle estimate'},"
    default, group = default * (options.threshold is None), _ranked(group)
    draws, first = draws_of(group), group.iloc[0]
    top = _TOP if len(group) > _TOP else 1
    exceeds = pd.Series((draws > threshold).mean(axis=0), group.index)
    in_top = pd.Series((draws >= np.partition(draws, -top, axis=1)[:, [-top]]).mean(axis=0), group.index)
    limit, who = tables.with_unit(threshold, first.unit), tables.describe_shared(result, group, " among ")
    # As it is shown, so that no row reads "80%, uncertain".
    is_likely = exceeds.round(2) >= _LIKELY
    verdicts = np.select([is_likely, (1 - exceeds).round(2) >= _LIKELY], ["likely", "unlikely"], "uncertain")
    columns = _keys(group) | {
        tables.words(first.indicator): group,
        f"Probability of exceeding {limit}": exceeds,
        "Above the threshold": pd.Series(verdicts, group.index),
        f"Probability of being {f'among the highest {top}' if top > 1 else 'the highest'}": in_top,
    }
    priority = Exhibit("Priority group", f"{tables.words(first.indicator)}{who}, by area", columns)
    above = list(exceeds.index[is_likely])
    named = f": {tables.in_a_sentence(above)}" if 0 < len(above) <= _MOST_NAMED else ""
    unsure = " The order is uncertain: see each area's probability." * bool(in_top.iloc[:top].min() < _LIKELY)
    sentence = (
        f"{tables.words(first.indicator)}{who} is highest in {tables.in_a_sentence(list(group.index[:top]))}.{unsure} "
        f"It exceeds {limit}{default} with a probability of at least {_LIKELY:.0%} in {len(above) or 'none'} of the "
        f"{len(group):,} areas{named}."
    )
    ranking, mapped = _ranking(result, quoted, options, group)
    sentence += " Each area is given at its own latest date, and these differ." * (group.year_start.nunique() > 1)
    return Areas([sentence], priority, ranking, group, threshold, exceeds, mapped, [doubt] * bool(doubt))


def _ranked(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.drop(ALL_SITES, errors="ignore").sort_values("median", ascending=False, kind="stable")
    return rows.rename_axis("Area")


def _keys(rows: pd.DataFrame) -> dict[str, pd.DataFrame | pd.Series]:
    keys = {"Rank": pd.Series(range(1, len(rows) + 1), rows.index)}
    if (years := rows.apply(tables.when, axis=1)).nunique() > 1:
        keys["Year"] = years
    if "has_data" in rows and not rows.has_data.all():
        keys["Has its own data"] = rows.has_data.map({True: "yes", False: "no"})
    return dict(keys)


def _ranking(
    result: Result, quoted: pd.Series, options: ReportOptions, group: pd.DataFrame
) -> tuple[Exhibit | None, list[pd.DataFrame]]:
    """Everyone, in the order of the main indicator. Numbers of people are of the widest band of age."""
    estimates = result.marked_estimates[result.marked_estimates.site.isin(group.index)]
    present = set(estimates.indicator)
    main = quoted.indicator if quoted.indicator in present else group.indicator.iloc[0]
    beside = [next((name for name in names if name in present), main) for names in _BESIDE]
    found = {}
    for name in dict.fromkeys([main, *beside]):
        rows = tables.in_bands(estimates, name)
        keys = _year(rows, quoted, options)
        if len(rows := rows[matching(rows, **keys)]):
            widest = tables.widest_band(rows).iloc[0][["age_start", "age_end"]].dropna()
            keys |= dict(widest) if rows.unit.iloc[0] == "people" else {}
            found[name] = _ranked(tables.rows_by_area(result, name, group.index, **keys))
    if all(rows.equals(group) for rows in found.values()):
        return None, []
    first = next(iter(found.values()))
    columns = _keys(first)
    for name, rows in found.items():
        is_alike = tables.when(rows.iloc[0]) == tables.when(first.loc[rows.index[0]])
        differences = ["age", *["sex"] * (rows.sex.iloc[0] != first.sex.iloc[0]), *["year"] * (not is_alike)]
        columns[tables.words(name) + tables.describe_group(rows.iloc[0], differences, ", ")] = rows
    who = tables.describe_shared(result, first.assign(age_start=np.nan), " among ")
    caption = f"Areas ranked by {tables.words(first.indicator.iloc[0], capital=False)}{who}"
    mapped = [rows for name, rows in found.items() if name == main or name in beside[1:]]
    return Exhibit("Areas", caption, columns), mapped
