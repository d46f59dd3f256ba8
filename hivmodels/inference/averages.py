"""Draws of curves in age, reported at points and in bands, for each sex, both sexes and all sites."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.population.schedules import Schedule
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
    """`values` is (sample, age). `share_at_risk` is the part of the people that it describes."""

    values: np.ndarray
    share_at_risk: np.ndarray | float = 1.0


@dataclass(frozen=True)
class GroupCurves:
    """The curves of one sex at one site."""

    sex: str
    people: Schedule
    curves: Mapping[Measure, Curve]


@dataclass(frozen=True)
class SiteCurves:
    site: str
    years: tuple[float, float]
    groups: list[GroupCurves]


@dataclass(frozen=True)
class _Sum:
    weighted: np.ndarray
    weight: np.ndarray
    parts: int = 1

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(self.weighted + other.weighted, self.weight + other.weight, self.parts + other.parts)


class AgeAverages:
    """Curves on `grid` are reported in `bands`, and at the grid's ages that `points` selects."""

    def __init__(self, grid: np.ndarray, bands: list[Band], points: slice = slice(None)) -> None:
        self.grid = grid
        self._points = points
        self._cells = grid_cells(grid, bands)
        self.ages = np.array([*bands, *((age, age) for age in grid[points])])

    def report(self, sites: Iterable[SiteCurves], site_count: int) -> Iterator[Quantity]:
        """A total is reported only where all `site_count` sites contribute to it."""
        totals: dict[tuple[Measure, str], _Sum] = {}
        years = []
        for site in sites:
            years.append(site.years)
            for key, total in self._by_sex(site.groups).items():
                yield self._quantity(*key, total, site.site, site.years)
                total = _Sum(total.weighted, total.weight)
                totals[key] = totals[key] + total if key in totals else total
        for key, total in totals.items():
            if total.parts == site_count > 1:
                yield self._quantity(*key, total, ALL_SITES, (np.min(years), np.max(years)))

    def _by_sex(self, groups: list[GroupCurves]) -> dict[tuple[Measure, str], _Sum]:
        sums = {}
        for group in groups:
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
                sums[measure, group.sex] = _Sum(weighted, weight)
        for measure in dict.fromkeys(measure for measure, _ in sums):
            if (measure, "female") in sums and (measure, "male") in sums:
                sums[measure, BOTH_SEXES] = sums[measure, "female"] + sums[measure, "male"]
        return sums

    def _quantity(self, measure: Measure, sex: str, total: _Sum, site: str, years: tuple[float, float]) -> Quantity:
        return Quantity.of(
            measure.indicator,
            total.weighted / total.weight,
            measure.unit,
            measure.method,
            site=site,
            sex=sex,
            years=years,
            ages=self.ages,
            may_be_negative=measure.may_be_negative,
        )
