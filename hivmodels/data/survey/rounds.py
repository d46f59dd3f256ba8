"""Which surveys at different sites count as one round, and so are pooled and totalled together."""

from collections import Counter

import pandas as pd

LONGEST_ROUND = 1.5


def rounds_by_date(cells: pd.DataFrame, by: list[str]) -> pd.Series:
    """Numbers each row's round, which lasts at most 18 months and holds no group of `by` twice.

    Groups that were each surveyed once form one round, whatever the dates.
    """
    if cells.groupby(by).year.nunique().max() <= 1:
        return pd.Series(0, cells.index)
    return consecutive_rounds(cells, by)


def consecutive_rounds(cells: pd.DataFrame, by: list[str]) -> pd.Series:
    """As `rounds_by_date`, but even groups that were each surveyed once are split by their dates."""
    if cells.year.nunique() <= 1:
        return pd.Series(0, cells.index)
    surveyed = {year: set(rows) for year, rows in cells.groupby(by).ngroup().groupby(cells.year)}

    def is_one_round(years: list[float]) -> bool:
        groups = [group for year in years for group in surveyed[year]]
        return years[-1] - years[0] <= LONGEST_ROUND and len(groups) == len(set(groups))

    visits = Counter(group for groups in surveyed.values() for group in groups)
    most = max(visits.values())

    def misses_rounds(years: list[float]) -> bool:
        return all(visits[group] < most for year in years for group in surveyed[year])

    rounds: list[list[float]] = [[]]
    held: set[int] = set()
    for year in surveyed:
        years = [*rounds.pop(), year]
        if year - years[0] <= LONGEST_ROUND and held.isdisjoint(surveyed[year]):
            rounds.append(years)
            held |= surveyed[year]
        else:
            # A site that is new to the study may open the next round, before any other has come again.
            cuts = [i for i in range(len(years) - 1, 0, -1) if is_one_round(years[i:]) and misses_rounds(years[i:-1])]
            cut = max(cuts, key=lambda i: years[i] - years[i - 1])
            rounds += [years[:cut], years[cut:]]
            held = set().union(*(surveyed[year] for year in years[cut:]))
    return cells.year.map({year: number for number, years in enumerate(rounds) for year in years})


def rounds_in_order(cells: pd.DataFrame, by: list[str]) -> pd.Series:
    """Each group's first survey is round 0, and so on, if all have as many; otherwise they go by date."""
    years = cells.groupby(by).year
    return years.rank(method="dense").astype(int) - 1 if years.nunique().nunique() == 1 else rounds_by_date(cells, by)
