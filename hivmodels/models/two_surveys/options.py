"""The options of `TwoSurveys`."""

from pydantic import Field

from hivmodels.models.base import MortalityKeywords, MortalityOptions
from hivmodels.settings import AgeRange


class TwoSurveysOptions(MortalityOptions):
    ages: AgeRange | None = None
    width: float | None = Field(default=None, ge=1)
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)


class TwoSurveysKeywords(MortalityKeywords, total=False):
    width: float | None
