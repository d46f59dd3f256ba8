"""The dates of the population against those of the data."""

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, group_label
from hivmodels.data.log import DataLog
from hivmodels.data.population.census import CARRIED
from hivmodels.data.population.lookup import has_sites
from hivmodels.errors import Fault, InputError

# These are years between the data and the population's nearest date. Within this many, they count as the same time.
_SAME_TIME = 1.0
# A longer gap gets a warning, and not just a note. The second limit is for a table with two dates, which show growth.
_NEAR, _NEAR_WITH_GROWTH = 3.0, 7.0
# Growth is carried no further than the usual time between censuses. Shares change more slowly than numbers.
_FARTHEST, _FARTHEST_FOR_SHARES = 10.0, 20.0
# A yearly change beyond this comes from new borders or another unit, and would not go on.
_FASTEST_GROWTH = 0.1
_GROUP = ["site", "sex"]


def compare_shares(population: pd.DataFrame, rows: pd.DataFrame, names: str, log: DataLog) -> None:
    """For a population that only weights the averages."""
    if not _are_dated(population, rows, names, log):
        return
    log.compared(f"population and {names}: {_dates(population, rows)}. Only the population's shares are used.")
    gap = max(rows.year.min() - population.year.max(), population.year.min() - rows.year.max())
    if gap > _FARTHEST_FOR_SHARES:
        log.warn(
            f"population: it is {gap:.0f} years from {names}: {_dates(population, rows)}. Its shares of sites, sexes "
            "and ages weight the averages, and may have changed. Add rows for the time of the data."
        )


def brought_to_data(
    population: pd.DataFrame, rows: pd.DataFrame, sites: list[str], names: str, log: DataLog
) -> pd.DataFrame:
    """With rows for the data's dates beyond its own, at each site's and sex's growth between its nearest two dates."""
    if not _are_dated(population, rows, names, log):
        return population
    log.compared(f"population and {names}: {_dates(population, rows)}.")
    dated = population[population.year.notna()]
    if dated.site.isin(set(sites) - {ALL_SITES}).any() and ALL_SITES not in sites:
        dated = dated[dated.site.isin(sites)]
    # Data of a place that the population does not name, such as a total, are of all its sites.
    place = rows.site.where(rows.site.isin(dated.site.unique()) & has_sites(dated), ALL_SITES)
    added, ends = [], []
    for direction in (1, -1):
        own, times = _ends(dated, direction), direction * rows.year
        farthest = times.groupby(place).max()
        reach = np.fmax(own.site.map(farthest), farthest.get(ALL_SITES, np.nan)).fillna(times.max())
        gaps = {"gap": reach - direction * own.year, "shortest": times.min() - direction * own.year}
        ends.append(own.assign(**gaps, nearest=direction * times.min()))
        added += _carried(dated, own, direction * times.groupby(times // 1).max(), direction)
    _judge(pd.concat(ends, ignore_index=True), _dates(population, rows), names, log)
    if not added:
        return population
    carried = pd.concat(added)
    log.note(
        f"population: it is carried to {_years(carried.year)} at each site's and sex's growth between its nearest two "
        f"dates, typically {np.expm1(carried.growth.median()):.1%} a year. The credible intervals do not allow for "
        "this."
    )
    parts = [population.assign(**{CARRIED: 0}), carried[population.columns].assign(**{CARRIED: 1})]
    return pd.concat(parts, ignore_index=True)


def _are_dated(population: pd.DataFrame, rows: pd.DataFrame, names: str, log: DataLog) -> bool:
    if not (both := population.year.notna().any() and rows.year.notna().any()):
        log.compared(f"population and {names}: one has no year, so they are taken to be of the same time.")
    return bool(both)


def _ends(population: pd.DataFrame, direction: int) -> pd.DataFrame:
    """Each group's last `year` in this direction, and its yearly log `growth` if the date before has the same bands."""
    rank = (direction * population.year).groupby([population.site, population.sex]).rank("dense", ascending=False)
    last, before = population[rank == 1], population[rank == 2]
    pairs = last.merge(before, on=[*_GROUP, "age_start", "age_end"], suffixes=("", "_before"))
    pairs = pairs[(pairs.population > 0) & (pairs.population_before > 0)].groupby(_GROUP)
    change = np.log(pairs.population.sum() / pairs.population_before.sum())
    growth = change / (pairs.year.first() - pairs.year_before.first())
    ends = last.groupby(_GROUP)[["year"]].first()
    return ends.assign(growth=growth.where(growth.abs() <= _FASTEST_GROWTH)).reset_index()


def _carried(population: pd.DataFrame, ends: pd.DataFrame, dates: pd.Series, direction: int) -> list[pd.DataFrame]:
    last = population.merge(ends.dropna(subset="growth"), on=[*_GROUP, "year"])
    last = last[(direction * dates).max() - direction * last.year > _SAME_TIME]
    found = []
    for date in dates:
        own = last[direction * (date - last.year) > 0]
        years = (date - own.year).clip(-_FARTHEST, _FARTHEST)
        found += [own.assign(year=date, population=own.population * np.exp(own.growth * years))] * (len(own) > 0)
    return found


def _judge(ends: pd.DataFrame, dates: str, names: str, log: DataLog) -> None:
    """`gap` is the years from a group's end to its farthest data, and `shortest` to the `nearest` data."""
    too_far = ends[ends.gap > np.where(ends.growth.notna(), _NEAR_WITH_GROWTH, _NEAR)]
    if too_far.empty:
        if (level := ends[ends.growth.isna() & (ends.gap > _SAME_TIME)]).size:
            log.note(
                f"population: it does not show its growth, so it is used as it is, up to "
                f"{level.gap.max():.1f} years from its date."
            )
        return
    worst = too_far.loc[too_far.gap.idxmax()]
    found = f"its rows for {worst.year // 1:g}{group_label(worst.site)} are {worst.gap:.0f} years from {names}: {dates}"
    if worst.shortest > _FARTHEST:
        message = (
            f"{found}. The numbers of people would be those of another time. Add rows for the time of the data; or, to "
            f"use one year's rows as they are, add constants = {{ year = {worst.nearest // 1:g} }}."
        )
        raise InputError(Fault(message, "population", None, "year"))
    done = (
        "It does not show its growth, so it is used as it is"
        if np.isnan(worst.growth)
        else f"Its growth is carried on for up to {_FARTHEST:g} years"
    )
    log.warn(f"population: {found}. {done}, and the numbers of people then may be far out. Add rows for that time.")


def _dates(population: pd.DataFrame, rows: pd.DataFrame) -> str:
    return f"the population is of {_years(population.year)}, and the data of {_years(rows.year)}"


def _years(dates: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{year // 1:g}" for year in (dates.min(), dates.max())))
