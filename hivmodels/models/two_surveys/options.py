"""The options of `TwoSurveys`."""

from pydantic import Field

from hivmodels.epi.survival import TODD_MEDIANS
from hivmodels.models.base import MediansByAge, Options
from hivmodels.settings import AgeRange


class TwoSurveysOptions(Options):
    ages: AgeRange | None = None
    width: float | None = Field(default=None, ge=1)
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    median_survival_by_age: MediansByAge = TODD_MEDIANS
