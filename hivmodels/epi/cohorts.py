"""Incidence between two surveys. Equation numbers are those of the supplement to Hallett et al. (2008).

Arrays have cohorts or age groups on their last axis, and may have draws before it.
"""

import math
from dataclasses import dataclass
from types import EllipsisType

import numpy as np
from scipy.interpolate import CubicSpline

from hivmodels.epi.estimators import Numbers
from hivmodels.epi.survival import BACKGROUND_MORTALITY, Survival
from hivmodels.errors import InputError

# Adults are taken to be at risk from this age.
DEBUT = 15.0
# How far a cohort may reach beyond the ages surveyed, in years.
_OVERHANG = 0.5 + 1e-9
_TINY = 1e-9


def cohort_size_ratio(
    first: np.ndarray, survival: np.ndarray, gap: float, background_mortality: Numbers = BACKGROUND_MORTALITY
) -> np.ndarray:
    """Eq 10: Q, the cohort's size at the second survey over its size at the first."""
    return first * survival + (1 - first) * np.exp(-background_mortality * gap)


def cohort_incidence(
    first: np.ndarray,
    second: np.ndarray,
    survival: np.ndarray,
    gap: float,
    background_mortality: Numbers = BACKGROUND_MORTALITY,
) -> np.ndarray:
    """Eq 8, from a cohort's prevalence in each survey and the `survival` of those infected at the first."""
    ratio = cohort_size_ratio(first, survival, gap, background_mortality)
    return 2 * (ratio * second - survival * first) / (gap * (1 - first + ratio * (1 - second)))


def cohort_weights(gap: float, width: float = 5.0) -> np.ndarray:
    """The shares of an age group's time lived by the cohort that starts in it and by the next two younger (Eq 11)."""
    if not (gap > 0 and width > 0):
        raise InputError(f"The gap and the width of the age groups must be above zero; got {gap:g} and {width:g}.")
    if gap > 2 * width + _TINY:
        raise InputError(
            f"a gap of {gap:g} years is more than twice the width of the age groups ({width:g}). The method takes "
            "change within a cohort to be linear, and nobody to be infected and die within the gap, so Hallett "
            "et al. advise against longer gaps. Add a survey in between, or use a model of the whole epidemic."
        )
    if gap <= width + _TINY:
        return np.array([1 - gap / (2 * width), gap / (2 * width), 0.0])
    return np.array([width / (2 * gap), 2 - width / gap - gap / (2 * width), (gap - width) ** 2 / (2 * gap * width)])


@dataclass(frozen=True)
class Treatment:
    """ART coverage in each cohort at each survey, and what treatment does."""

    first: np.ndarray
    second: np.ndarray
    excess_mortality: Numbers
    # The mean time that those who start would have lived without it.
    years_in_need: Numbers


@dataclass(frozen=True)
class CohortEstimates:
    survival: np.ndarray
    cohort_incidence: np.ndarray
    # In the age groups of `Cohorts.groups`.
    incidence: np.ndarray


