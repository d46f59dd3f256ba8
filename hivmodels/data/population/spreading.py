"""Spreads the people of each row over cells, by the finest structure of age and sex that is known.

Arrays of people are (..., sex, step): women then men, in the steps of age between consecutive `edges`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data.keys import BOTH_SEXES

SEXES = ("female", "male")
# An open band such as "50+" is taken to end this many years after the oldest age that any table names.
OPEN_BAND_WIDTH = 15.0
# No cell shrinks below this share of its starting size, so that a row of empty cells never divides by zero.
_TRACE = 1e-9
_MOST_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class AgeProfile:
    """The people of one site and sex, by step of age. They are spread evenly within a step."""

    edges: np.ndarray
    people: np.ndarray

    def amount_between(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        younger = np.append(0, np.cumsum(self.people))
        return np.maximum(np.interp(end, self.edges, younger) - np.interp(start, self.edges, younger), 0)


def sex_positions(sex: str) -> list[int]:
    return [0, 1] if sex == BOTH_SEXES else [SEXES.index(sex)]


def sexes_held(labels: pd.Series) -> np.ndarray:
    """Whether each row holds women, and whether it holds men, as (row, sex)."""
    return np.column_stack([labels.isin([sex, BOTH_SEXES]) for sex in SEXES])


def in_five_year_groups(start: np.ndarray, end: np.ndarray, amounts: np.ndarray, groups: int) -> np.ndarray:
    """Sums consecutive bands of age into groups from age 0, the last of which is open.

    The message of its ValueError completes a sentence that begins "the rows".
    """
    if (start[1:] != end[:-1]).any():
        raise ValueError(f"lack the ages from {end[:-1][start[1:] != end[:-1]][0]:g}. Add them.")
    if np.isnan(amounts).any():
        raise ValueError(f"have no value at age {start[np.isnan(amounts)][0]:g}. Add it.")
    group = np.minimum(start // 5, groups - 1).astype(int)
    if (straddles := (group < groups - 1) & (end > 5 * (group + 1))).any():
        raise ValueError(f"have a band from age {start[straddles][0]:g} that spans five-year groups. Split it.")
    return np.bincount(group, amounts, groups)


def as_bands(rows: pd.DataFrame, ages_if_none: tuple[float, float]) -> pd.DataFrame:
    """Every row with a range of ages. An exact age reaches halfway to the next."""
    start, end = rows.age_start.fillna(ages_if_none[0]), rows.age_end.fillna(ages_if_none[1])
    exact = np.unique(start[start == end])
    half = np.diff(exact).min() / 2 if len(exact) > 1 else 0.5
    reach = half * (start == end)
    return rows.assign(age_start=(start - reach).clip(lower=0).round(6), age_end=(end + reach).round(6))


def age_edges(tables: list[pd.DataFrame], span: tuple[float, float]) -> np.ndarray:
    edges = np.unique(np.concatenate([span, *(table[["age_start", "age_end"]].to_numpy().ravel() for table in tables)]))
    if np.isinf(edges[-1]):
        edges[-1] = edges[-2] + OPEN_BAND_WIDTH
    return edges


def even_structure(edges: np.ndarray) -> np.ndarray:
    return np.tile(np.diff(edges), (len(SEXES), 1))


class Counts:
    """Rows that each give the number of people in a set of cells.

    The rows of one `count`, such as a survey of a site, describe the same people and do not overlap.
    """

    def __init__(self, rows: pd.DataFrame, people: np.ndarray, count: np.ndarray, edges: np.ndarray) -> None:
        self.shape = count.max() + 1, len(SEXES), len(edges) - 1
        self._people = np.asarray(people, float)
        first, end = (np.minimum(np.searchsorted(edges, rows[key]), len(edges) - 1) for key in ("age_start", "age_end"))
        row, sex = np.nonzero(sexes_held(rows.sex))
        steps = (end - first)[row]
        self._row = np.repeat(row, steps)
        starts = np.ravel_multi_index((count[row], sex, first[row]), self.shape)
        self._cell = np.repeat(starts - (np.cumsum(steps) - steps), steps) + np.arange(steps.sum())
        self.covered = self._by_cell(np.ones(len(self._cell))) > 0
        # Years of age times sexes in a typical row, by powers of two.
        breadth = pd.Series((edges[end] - edges[first]) * np.bincount(row)).groupby(count).median()
        self._grain = np.log2(breadth.to_numpy()).round()

    def spread(self, structure: np.ndarray) -> np.ndarray:
        """Each count's people, with every row split as the count's `structure` is."""
        weights = np.broadcast_to(structure, self.shape).ravel()[self._cell]
        return self._by_cell(weights * (self._people / np.bincount(self._row, weights))[self._row])

    def refine(self, structure: np.ndarray, owner: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Updates each age and sex `structure` from the counts that it owns, such as a site's from its surveys.

        A count changes only the cells in its `reach`. The coarsest are applied first and the finest next, so that
        a wide row is split as narrower ones are. Then all are pooled.
        """
        grains = np.unique(self._grain)[::-1]
        for used in [*(self._grain == grain for grain in grains if len(grains) > 1), np.ones(len(owner), bool)]:
            structure = _pooled(structure, self.spread(structure[owner])[used], owner[used], reach[used])
        return structure

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, values, np.prod(self.shape)).reshape(self.shape)


def completed(people: np.ndarray, reach: np.ndarray, structure: np.ndarray) -> np.ndarray:
    """Fills the cells beyond a count's `reach` from the `structure`, scaled to the count's size."""
    return np.where(reach, people, structure * _size(people, reach, structure)[..., None, None])


def _size(people: np.ndarray, reach: np.ndarray, structure: np.ndarray) -> np.ndarray:
    return (people * reach).sum(axis=(-2, -1)) / (structure * reach).sum(axis=(-2, -1))


def _pooled(structure: np.ndarray, people: np.ndarray, owner: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Fits people = a count's size x its owner's structure, so a survey of the young alone does not inflate them."""

    def by_owner(values: np.ndarray) -> np.ndarray:
        total = np.zeros(structure.shape)
        np.add.at(total, owner, values)
        return total

    seen, pooled = by_owner(people), structure
    for _ in range(_MOST_ITERATIONS):
        sizes = by_owner(_size(people, reach, pooled[owner])[:, None, None] * reach)
        before, pooled = pooled, np.divide(seen, sizes, out=structure.copy(), where=sizes > 0)
        pooled = np.maximum(pooled, _TRACE * structure)
        if np.allclose(pooled, before, rtol=1e-8, atol=0):
            break
    return pooled
