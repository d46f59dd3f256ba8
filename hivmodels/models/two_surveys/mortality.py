"""The survival method where people are on ART: each cohort is followed through the stages of infection."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from hivmodels.components.mortality import Programme, past_case_mix
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.population import AnyRates
from hivmodels.epi import stages
from hivmodels.epi.cohorts import CohortEstimates, Cohorts, cohort_incidence
from hivmodels.epi.survival import Medians
from hivmodels.models.two_surveys.intervals import Interval, cohort_paths

# Incidence and deaths are each worked out from the other in turn. Deaths depend little on incidence, so two suffice.
_ROUNDS = 2
_YEARS_BEYOND_ART, _NEARLY_NONE = 3.0, 1e-6


@dataclass(frozen=True)
class CohortHistories:
    """What the cohorts of one interval meet, in steps of up to a year. Arrays have the cohorts last."""

    cohorts: Cohorts
    starting_mix: np.ndarray
    # At the first survey, and at the end of each step.
    coverage: np.ndarray
    on_art_trend: np.ndarray
    progression: np.ndarray

    @classmethod
    def of(
        cls,
        interval: Interval,
        table: pd.DataFrame,
        coverage: AnyRates,
        programme: Programme,
        medians: Medians,
        epidemic_start: float | None,
    ) -> "CohortHistories":
        cohorts, first = interval.cohorts, interval.first
        elapsed = np.linspace(0, 1, math.ceil(cohorts.gap) + 1)
        years, middles = first.year + cohorts.gap * elapsed, cohorts.start + cohorts.width / 2
        coverage.warn_of_gap(first.site, first.sex, (cohorts.youngest, cohorts.groups[-1, 1]))
        dates = np.unique(table.year[table.site.isin([first.site, ALL_SITES])].dropna())
        if not (len(dates) and years[-1] <= dates[-1]):
            coverage.require(first.site, first.sex, years[-1], None, _YEARS_BEYOND_ART)
        shares = [
            _coverage_in_year(coverage, interval, cohort_paths(cohorts, (share,))[0], year, dates, programme)
            for share, year in zip(elapsed, years, strict=True)
        ]
        mix = past_case_mix(medians, [programme], epidemic_start, np.maximum(middles, 0).round(), years[:1])[0, :, 0]
        moving = stages.progression(medians, middles + ((years[1:] + years[:-1]) / 2 - first.year)[:, None])
        return cls(cohorts, mix.T, np.array(shares), stages.on_art_trend(years), moving)

    def estimate(self, first: np.ndarray, second: np.ndarray, draws: Callable[[str], np.ndarray]) -> CohortEstimates:
        """Hallett's Eq 8, with the people who are both infected and die of HIV within the gap added to it."""
        gap, background = self.cohorts.gap, draws("background_mortality")
        spared = np.exp(-background * gap)
        rates = cohort_incidence(first, second, spared, gap, background)
        for _ in range(_ROUNDS):
            surviving, newly_surviving = self._survival(first, rates * gap * (1 - (first + second) / 2), draws)
            rates = cohort_incidence(first, second, spared * surviving, gap, background) / newly_surviving
        return self.cohorts.estimates(spared * surviving, rates)

    def _survival(self, first: np.ndarray, infections: np.ndarray, draws: Callable[[str], np.ndarray]) -> np.ndarray:
        """The shares who escape death from HIV: of those infected at the first survey, and of those infected since."""
        steps = len(self.progression)
        years = self.cohorts.gap / steps
        start, each = np.maximum(first, _NEARLY_NONE), np.maximum(infections, _NEARLY_NONE) / steps
        # As (state, infected before or since, draw, cohort).
        people = stages.of_case_mix(self.starting_mix, self.coverage[0])[:, None, None] * np.stack([start, 0 * start])
        new, hazard = np.stack([0 * each, each]), np.zeros(people.shape[1:])

        def death_rate(step: int) -> np.ndarray:
            deaths = stages.excess_deaths(people, draws("art_mortality") * self.on_art_trend[step])
            return draws("mortality_factor") * deaths / (stages.with_hiv(people) + 1e-300)

        # Those infected during the gap can die of HIV only afterwards, so each step counts the share infected so far.
        at_risk = np.stack([np.ones(steps), (np.arange(steps) + 0.5) / steps], axis=1)[..., None, None]
        before = death_rate(0)
        for step in range(steps):
            people = stages.progressed(people, new, self.progression[step], years)
            changes = stages.Changes.to_reach(self.coverage[step + 1], people.sum(axis=1), draws("art_priority"))
            people = changes.applied_to(people)
            after = death_rate(step + 1)
            hazard, before = hazard + years * at_risk[step] * (before + after) / 2, after
        return np.exp(-hazard)


def _coverage_in_year(
    coverage: AnyRates, interval: Interval, ages: np.ndarray, year: float, dates: np.ndarray, programme: Programme
) -> np.ndarray:
    """Each cohort's ART coverage in `year`. Its log odds ratio to a typical scale-up is interpolated from `dates`."""
    site, sex, begun = interval.first.site, interval.first.sex, dates[dates > programme.start]
    if not len(dates):
        return coverage.mean(site, sex, ages, np.array(year))
    if year <= programme.start:
        return np.zeros(len(ages))
    nearest = np.unique([begun[begun <= year].max(initial=begun[0]), begun[begun >= year].min(initial=begun[-1])])
    shares = np.clip(
        [coverage.mean(site, sex, ages, np.array(date)) for date in nearest], _NEARLY_NONE, 1 - _NEARLY_NONE
    )
    distances = logit(shares) - np.log(programme.typical_odds(nearest))[:, None]
    later = np.interp(year, nearest, np.arange(len(nearest)))
    return expit((1 - later) * distances[0] + later * distances[-1] + np.log(programme.typical_odds(np.array(year))))


def infected_as_children(edges: np.ndarray, prevalence: np.ndarray, width: float) -> np.ndarray:
    """Prevalence at the youngest age, on the straight line through that of the first two groups of `width` years."""
    inside = np.diff(np.clip(edges, edges[0] + width * np.array([[0], [1]]), edges[0] + width * np.array([[1], [2]])))
    if not inside[1].sum():
        return np.zeros((len(prevalence), 1))
    youngest, next_youngest = inside @ prevalence.T / inside.sum(axis=1, keepdims=True)
    return np.clip(1.5 * youngest - 0.5 * next_youngest, 0, youngest)[:, None]
