"""Excess mortality from the stages of HIV infection, with ART that reaches the sickest first.

Untreated people pass through three stages in which nobody dies of HIV, and then through advanced disease.
docs/mortality.md gives the equations. In every array of people, the first axis is the six states below.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hivmodels.epi.estimators import Numbers
from hivmodels.epi.survival import Medians

# After the three early stages: advanced disease; the first year of ART begun in it; everyone on ART, those included.
ADVANCED, STARTED_LATE, ON_ART, STATES = 3, 4, 5, 6

# By age at infection. Worked out from the default CD4 progression and mortality of Spectrum 5.63 and 6.35, which agree
# within 0.3 years. They leave out deaths from other causes.
SPECTRUM_MEDIANS = ((20.0, 13.3), (30.0, 11.0), (40.0, 9.3), (50.0, 8.2))
# Hallett et al. (2008): people need ART for their last two years.
ADVANCED_MORTALITY = 1 / 2
# Spectrum 6.35 gives 0.06 to 0.15 over the first year to those who start with a CD4 count of 50 to 200.
FIRST_YEAR_MORTALITY = 0.1
# Johnson and Boulle (2011): the share still on ART after each year. Of the rest, we take 5 points to have stopped.
RETENTION, INTERRUPTION = 0.935, 0.05
# Starts are a smooth maximum of zero and the net change on ART. This share of those on ART sets how smooth.
CHURN = 0.02
# The odds of starting ART in advanced disease over those before it, and yearly excess mortality on ART today.
# Both were chosen to reproduce the mortality in Spectrum's own output: see validation/mortality_spectrum.py.
PRIORITY, ON_ART_MORTALITY = 50.0, 0.008
# With yearly steps, the stages cannot be passed any faster.
SHORTEST_MEDIAN = 4.5
# Those born when prevalence among mothers was at its highest, in the late 1990s, began to reach 15.
CHILDREN_SURVIVE_FROM = 2012

_MEAN_OVER_MEDIAN = 1.08
# In Spectrum's files for Malawi and Botswana, incidence rose for about eight years, then halved in a decade or so.
_YEARS_TO_RISE, USUAL_DECLINE = 8, 0.06
_FIRST_AT_RISK, _YEARS_TO_PEAK = 14, 12
# The case mix of those infected in childhood. Untreated, 7.5% die a year: Spectrum has 7 to 11% at age 15 in 2002.
_INFECTED_AS_CHILDREN = (0.25, 0.3, 0.3, 0.15, 0)
_NOBODY = 1e-300


def progression(medians: Medians, ages: np.ndarray) -> np.ndarray:
    """The yearly chance of leaving each early stage, at these ages, that gives the `medians` of survival."""
    infected_at, years = np.transpose(medians)
    halfway = np.maximum.accumulate(infected_at + years / 2)
    # Advanced disease begins, on average, in the middle of the year in which the third stage is left.
    return ADVANCED / (_MEAN_OVER_MEDIAN * np.interp(ages, halfway, years) + 0.5 - 1 / ADVANCED_MORTALITY)


def on_art_trend(years: ArrayLike) -> np.ndarray:
    """Mortality on ART relative to today's. In Spectrum 6.35 it is 2.7 until 2001, 1.2 in 2010 and 1.0 in 2016."""
    return 1 + 1.7 * np.exp(-np.maximum(np.asarray(years, float) - 2001, 0) / 4.5)


def excess_deaths(people: np.ndarray, on_art_mortality: Numbers) -> np.ndarray:
    """Per year."""
    late = ADVANCED_MORTALITY * people[ADVANCED] + FIRST_YEAR_MORTALITY * people[STARTED_LATE]
    return late + on_art_mortality * people[ON_ART]


def with_hiv(people: np.ndarray) -> np.ndarray:
    return people[: ADVANCED + 1].sum(axis=0) + people[ON_ART]


