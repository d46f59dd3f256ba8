"""Solves Eq 13 of Hallett et al. (2008) along its characteristics, the birth cohorts.

Arrays are (cohort, age), as shares of a cohort's births. Background mortality strikes everyone alike, so it
is left out here. Those infected within a step count as infected at its middle: the error is of second order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from hivmodels.simulate.processes import Art, RecencyTest

# The share who have not died of HIV, given the age at infection and the years since.
Survival: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

_SLOPE_STEP = 1e-5


@dataclass(frozen=True)
class Cohorts:
    uninfected: np.ndarray
    infected: np.ndarray
    on_art: np.ndarray
    truly_recent: np.ndarray
    # Per year.
    hiv_deaths: np.ndarray


def follow_cohorts(
    hazard: np.ndarray, years: np.ndarray, step: float, survival: Survival, art: Art | None, assay: RecencyTest
) -> Cohorts:
    """`hazard` and `years` are at the middle of each step of age; the results are at the steps' edges."""
    steps = hazard.shape[1]
    uninfected = np.exp(-step * np.pad(hazard.cumsum(axis=1), [(0, 0), (1, 0)]))
    infections = -np.diff(uninfected, axis=1)
    alive, dying = _survival_matrices(survival, step, steps, 0.0)
    # ART hardly alters survival in the first months, so the recent are counted without it.
    recent_steps = min(int(np.ceil(2 / step)), steps)
    truly_recent = np.zeros_like(uninfected)
    for lag, chance in enumerate(np.diff(assay.time_recent(step * np.arange(recent_steps + 1))) / step):
        truly_recent[:, lag + 1 :] += infections[:, : steps - lag] * (chance * alive.diagonal(lag + 1))
    if art is None:
        return Cohorts(uninfected, infections @ alive, np.zeros_like(uninfected), truly_recent, infections @ dying)
    before_need = infections @ _survival_matrices(survival, step, steps, art.years_in_need)[0]
    into_need, share = infections - np.diff(before_need, axis=1), art.share_treated(years)
    treated = _exponential_stay(into_need * share, step, art.years_on_art)
    untreated = _exponential_stay(into_need * (1 - share), step, art.years_in_need)
    deaths = treated / art.years_on_art + untreated / art.years_in_need
    return Cohorts(uninfected, before_need + treated + untreated, treated, truly_recent, deaths)


@lru_cache(maxsize=4)
def _survival_matrices(survival: Survival, step: float, steps: int, years_early: float) -> tuple[np.ndarray, ...]:
    """Survival and its rate of fall, from infection in each step of age (rows) to each edge (columns)."""
    infected_at = step * (np.arange(steps)[:, None] + 0.5)
    duration = step * np.arange(steps + 1) - infected_at
    alive, later = (
        survival(infected_at, np.maximum(duration, 0) + years_early + shift) * (duration > 0)
        for shift in (0, _SLOPE_STEP)
    )
    return alive, (alive - later) / _SLOPE_STEP


def _exponential_stay(arrivals: np.ndarray, step: float, mean_years: float) -> np.ndarray:
    half_step = np.exp(-step / 2 / mean_years)
    present = np.zeros((arrivals.shape[1] + 1, len(arrivals)))
    for age, arriving in enumerate(arrivals.T):
        present[age + 1] = (present[age] * half_step + arriving) * half_step
    return present.T
