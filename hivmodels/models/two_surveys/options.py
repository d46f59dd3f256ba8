"""The options of `TwoSurveys`."""

from pydantic import Field

from hivmodels.models.base import MortalityKeywords, MortalityOptions
from hivmodels.settings import AgeRange


class TwoSurveysOptions(MortalityOptions):
    ages: AgeRange | None = None
    """The exact ages fitted: `[15, 50]` is ages 15-49. If the surveys start above 15, the youngest group has no
    estimate. By default, 15 and over.
    """
    width: float | None = Field(default=None, ge=1)
    """The years of age in a birth cohort. The gap between surveys may be at most twice this. By default, 5, or the
    data's band if that is wider.
    """
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    """The bands of age reported, each made of whole groups. By default, each group, and broad bands."""


class TwoSurveysKeywords(MortalityKeywords, total=False):
    width: float | None
