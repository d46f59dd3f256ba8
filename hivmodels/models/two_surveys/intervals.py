"""Which surveys follow each other, the cohorts between them, and the mortality and ART that those cohorts meet."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.population import AnyRates
from hivmodels.epi.cohorts import Cohorts
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.report.tables import SEX_LABELS

# Hallett et al. (2008): a mean of ten years on ART, begun two years before death.
ART_MORTALITY = 0.1
YEARS_IN_NEED = 2.0

# Coverage changes fast, so a table of it must come this near each survey.
_YEARS_BEYOND_ART = 1.0


@dataclass(frozen=True)
class Visit:
    """One survey of one sex at one site. It covers the grid's `edges[youngest:oldest + 1]`."""

    site: str
    sex: str
    year: float
    round: int
    youngest: int
    oldest: int

    @property
    def bands(self) -> slice:
        return slice(self.youngest, self.oldest)

    def edges(self, grid: np.ndarray) -> np.ndarray:
        return grid[self.youngest : self.oldest + 1]

    def __str__(self) -> str:
        sex = "" if self.sex == BOTH_SEXES else f" of {SEX_LABELS[self.sex]}"
        return f"the survey{sex}{'' if self.site == ALL_SITES else f' at {self.site}'} in {self.year:g}"


@dataclass(frozen=True)
class Interval:
    first: Visit
    second: Visit
    cohorts: Cohorts

    @property
    def years(self) -> tuple[float, float]:
        return self.first.year, self.second.year

    def lived_through(self, rates: AnyRates) -> tuple[str, str, np.ndarray, np.ndarray]:
        """The site, sex, ages and dates of each cohort's life between the surveys, which the `rates` must reach."""
        ages, times = cohort_paths(self.cohorts)
        oldest = self.cohorts.groups[-1, 1] + min(self.cohorts.gap, self.cohorts.width)
        site, sex = self.first.site, self.first.sex
        rates.require(site, sex, float(np.mean(self.years)), (self.cohorts.youngest, oldest - 0.5))
        return site, sex, ages, self.first.year + times

    def treated_share(self, coverage: AnyRates) -> list[np.ndarray]:
        """In each cohort at each survey."""
        found = []
        for visit, elapsed in ((self.first, 0.0), (self.second, 1.0)):
            coverage.require(visit.site, visit.sex, visit.year, None, _YEARS_BEYOND_ART)
            ages, times = cohort_paths(self.cohorts, (elapsed,))
            found.append(coverage.mean(visit.site, visit.sex, ages, self.first.year + times))
        coverage.warn_of_gap(self.first.site, self.first.sex, (self.cohorts.youngest, self.cohorts.groups[-1, 1]))
        return found


def cohort_paths(cohorts: Cohorts, elapsed: tuple[float, ...] | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Even points in each cohort's life: ages as (cohort, point), and years since the first survey.

    They span the gap, or lie at the given fractions of it.
    """
    even = (np.arange(10) + 0.5) / 10
    offsets, times = np.meshgrid(cohorts.width * even, cohorts.gap * np.array(elapsed or even))
    return cohorts.start[:, None] + (offsets + times).ravel(), times.ravel()


def find_visits(cells: pd.DataFrame, edges: np.ndarray, width: float, log: DataLog) -> list[Visit]:
    visits = []
    for (site, sex, year, number), rows in cells.groupby(["site", "sex", "year", "round"]):
        youngest, oldest = np.searchsorted(edges, [rows.age_start.min(), rows.age_end.max()])
        # A small sample may miss the first or last year of age by chance.
        youngest = 0 if edges[youngest] - edges[0] < width / 2 else youngest
        oldest = len(edges) - 1 if edges[-1] - edges[oldest] < width / 2 else oldest
        visits.append(Visit(site, sex, year, number, youngest, oldest))
        if (np.sort(rows.age_start)[1:] - np.sort(rows.age_end)[:-1] >= width / 2).any():
            log.warn("Some surveys have no one in a stretch of ages. Prevalence there comes from the ages around it.")
    return visits


def find_intervals(visits: list[Visit], edges: np.ndarray, width: float, origin: float, log: DataLog) -> list[Interval]:
    """`visits` are in order of site, sex and year."""
    faults, intervals = Faults(), []
    for first, second in pairwise(visits):
        if (first.site, first.sex) != (second.site, second.sex):
            continue
        gap = round(second.year - first.year, 6)
        try:
            cohorts = Cohorts(first.edges(edges), second.edges(edges), gap, width, origin)
        except InputError as error:
            faults.add(f"from {first.year:g} to {second.year:g}, {error}", "survey")
            continue
        if len(cohorts.groups):
            intervals.append(Interval(first, second, cohorts))
    faults.raise_any()
    if not intervals:
        message = (
            "no age group can be followed from one survey to the next. A site needs two surveys of the same "
            f"sex, whose ages span {width:g} years plus the gap (more, if they start above 15)."
        )
        raise InputError(Fault(message, "survey"))
    paired = {visit for interval in intervals for visit in (interval.first, interval.second)}
    if alone := [visit for visit in visits if visit not in paired]:
        others = f" (and {len(alone) - 1} more)" if len(alone) > 1 else ""
        log.warn(f"No incidence comes from {alone[0]}{others}: no other survey there sees its cohorts.")
    return intervals
