"""The options of `Joint`."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from hivmodels.components.assay import Assay
from hivmodels.models.base import MortalityKeywords, MortalityOptions
from hivmodels.settings import AgeRange, Settings


class Forecast(Settings):
    until: int | None = Field(default=None, ge=1900, le=2200)


class JointOptions(MortalityOptions):
    assay: Assay | None = None
    ages: AgeRange | None = None
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    lead_in: int | None = Field(default=None, ge=0, le=40)
    start: Literal["steady", "free"] | None = None
    forecast: Forecast = Field(default_factory=Forecast)
    migration: bool = False


class JointKeywords(MortalityKeywords, total=False):
    lead_in: int | None
    start: Literal["steady", "free"] | None
    forecast: Forecast | Mapping[str, int]
    migration: bool
