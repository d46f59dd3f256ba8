"""The options of `Prevalence`."""

from pydantic import Field

from hivmodels.models.base import Options
from hivmodels.settings import AgeRange


class PrevalenceOptions(Options):
    ages: AgeRange | None = None
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
