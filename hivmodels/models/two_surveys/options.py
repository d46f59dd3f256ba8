"""The options of `TwoSurveys`, and its survival after infection."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field

from hivmodels.epi.cohorts import Survival
from hivmodels.epi.survival import weibull_survival
from hivmodels.models.base import Options
from hivmodels.settings import AgeRange

Medians: TypeAlias = Sequence[tuple[float, float]]

# Todd et al. (2007), for infection at ages 15-24, 25-34, 35-44 and 45 up.
TODD_MEDIANS = ((20.0, 12.8), (30.0, 10.6), (40.0, 7.5), (50.0, 5.6))
# An assumption: the paper's own table of survival is not in its supplement.
SURVIVAL_SHAPE = 2.0
BACKGROUND_MORTALITY = 0.01


def _in_order(medians: Medians) -> Medians:
    ages, years = np.transpose(medians)
    if (np.diff(ages) <= 0).any() or (years <= 0).any():
        raise ValueError("give pairs of [age at infection, median years above zero], youngest first.")
    return medians


class TwoSurveysOptions(Options):
    ages: AgeRange | None = None
    width: float | None = Field(default=None, ge=1)
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    median_survival: Annotated[tuple[tuple[float, float], ...], Field(min_length=1), AfterValidator(_in_order)] = (
        TODD_MEDIANS
    )


def survival_after_infection(medians: Medians, shape: Any, factor: Any = 1.0) -> Survival:
    def survival(age_at_infection: np.ndarray, duration: np.ndarray) -> np.ndarray:
        return weibull_survival(duration, factor * np.interp(age_at_infection, *np.transpose(medians)), shape)

    return survival
