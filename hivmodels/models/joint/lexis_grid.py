"""The grid of sites, sexes, ages and years, and where each row of data lies on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data.keys import group_numbers
from hivmodels.data.population import AnyFrame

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

    def averaging(self, rows: pd.DataFrame, frame: AnyFrame, lag: float = 0.0) -> sparse.csr_array:
        """The weights that average a field over each row's people, `lag` years back along the cohorts."""
        cells = frame.cells_of(rows)
        row, group = cells.row.to_numpy(int), group_numbers(cells, self.sites, self.sexes)
        shape = len(rows), len(self.sites) * len(self.sexes) * len(self.ages) * len(self.years)
        matrix = sparse.csr_array(shape)
        for age, by_age in _neighbours(cells.age.to_numpy() - lag, self.ages):
            for year, by_year in _neighbours(rows.year.to_numpy()[row] - lag, self.years):
                nodes = (group * len(self.ages) + age) * len(self.years) + year
                matrix += sparse.csr_array((cells.weight.to_numpy() * by_age * by_year, (row, nodes)), shape)
        return matrix


def short_spans(rows: pd.DataFrame) -> pd.Series:
    """For each site, whether its data lie too close together in time to show change by themselves."""
    return (rows.year // 1).groupby(rows.site).agg(np.ptp) < _SHORT_SPAN


def _neighbours(values: np.ndarray, nodes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    position = np.clip(values, nodes[0], nodes[-1]) - nodes[0]
    below = np.minimum(position.astype(int), len(nodes) - 2)
    return [(below, 1 - (position - below)), (below + 1, position - below)]
