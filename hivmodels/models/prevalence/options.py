"""The options of `Prevalence`."""

from pydantic import Field

from hivmodels.models.base import SurveyOptions
from hivmodels.settings import AgeRange


class PrevalenceOptions(SurveyOptions):
    ages: AgeRange | None = None
    """The exact ages fitted: `[15, 50]` is ages 15-49. By default, all the survey's ages."""
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    """The bands of age reported, each made of the data's own age groups: `[[15, 30]]` is ages 15-29. By default, the
    five-year and broad bands that the data allow.
    """
