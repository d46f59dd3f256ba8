"""The cells that each row of data stands for, with their shares of its people."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.data.population.areas import Wholes

# People added to every cell, so that a row with nobody in it is a plain average.
NOBODY = 1e-9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_YEARS_PER_NODE = 4


class People(Protocol):
    def amount_between(self, start: np.ndarray, end: np.ndarray) -> np.ndarray: ...


PeopleOf: TypeAlias = Callable[[str, str, tuple[float, float]], People]


def cells_of_rows(rows: pd.DataFrame, wholes: Wholes, sexes: Sequence[str], people: PeopleOf) -> pd.DataFrame:
    """Three `age`s in each year of age or less, for each `site` and `sex` of each `row`; their `weight`s sum to 1.

    `people` is the number in the whole row. They are those from `year_start` to `year_end`, where the rows have
    these, and else those of their `year`.
    """
    rows = rows.reset_index(drop=True)
    rows = rows.assign(row=rows.index, **{key: rows.get(key, rows.year) for key in ("year_start", "year_end")})
    splits = [("site", whole, sites) for whole, sites in wholes.items() if whole in set(rows.site)]
    for key, total, parts in (*splits, ("sex", BOTH_SEXES, list(sexes))):
        if total not in parts and (whole := rows[key] == total).any():
            rows = pd.concat([rows[~whole], *(rows[whole].assign(**{key: part}) for part in parts)], ignore_index=True)
    steps = np.maximum(np.ceil(rows.age_end - rows.age_start), 1).to_numpy(int)
    part = np.repeat(np.arange(len(rows)), steps)
    width = ((rows.age_end - rows.age_start) / steps).to_numpy()[part]
    start = rows.age_start.to_numpy()[part] + (np.arange(len(part)) - (np.cumsum(steps) - steps)[part]) * width
    cells = rows[["row", "site", "sex", "year_start", "year_end"]].take(part)
    # An exact age stands for the year around it.
    amount, around = np.empty(len(part)), 0.5 * (width == 0)
    groups = cells.groupby(["site", "sex", "year_start", "year_end"], dropna=False)
    for (site, sex, *years), own in groups.indices.items():
        first, last = start[own] - around[own], start[own] + width[own] + around[own]
        amount[own] = people(site, sex, (years[0], years[1])).amount_between(first, last) + NOBODY
    row = cells.row.to_numpy()
    people_of_row = np.bincount(row, amount)[row]
    weights = np.outer(amount / people_of_row, _WEIGHTS / 2)
    ages = start[:, None] + np.outer(width, (_NODES + 1) / 2)
    nodes = cells[["row", "site", "sex"]].assign(people=people_of_row).take(np.arange(len(part)).repeat(len(_NODES)))
    return nodes.assign(age=ages.ravel(), weight=weights.ravel()).reset_index(drop=True)


def gauss_rule(rows: pd.DataFrame, cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A few ages and weights, each (row, node), that average a smooth curve as the rows' many `cells` do.

    This is Gaussian quadrature for the distribution of each row's people. Each row is of one site and sex.
    """
    start, width = rows.age_start.to_numpy(float), (rows.age_end - rows.age_start).to_numpy(float)
    counts = np.where(width > 0, 2 + width // _YEARS_PER_NODE, 1).astype(int)
    ages, weights = np.tile(start[:, None], counts.max()), np.zeros((len(rows), counts.max()))
    sizes = np.bincount(cells.row)
    first, cell_ages, cell_weights = np.cumsum(sizes) - sizes, cells.age.to_numpy(), cells.weight.to_numpy()
    for count, size in np.unique(np.column_stack([counts, sizes]), axis=0):
        alike = np.flatnonzero((counts == count) & (sizes == size))
        own, half = first[alike, None] + np.arange(size), width[alike, None] / 2
        position = (cell_ages[own] - start[alike, None]) / np.where(half > 0, half, 1) - 1
        polynomials = np.polynomial.legendre.legvander(position, count - 1) * np.sqrt(cell_weights[own])[..., None]
        orthonormal = np.linalg.qr(polynomials)[0]
        nodes, vectors = np.linalg.eigh(orthonormal.mT @ (position[..., None] * orthonormal))
        ages[alike, :count], weights[alike, :count] = start[alike, None] + half * (nodes + 1), vectors[:, 0] ** 2
    return ages, weights