def progressed(people: np.ndarray, infections: Numbers, moving: Numbers, years: float = 1.0) -> np.ndarray:
    """The people up to a year later, with the new `infections`, before anyone starts ART."""
    first, second, third, advanced, started_late, on_art = people
    first, moving, hazard = first + infections / 2, moving * years, ADVANCED_MORTALITY * years
    states = [
        first * (1 - moving) + infections / 2,
        second * (1 - moving) + first * moving,
        third * (1 - moving) + second * moving + INTERRUPTION * years * on_art,
        advanced * np.exp(-hazard) - third * moving * np.expm1(-hazard) / hazard,
        started_late * (1 - years),
        on_art * (1 - (1 - RETENTION) * years) - FIRST_YEAR_MORTALITY * years * started_late,
    ]
    return np.stack(np.broadcast_arrays(*states))


@dataclass(frozen=True)
class Changes:
    """The share of those on ART who stop, and then the shares of the early stages and of advanced disease who start."""

    stopping: np.ndarray
    early: np.ndarray
    late: np.ndarray

    @classmethod
    def to_reach(cls, coverage: Numbers, people: np.ndarray, priority: Numbers) -> "Changes":
        """The odds of starting in advanced disease are `priority` times those before it."""
        net = coverage * with_hiv(people) - people[ON_ART]
        starts = (net + np.hypot(net, CHURN * people[ON_ART])) / 2
        early, advanced = people[:ADVANCED].sum(axis=0) + starts - net + _NOBODY, people[ADVANCED] + _NOBODY
        linear = early + priority * advanced + (priority - 1) * starts
        product = priority * starts * advanced
        late = 2 * product / (linear + np.sqrt(linear**2 - 4 * (priority - 1) * product) + _NOBODY)
        return cls((starts - net) / (people[ON_ART] + _NOBODY), (starts - late) / early, late / advanced)

    def applied_to(self, people: np.ndarray) -> np.ndarray:
        stopped = self.stopping * people[ON_ART]
        early, late = np.stack([people[0], people[1], people[2] + stopped]), people[ADVANCED] * self.late
        on_art = people[ON_ART] - stopped + early.sum(axis=0) * self.early + late
        return np.stack([*early * (1 - self.early), people[ADVANCED] - late, people[STARTED_LATE] + late, on_art])


def case_mix(people: np.ndarray) -> np.ndarray:
    """The share of the untreated in each stage, then the share of the treated who are in a first year begun late."""
    untreated = people[: ADVANCED + 1]
    return np.stack([*untreated / untreated.sum(axis=0), people[STARTED_LATE] / (people[ON_ART] + _NOBODY)])


def of_case_mix(mix: np.ndarray, coverage: Numbers) -> np.ndarray:
    """Each state's share of the people with HIV."""
    states = [*mix[: ADVANCED + 1] * (1 - coverage), mix[STARTED_LATE] * coverage, coverage]
    return np.stack(np.broadcast_arrays(*states))


def typical_case_mix(
    medians: Medians, oldest: int, years_since_start: np.ndarray, coverage: np.ndarray, decline: float
) -> np.ndarray:
    """As (state, group, age from 0, year), where incidence rose for eight years and then fell at the rate `decline`.

    `years_since_start` are consecutive, and `coverage` is (group, year). Incidence is one hump that peaks at 26.
    """
    ages = np.arange(oldest + 1)
    along = np.maximum(ages - 0.5 - _FIRST_AT_RISK, 0) / _YEARS_TO_PEAK
    by_age, moving = along * np.exp(1 - along), progression(medians, ages - 0.5)
    children = np.array(_INFECTED_AS_CHILDREN)[:, None, None]
    people, found = np.zeros((STATES, len(coverage), len(ages))), []
    for since, share in zip(years_since_start, coverage.T, strict=True):
        # A trace of infection before the start keeps every share defined.
        risen = np.clip((since - 0.5) / _YEARS_TO_RISE, 1e-6, 1)
        infections = by_age * risen * np.exp(-decline * max(since - 0.5 - _YEARS_TO_RISE, 0)) + 1e-12
        people = progressed(np.pad(people[..., :-1], [(0, 0), (0, 0), (1, 0)]), infections, moving)
        people = Changes.to_reach(share[:, None], people, PRIORITY).applied_to(people)
        found.append(np.where(ages <= _FIRST_AT_RISK + 1, children, case_mix(people)))
    return np.stack(found, axis=-1)
