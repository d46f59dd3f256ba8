"""Change between two years, draw by draw, and progress towards a target."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hivmodels.inference.estimates import Quantity, summarise
from hivmodels.inference.result import Result
from hivmodels.latent.grid import LONGEST_FORECAST
from hivmodels.report import finding, tables
from hivmodels.report.briefing import Exhibit, Progress
from hivmodels.report.options import ReportOptions

# From rows of the estimates to their draws, as (draw, row).
DrawsOf = Callable[[pd.DataFrame], np.ndarray]


def yearly_rows(result: Result, quoted: pd.Series, options: ReportOptions) -> dict[str, pd.DataFrame]:
    """For incidence and new infections, each sex's rows in the years compared, if incidence is estimated by year."""
    if quoted.indicator != "incidence" or not quoted.year_end - quoted.year_start <= 1:
        return {}
    rows = result.marked_estimates
    rows = rows[(rows.site == quoted.site) & (rows.method == quoted.method) & (rows.year_end - rows.year_start <= 1)]
    rates = rows[(rows.indicator == "incidence") & tables.same_ages(rows, quoted)]
    if rates.year_start.nunique() < 2:
        return {}
    found = {"incidence": rates, "new_infections": tables.widest_band(rows[rows.indicator == "new_infections"])}
    years = [options.baseline_year, quoted.year_start // 1, options.target_year]
    return {name: own[(own.year_start // 1).isin(years)] for name, own in found.items() if len(own)}


def progress(
    result: Result, quoted: pd.Series, yearly: dict[str, pd.DataFrame], options: ReportOptions, draws_of: DrawsOf
) -> Progress:
    projection = list(filter(None, [finding.projection(result, quoted)]))
    if not yearly:
        return Progress(projection)
    first, now, last = options.baseline_year, int(quoted.year_start), options.target_year
    target = f"The target is a fall of {100 * options.target_fall:g}% from {first} to {last}."
    there = set(yearly["incidence"].year_start[yearly["incidence"].sex == quoted.sex] // 1)
    if first not in there or first >= now:
        lack = f"There is no estimate for {first}" if first not in there else f"The data end in {now}"
        advice = "To measure progress, set options.report.baseline_year to an earlier year that has an estimate."
        sentences = [*projection, f"{target} {lack}, so progress towards it cannot be measured."]
        return Progress(sentences, advice=[advice])
    years = [year for year in sorted({now, last}) if year in there]
    judged = last if last in there else now
    sentences, exhibits, level = [], [], None
    for name, rows in yearly.items():
        base, label = _by_sex(rows, first), tables.words(name)
        who, subject = tables.SEX_LABELS[quoted.sex].capitalize(), tables.words(name, capital=False)
        columns: dict[str, pd.DataFrame | pd.Series] = {f"{label} in {first}": base}
        changes = {}
        for year in years:
            later = _by_sex(rows, year).loc[base.index]
            ratio, is_projected = draws_of(later) / draws_of(base), later.is_projection.any()
            changes[year] = summarise([Quantity(later.assign(unit=tables.CHANGE), ratio - 1)], result.interval)
            changes[year] = changes[year].set_axis(base.index)
            columns[f"{f'Projected {subject}' if is_projected else label} in {year}"] = later
            columns[f"{'Projected change' if is_projected else 'Change'} from {first} to {year}"] = changes[year]
            if year == judged:
                meets = pd.Series((ratio <= 1 - options.target_fall).mean(axis=0), base.index)
                heading = f"Probability of a fall of at least {100 * options.target_fall:g}% by {year}"
        columns[heading] = meets
        group = tables.describe_group(base.iloc[0], ["age"], " among people ")
        exhibits.append(Exhibit(f"{label} target", f"{label}{group}: progress since {first}", columns, is_turned=True))
        chance = tables.chance_in_words(meets[who])
        if name == "incidence":
            level = last, float(base["median"][who]) * (1 - options.target_fall)
            sentences.append(
                f"Compared with {first}, when it was {tables.with_interval(base.loc[who])}, {subject} in {now} is "
                f"{_relative(changes[now].loc[who])}."
            )
            sentences += projection
            sentences.append(f"{target} {_verdict(changes[judged].loc[who], last, chance)}")
        else:
            sentences[-1] += f" For the same fall in the number of {subject}, it is {chance}."
    advice = f"For the probability of meeting the target in {last}, fit Joint with options.forecast.until = {last}."
    if last > now + LONGEST_FORECAST:
        advice = (
            f"A forecast reaches {LONGEST_FORECAST} years beyond the last data, so one for {last} needs newer data."
        )
    return Progress(sentences, exhibits, level, [advice] * (last > now and last not in there))


def _by_sex(rows: pd.DataFrame, year: int) -> pd.DataFrame:
    return finding.indexed_by_sex(rows[rows.year_start // 1 == year])


def _verdict(change: pd.Series, target_year: int, chance: str) -> str:
    if (year := int(change.year_start)) != target_year:
        return f"There is no estimate for {target_year}. The probability that it had been met by {year} is {chance}."
    if change.is_projection:
        return f"Incidence is projected to be {_relative(change)} by then. The probability of meeting it is {chance}."
    return f"The probability that it was met is {chance}."


def _relative(change: pd.Series) -> str:
    median, lower, upper = (
        f"{abs(change[name]):.0%} {'lower' if change[name] < 0 else 'higher'}" for name in ("median", "lower", "upper")
    )
    return f"{median} ({lower} to {upper})"
