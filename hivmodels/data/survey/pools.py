"""Joins people who are nearly alike into pools, so that no saved HIV result is one person's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hivmodels.data.keys import numbered_groups

_RAKING_ROUNDS = 50


def pool_numbers(cells: pd.DataFrame, within: Sequence[str], across: Sequence[str], fewest: int) -> np.ndarray:
    """Numbers the pool of each cell, which must be sorted by `within` and then `across`.

    A cell with fewer `people` than `fewest` joins the next that differ only in the last column of `across`; failing
    that, in the last two, and so on. Pools never span the columns `within`.
    """
    people, pool, count = cells.people.to_numpy(), np.full(len(cells), -1), 0
    for kept in range(len(across), -1, -1):
        group, left = numbered_groups(cells, [*within, *across[:kept]]), np.flatnonzero(pool < 0)
        start, size, current = 0, 0.0, -1
        for place, (own, more) in enumerate(zip(group[left].tolist(), people[left].tolist(), strict=True)):
            if own != current:
                start, size, current = place, 0.0, own
            if (size := size + more) >= fewest:
                pool[left[start : place + 1]], count, start, size = count, count + 1, place + 1, 0.0
        # Those left over join the nearest pool of their group, if it has one.
        near = pd.Series(pool).where(pool >= 0).groupby(group).ffill().groupby(group).bfill()
        pool = near.fillna(-1).to_numpy(int).copy()
    # What remains is a whole site's people of one sex, who are too few for a pool.
    return pd.factorize(np.where(pool < 0, count + numbered_groups(cells, within), pool))[0]


def smoothed_mass(cells: pd.DataFrame, margins: Sequence[list[str]]) -> np.ndarray:
    """Each cell's `people`, raked to the sums of `mass` in each of the `margins`.

    A person's own weight would show whether theirs is the pool's positive result, and a short follow-up that they were
    infected. Raking hides those, and keeps how the weights vary with each covariate.
    """
    mass, groups = cells.people.to_numpy(float), [numbered_groups(cells, by) for by in margins]
    for group in groups * _RAKING_ROUNDS + groups[:1]:
        mass = mass * (np.bincount(group, cells.mass) / np.maximum(np.bincount(group, mass), 1e-300))[group]
    # An exact sum could be looked up in the survey's own file.
    return np.array([float(f"{value:.4g}") for value in mass])
