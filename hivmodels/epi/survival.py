"""Weibull survival after infection. Durations are in years, and every argument broadcasts."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from hivmodels.epi.estimators import Numbers

Medians: TypeAlias = Sequence[tuple[float, float]]
# The share who have not died of HIV, given the age at infection and the years since.
Survival: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Todd et al. (2007), for infection at ages 15-24, 25-34, 35-44 and 45 up.
TODD_MEDIANS = ((20.0, 12.8), (30.0, 10.6), (40.0, 7.5), (50.0, 5.6))
# An assumption: the table of survival in Hallett et al. (2008) is not in their supplement.
SURVIVAL_SHAPE = 2.0
# Hallett et al. (2008), for adults without HIV.
BACKGROUND_MORTALITY = 0.01


def weibull_scale(median: Any, shape: Any) -> Any:
    """Takes tensors as well as arrays."""
    return median / math.log(2) ** (1 / shape)


def weibull_median(scale: Any, shape: Any) -> Any:
    """Takes tensors as well as arrays."""
    return scale * math.log(2) ** (1 / shape)


def weibull_survival(duration: Numbers, median: Numbers, shape: Numbers) -> np.ndarray:
    """The share alive so long after infection; 1 before it."""
    return np.exp(-math.log(2) * (np.maximum(duration, 0.0) / median) ** shape)


def survival_after_infection(medians: Medians, shape: Numbers, factor: Numbers = 1.0) -> Survival:
    """Survival by age at infection and duration. `medians` are (age, years), joined by straight lines."""

    def survival(age_at_infection: np.ndarray, duration: np.ndarray) -> np.ndarray:
        return weibull_survival(duration, factor * np.interp(age_at_infection, *np.transpose(medians)), shape)

    return survival
