"""The options of `Recency`."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from hivmodels.components.assay import Assay
from hivmodels.models.base import AgeKeywords, Options
from hivmodels.models.recency.curves import SMOOTH
from hivmodels.settings import AgeRange


class RecencyOptions(Options):
    assay: Assay | None = None
    ages: AgeRange | None = None
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    conventional_bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    prevalence_curve: str = SMOOTH
    recency_curve: str = SMOOTH
    recency_link: Literal["cloglog_not_recent", "cloglog_recent"] = "cloglog_not_recent"
    time_degree: int = Field(default=2, ge=1, le=4)
    weighting: Literal["population", "sample"] | None = None


class RecencyKeywords(AgeKeywords, total=False):
    conventional_bands: Sequence[Sequence[float]] | None
    prevalence_curve: str
    recency_curve: str
    recency_link: Literal["cloglog_not_recent", "cloglog_recent"]
    time_degree: int
    weighting: Literal["population", "sample"] | None
