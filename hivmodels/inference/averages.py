"""Draws of curves in age, reported at points and in bands, for each sex, both sexes and all sites."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hivmodels.data.population.areas import Wholes
from hivmodels.data.population.averaging import People
from hivmodels.data.population.totals import Totals
from hivmodels.epi.ages import NOBODY, Band, grid_cells
from hivmodels.inference.estimates import Quantity

# Sexes and sites are weighted at a point by the people this near it, so that totals are smooth.
_YEARS_AROUND_POINT = 2.5


@dataclass(frozen=True)
class Measure:
    indicator: str
    method: str
    unit: str
    may_be_negative: bool = False


@dataclass(frozen=True)
class Curve:
    """`values` is (sample, age). `share_at_risk` is the part of the people that it describes.

    It is reported only within `reach`, the ages that its data inform.
    """

    values: np.ndarray
    share_at_risk: np.ndarray | float = 1.0
    reach: Band = (-np.inf, np.inf)


@dataclass(frozen=True)
class GroupCurves:
    """The curves of one sex at one site."""

    sex: str
    people: People
    curves: Mapping[Measure, Curve]


@dataclass(frozen=True)
class SiteCurves:
    site: str
    years: tuple[float, float]
    groups: list[GroupCurves]


@dataclass(frozen=True)
class _Sum:
    weighted: np.ndarray
    # NaN at the ages that are not reported.
    weight: np.ndarray
    years: tuple[float, float]

    def __add__(self, other: "_Sum") -> "_Sum":
        years = np.min([*self.years, *other.years]), np.max([*self.years, *other.years])
        return _Sum(self.weighted + other.weighted, self.weight + other.weight, years)


class AgeAverages:
    """Curves on `grid` are reported in `bands`, and at the grid's ages that `points` selects."""

    def __init__(self, grid: np.ndarray, bands: list[Band], points: slice = slice(None)) -> None:
        self.grid = grid
        self._points = points
        self._cells = grid_cells(grid, bands)
        self.ages = np.array([*bands, *((age, age) for age in grid[points])])

    def report(self, sites: Iterable[SiteCurves], wholes: Wholes) -> Iterator[Quantity]:
        """A total is reported only where all its sites contribute to it."""
        totals = Totals[Measure, _Sum](wholes)
        for measure, site, sex, total in totals.rows((site.site, self._by_sex(site)) for site in sites):
            if (kept := ~np.isnan(total.weight).all(axis=0)).any():
                ratio = total.weighted / total.weight
                yield Quantity.of(
                    measure.indicator,
                    ratio if kept.all() else ratio[:, kept],
                    measure.unit,
                    measure.method,
                    site=site,
                    sex=sex,
                    years=total.years,
                    ages=self.ages[kept],
                    may_be_negative=measure.may_be_negative,
                )

    def _by_sex(self, site: SiteCurves) -> dict[tuple[Measure, str], _Sum]:
        sums = {}
        for group in site.groups:
            start, end = self._cells
            in_bands = group.people.amount_between(start, end) + NOBODY * (end - start)
            around = (np.clip(self.grid + side * _YEARS_AROUND_POINT, *self.grid[[0, -1]]) for side in (-1, 1))
            at_points = (group.people.amount_between(*around) + NOBODY)[self._points]
            for measure, curve in group.curves.items():
                at_risk = np.broadcast_to(curve.share_at_risk, curve.values.shape)
                weighted, weight = (
                    np.hstack([values @ in_bands.T, values[:, self._points] * at_points])
                    for values in (curve.values * at_risk, at_risk)
                )
                weight[:, (self.ages[:, 0] < curve.reach[0] - 0.5) | (self.ages[:, 1] > curve.reach[1] + 0.5)] = np.nan
                sums[measure, group.sex] = _Sum(weighted, weight, site.years)
        return sums