class Cohorts:
    """The cohorts that two surveys both see, from the edges of each survey's bands of age.

    Cohorts start as groups of `width` years, counted from `origin`. Before them come one or two that
    enter: they are too young for the first survey, and pass into the youngest groups during the gap.
    """

    def __init__(self, first: np.ndarray, second: np.ndarray, gap: float, width: float, origin: float) -> None:
        weights = cohort_weights(gap, width)
        self.gap, self.width, self._edges = gap, width, (first, second)
        self.entering = 2 if weights[2] else 1
        self._weights = weights[: self.entering + 1]
        seen_from, seen_to = max(first[0], second[0] - gap), min(first[-1], second[-1] - gap)
        self.youngest = origin + width * max(math.ceil((seen_from - _OVERHANG - origin) / width), 0)
        count = max(math.floor((seen_to + _OVERHANG - self.youngest) / width), 0)
        self.start = self.youngest + width * np.arange(-self.entering, count)
        # Prevalence among the cohorts that enter is known only if they enter at sexual debut.
        self.from_debut = self.youngest <= DEBUT and second[0] <= self.youngest + _OVERHANG
        self.observed = slice(self.entering, None)
        self._unreported = 0 if self.from_debut else self.entering
        starts = self.start[self.observed][self._unreported :]
        self.groups = np.column_stack([starts, starts + width])

    def prevalence(self, survey: int, in_bands: np.ndarray, at_entry: Numbers = 0.0) -> np.ndarray:
        """Each cohort's prevalence in survey 0 or 1. Below the youngest age it is `at_entry`.

        Whole bands are simply averaged. A band is split by a cubic spline through the running total of
        prevalence over age, which keeps every band's own average.
        """
        edges, start = self._edges[survey], self.start + survey * self.gap
        # The last column stands for `at_entry`.
        entry = np.eye(len(edges))[-1]
        totals = np.tri(len(edges), k=-1) * np.append(np.diff(edges), 0)
        spline = CubicSpline(edges, totals, bc_type=((1, entry) if self.from_debut else "not-a-knot", "not-a-knot"))
        lower, upper = (np.maximum(age, self.youngest) for age in (start, start + self.width))
        shares = (spline(upper) - spline(lower) + np.outer(self.width - (upper - lower), entry)) / self.width
        return in_bands @ shares[:, :-1].T + at_entry * shares[:, -1]

    def by_mortality(
        self, first: np.ndarray, second: np.ndarray, mortality: Numbers, background: Numbers
    ) -> CohortEstimates:
        """Method 1. `mortality` is each cohort's mean death rate with HIV, from all causes, over the gap."""
        entering = np.arange(len(self.start)) < self.entering
        survival = np.exp(-self.gap * np.where(entering, background, mortality)) * np.ones_like(first)
        return self.estimates(survival, cohort_incidence(first, second, survival, self.gap, background))

    def by_survival(
        self,
        first: np.ndarray,
        second: np.ndarray,
        survival: Survival,
        background: Numbers,
        art: Treatment | None = None,
    ) -> CohortEstimates:
        """Method 2. A cohort's past incidence is taken from the younger cohorts, so the youngest is solved first."""
        spared = np.exp(-background * self.gap) * np.ones_like(first)
        surviving, rates = spared.copy(), cohort_incidence(first, second, spared, self.gap, background)
        for i in range(self.entering, len(self.start)):
            own = (..., slice(i, i + 1))
            surviving[own] = spared[own] * self._survival_of_infected(i, first, rates, survival)
            if art:
                surviving[own] = self._treated(surviving[own], first[own], second[own], background, art, own)
            rates[own] = cohort_incidence(first[own], second[own], surviving[own], self.gap, background)
        return self.estimates(surviving, rates)

    def estimates(self, survival: np.ndarray, rates: np.ndarray) -> CohortEstimates:
        incidence = self._in_groups(self._while_at_risk(rates))[..., self._unreported :]
        return CohortEstimates(survival[..., self.observed], rates[..., self.observed], incidence)

    def _while_at_risk(self, rates: np.ndarray) -> np.ndarray:
        """The infections of a cohort that enters all fall in the part of its time after entry."""
        after_entry = np.ones(len(self.start))
        after_entry[: self.entering] = self._weights[::-1].cumsum()[:-1]
        return rates / after_entry

    def _in_groups(self, rates: np.ndarray) -> np.ndarray:
        ends = [(self.entering - lag, len(self.start) - lag) for lag in range(self.entering + 1)]
        return np.sum([weight * rates[..., slice(*end)] for weight, end in zip(self._weights, ends, strict=True)], 0)

    def _survival_of_infected(self, i: int, first: np.ndarray, rates: np.ndarray, survival: Survival) -> np.ndarray:
        age = self.start[i] + self.width / 2
        if self.gap < self.width and i == self.entering and self.from_debut:
            return survival(np.array([age]), np.array([self.gap]))
        edges, hazards = self._history(i, first, rates)
        # A negative estimate is kept in the results, but cannot be a share of past infections.
        cumulative = np.maximum(hazards, _TINY) * np.diff(edges)
        infected = np.exp(cumulative - cumulative.cumsum(axis=-1)) * -np.expm1(-cumulative)
        infected_at = (edges[1:] + edges[:-1]) / 2
        now, later = (
            (infected * survival(infected_at, age + years - infected_at)).sum(axis=-1, keepdims=True)
            for years in (0, self.gap)
        )
        return later / np.maximum(now, 1e-300)

    def _history(self, i: int, first: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edges of some spans of age up to the middle of cohort i, and the incidence that it met in each."""
        rates, age = self._while_at_risk(rates), self.start[i] + self.width / 2
        earliest = min(DEBUT, self.youngest)
        if not self.from_debut:
            # The steady rate that would give the youngest cohort its prevalence, if none had died.
            youngest = np.clip(first[..., self.entering, None], 0, 1 - _TINY)
            rates[..., : self.entering] = -np.log1p(-youngest) / (self.youngest + self.width / 2 - earliest)
        if self.gap >= self.width:
            edges = np.clip(self.start[: i + 1] + self.gap / 2, self.youngest, age)
            hazards = rates[..., :i]
        else:
            edges = np.append(self.start[self.entering : i + 1], age)
            hazards = np.concatenate([self._in_groups(rates)[..., : i - self.entering], rates[..., i - 1 : i]], -1)
        return np.append(earliest, edges), np.concatenate([rates[..., :1], hazards], axis=-1)

    def _treated(
        self,
        natural: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        background: Numbers,
        art: Treatment,
        own: tuple[EllipsisType, slice],
    ) -> np.ndarray:
        """Survival when some are on ART at the first survey, and others start it in time to be saved."""
        spared, untreated = np.exp(-background * self.gap), 1 - art.first[own]
        still_on_art = art.first[own] * spared * np.exp(-art.excess_mortality * self.gap)
        # Of those who start evenly through the gap, the share who would have died by its end.
        doomed = 1 + np.expm1(-self.gap / art.years_in_need) * art.years_in_need / self.gap
        survival = natural
        # The number who started ART depends weakly on the cohort's size ratio, and so on survival itself: iterate.
        for _ in range(4):
            ratio = cohort_size_ratio(first, survival, self.gap, background)
            started = art.second[own] * ratio * second / np.maximum(first, _TINY) - still_on_art
            survival = still_on_art + np.clip(untreated * natural + doomed * started, 0, untreated * spared)
        return survival
