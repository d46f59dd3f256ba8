"""The grid of sites, sexes, ages and years, and where each row of data lies on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data.keys import BOTH_SEXES, group_numbers
from hivmodels.data.population.weighting import Weighting
from hivmodels.epi.ages import NOBODY, band_quadrature

_SHORT_SPAN, _LONG_LEAD_IN = 3, 9


@dataclass(frozen=True)
class LexisGrid:
    """Nodes at whole ages and years.

    For each site: `first` is its starting node, `fitted` the nodes from there to the end of its data, and
    `reported` its calendar years.
    """

    sites: list[str]
    sexes: list[str]
    ages: np.ndarray
    years: np.ndarray
    first: np.ndarray
    fitted: list[slice]
    reported: list[np.ndarray]

    @classmethod
    def around(
        cls, rows: pd.DataFrame, sexes: list[str], span: tuple[int, int], lead_in: int | None, until: int | None
    ) -> "LexisGrid":
        """Each site starts `lead_in` years before its first data; by default nine for a short span.

        Over a lead-in, starting prevalence and incidence trade off along a curved ridge, which is hard to sample.
        So data with a history of their own get none, but for the year that recency results look back on.
        """
        seen = rows.groupby("site").year.agg(["min", "max"]) // 1
        ends = np.maximum(seen["max"], until or -np.inf) + 1
        earliest = (rows.year - (rows.source == "recent")).groupby(rows.site).min() // 1
        starts = (
            earliest.mask(short_spans(rows), seen["min"] - _LONG_LEAD_IN) if lead_in is None else seen["min"] - lead_in
        )
        years = np.arange(starts.min(), ends.max() + 1)
        reported = [np.arange(first, end) for first, end in zip(seen["min"], ends, strict=True)]
        first = (starts - years[0]).to_numpy(int)
        fitted = [slice(start, int(last - years[0]) + 2) for start, last in zip(first, seen["max"], strict=True)]
        return cls(list(seen.index), sexes, np.arange(span[0], span[1] + 1.0), years, first, fitted, reported)

    def averaging(self, rows: pd.DataFrame, weighting: Weighting, lag: float = 0.0) -> sparse.csr_array:
        """The weights that average a field over each row's sex and ages, `lag` years back along the cohorts."""
        by_sex = rows.assign(row=range(len(rows)), sex=[self.sexes if sex == BOTH_SEXES else [sex] for sex in rows.sex])
        parts = by_sex.explode("sex", ignore_index=True)
        ages, weights = band_quadrature(
            parts.age_start.clip(*self.ages[[0, -1]]), parts.age_end.clip(*self.ages[[0, -1]])
        )
        weights = weighting.within_bands(parts, ages, weights) * _shares_of_row(parts, weighting)[:, None]
        group = group_numbers(parts, self.sites, self.sexes)
        shape = len(rows), len(self.sites) * len(self.sexes) * len(self.ages) * len(self.years)
        matrix = sparse.csr_array(shape)
        for age, by_age in _neighbours(ages - lag, self.ages):
            for year, by_year in _neighbours(parts.year.to_numpy()[:, None] - lag, self.years):
                nodes = (group[:, None] * len(self.ages) + age) * len(self.years) + year
                places = np.repeat(parts.row.to_numpy(int), ages.shape[1]), nodes.ravel()
                matrix += sparse.csr_array(((weights * by_age * by_year).ravel(), places), shape)
        return matrix


def short_spans(rows: pd.DataFrame) -> pd.Series:
    """For each site, whether its data lie too close together in time to show change by themselves."""
    return (rows.year // 1).groupby(rows.site).agg(np.ptp) < _SHORT_SPAN


def _shares_of_row(parts: pd.DataFrame, weighting: Weighting) -> np.ndarray:
    """A row for both sexes mixes them as the reported total does."""
    people, row = np.ones(len(parts)), parts.row.to_numpy(int)
    mixed = parts[np.bincount(row)[row] > 1]
    for (site, sex, year), own in mixed.groupby(["site", "sex", "year"]):
        pad = 0.5 * (own.age_start == own.age_end)
        ages = (own.age_start - pad).to_numpy(), (own.age_end + pad).to_numpy()
        people[own.index] = weighting.people(site, sex, (year, year)).amount_between(*ages) + NOBODY
    return people / np.bincount(row, people)[row]


def _neighbours(values: np.ndarray, nodes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    position = np.clip(values, nodes[0], nodes[-1]) - nodes[0]
    below = np.minimum(position.astype(int), len(nodes) - 2)
    return [(below, 1 - (position - below)), (below + 1, position - below)]
