"""Which surveys at different sites count as one round, and so are pooled and totalled together."""

import numpy as np
import pandas as pd

LONGEST_ROUND = 1.5


def rounds_by_date(cells: pd.DataFrame, by: list[str]) -> pd.Series:
    """Numbers each row's round, which ends after 18 months or before a group of `by` is surveyed again.

    Groups that were each surveyed once form one round, whatever the dates.
    """
    if cells.groupby(by).year.nunique().max() <= 1:
        return pd.Series(0, cells.index)
    rounds, number, began = {}, -1, -np.inf
    members: set[tuple[str, ...]] = set()
    for year, rows in cells.groupby("year"):
        surveyed = set(rows[by].drop_duplicates().itertuples(index=False, name=None))
        if year - began > LONGEST_ROUND or members & surveyed:
            number, began, members = number + 1, year, set()
        rounds[year], members = number, members | surveyed
    return cells.year.map(rounds)


def rounds_in_order(cells: pd.DataFrame, by: list[str]) -> pd.Series:
    """Each group's first survey is round 0, and so on, if all have as many; otherwise they go by date."""
    years = cells.groupby(by).year
    return years.rank(method="dense").astype(int) - 1 if years.nunique().nunique() == 1 else rounds_by_date(cells, by)
