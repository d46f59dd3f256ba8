"""Incidence from one cross-section. Equation numbers are those of Grebe et al. (2018); time is in years."""

from typing import TypeAlias

import numpy as np

Numbers: TypeAlias = float | np.ndarray

DAYS_PER_YEAR = 365.25


def kassanjee(prevalence: Numbers, recent_share: Numbers, mdri: Numbers, frr: Numbers, cutoff: float) -> Numbers:
    """Eq 1 and 7. Negative when the recent share is below the false-recent rate."""
    return prevalence * (recent_share - frr) / ((1 - prevalence) * (mdri - frr * cutoff))


def kassanjee_in_window(prevalence: Numbers, recent_share: Numbers, false: Numbers, window_days: Numbers) -> Numbers:
    """The same, for a proportion of `false` recent results and a window from which they have been taken already."""
    return kassanjee(prevalence, recent_share, window_days / DAYS_PER_YEAR, false, 0)


def mahiane(prevalence: Numbers, cohort_slope: Numbers, excess_mortality: Numbers) -> Numbers:
    """Eq 2. `cohort_slope` is the sum of prevalence's derivatives in age and in time."""
    return cohort_slope / (1 - prevalence) + excess_mortality * prevalence


def minimum_variance_weight(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Eq 12: the weight on `first`, within [0, 1], from draws along the leading axis."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    gap = second - first
    return np.clip((second * gap).mean(axis=0) / (gap**2).mean(axis=0), 0, 1)
