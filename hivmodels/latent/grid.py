"""The grid of sites, sexes, ages and years, and where each row of data lies on it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data.keys import ALL_SITES, group_numbers
from hivmodels.data.log import DataLog
from hivmodels.data.population import AnyFrame

_SHORT_SPAN, _LONG_LEAD_IN = 3, 9
# Sites that share a year in this proportion were surveyed together, unlike countries with surveys of their own.
_MOST_SITES = 2 / 3
# Our choice: so many years after the last data, a trend has half its slope.
_YEARS_TO_HALF_SLOPE = 5.0
# In years beyond the last data of any kind.
LONGEST_FORECAST = 10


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
        cls,
        rows: pd.DataFrame,
        sexes: list[str],
        span: tuple[int, int],
        lead_in: int | None,
        until: int | None,
        later: pd.DataFrame,
    ) -> "LexisGrid":
        """Each site starts `lead_in` years before its first data; by default nine for a short span.

        Over a lead-in, starting prevalence and incidence trade off along a curved ridge, which is hard to sample.
        So data with a history of their own get none, but for the year that recency results look back on. The
        `later` rows may put off the end of a site's data, but have no say in its start.
        """
        seen = rows.groupby("site").year.agg(["min", "max"]) // 1
        seen["max"] = pd.concat([rows, later]).groupby("site").year.max() // 1
        ends = np.maximum(seen["max"], until or -np.inf) + 1
        earliest = (rows.year - rows.looks_back).groupby(rows.site).min() // 1
        starts = (
            earliest.mask(short_spans(rows), seen["min"] - _LONG_LEAD_IN) if lead_in is None else seen["min"] - lead_in
        )
        years = np.arange(starts.min(), ends.max() + 1)
        reported = [np.arange(first, end) for first, end in zip(seen["min"], ends, strict=True)]
        first = (starts - years[0]).to_numpy(int)
        fitted = [slice(start, int(last - years[0]) + 2) for start, last in zip(first, seen["max"], strict=True)]
        return cls(list(seen.index), sexes, np.arange(span[0], span[1] + 1.0), years, first, fitted, reported)

    def slowed_after(self, year: float) -> np.ndarray:
        """The years, on a clock that runs ever slower after this one. A trend that follows it flattens."""
        ahead = np.maximum(self.years - year, 0)
        return self.years - ahead + _YEARS_TO_HALF_SLOPE * np.log1p(ahead / _YEARS_TO_HALF_SLOPE)

    def averaging(self, rows: pd.DataFrame, frame: AnyFrame, lag: float = 0.0) -> sparse.csr_array:
        """The weights that average a field over each row's people, `lag` years back along the cohorts."""
        cells = frame.cells_of(rows)
        years = rows.year.to_numpy()[cells.row.to_numpy(int)]
        return self.interpolating(cells.assign(age=cells.age - lag, year=years - lag), len(rows))

    def interpolating(self, cells: pd.DataFrame, rows: int) -> sparse.csr_array:
        """The weights that sum a field over the `cells` of each `row`, each at its `age` and `year`, times `weight`."""
        row, group = cells.row.to_numpy(int), group_numbers(cells, self.sites, self.sexes)
        shape = rows, len(self.sites) * len(self.sexes) * len(self.ages) * len(self.years)
        matrix = sparse.csr_array(shape)
        for age, by_age in _neighbours(cells.age.to_numpy(), self.ages):
            for year, by_year in _neighbours(cells.year.to_numpy(), self.years):
                nodes = (group * len(self.years) + year) * len(self.ages) + age
                matrix += sparse.csr_array((cells.weight.to_numpy() * by_age * by_year, (row, nodes)), shape)
        return matrix


def usual_years(tables: Iterable[pd.DataFrame]) -> pd.DataFrame | None:
    """The first and last calendar years of most sites' data, if a few sites miss one of them."""
    rows = pd.concat([table[["site", "year"]] for table in tables] or [pd.DataFrame(columns=["site", "year"])])
    spans = (rows[rows.site != ALL_SITES].dropna().groupby("site").year.agg(["min", "max"]) // 1).to_numpy(float)
    years = []
    for ends, later in zip(spans.T, (1, -1), strict=True):
        values, counts = np.unique(ends, return_counts=True)
        if (
            len(ends)
            and counts.max() >= _MOST_SITES * len(ends)
            and (later * (ends - values[counts.argmax()]) > 0).any()
        ):
            years.append(rows.year[rows.year // 1 == values[counts.argmax()]].median())
    return pd.DataFrame({"year": years}) if years else None


def with_years(placed: pd.DataFrame, years: pd.DataFrame | None, log: DataLog) -> pd.DataFrame:
    """Every site gains a place in each of the `usual_years`, so that it is estimated there and counts in the total."""
    if years is not None and placed.site.nunique() > 1:
        added = (
            placed.drop_duplicates("site").drop(columns="year").merge(years, "cross").assign(source="", looks_back=0)
        )
        placed = pd.concat([placed, added], ignore_index=True)
        when = " and ".join(f"{year // 1:g}" for year in years.year)
        log.note(f"Sites with no data in {when}, unlike most, are estimated there too and count in the totals.")
    return placed


def note_shared_years(grid: LexisGrid, log: DataLog) -> None:
    spans = {(years[0], years[-1]) for years in grid.reported}
    if len(spans) > 1:
        first, last = max(span[0] for span in spans), min(span[1] for span in spans)
        shared = f"only for {first:g} to {last:g}" if first <= last else "for no year"
        log.note(f"The sites' data cover different years, so their total is reported {shared}.")


def short_spans(rows: pd.DataFrame) -> pd.Series:
    """For each site, whether its data lie too close together in time to show change by themselves."""
    return (rows.year // 1).groupby(rows.site).agg(np.ptp) < _SHORT_SPAN


def _neighbours(values: np.ndarray, nodes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    position = np.clip(values, nodes[0], nodes[-1]) - nodes[0]
    below = np.minimum(position.astype(int), len(nodes) - 2)
    return [(below, 1 - (position - below)), (below + 1, position - below)]
