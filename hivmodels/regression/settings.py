"""The options of a regression of incidence."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from pydantic import Field

from hivmodels.components.assays import AnyAssay
from hivmodels.data.survey.histories import Screening
from hivmodels.settings import AgeRange, Settings


class RegressionSettings(Settings):
    """The options that `read_people` and `IncidenceRegression` take. A model's options inherit them.

    Examples
    --------
    >>> class MyOptions(Options, RegressionSettings): ...
    """

    assay: AnyAssay = None
    """The test for recent infection: an `Assay`, its keys, a [calibration](calibration.md), or
    [one for each subtype or site](recency-rules.md#an-assay-for-each-subtype-or-site).
    """
    screening: Screening | None = None
    """Calls [diagnosed or treated people](recency-rules.md#screening-out-the-diagnosed) not recent, and shortens the
    assay's window to match: a `Screening`, its keys, or `"diagnosed"`. By default, nobody is screened out.
    """
    ages: AgeRange | None = None
    """The exact ages fitted: `[15, 50]` is ages 15-49. By default, 15 and over."""
    age_curve: str = "cubic"
    """Log incidence by age: `"cubic"`, `"spline"`, `"linear"`, `"flat"` or a formula in `age`."""
    age_step: float = Field(default=5.0, ge=1, le=20)
    """The width in years of the age groups that people are counted in."""
    smallest_pool: int = Field(default=5, ge=1, le=100)
    """The fewest people whose HIV results are saved together. With 1, a saved result can hold a person's record."""


class RegressionKeywords(TypedDict, total=False):
    screening: Screening | str | Mapping[str, Any] | None
    ages: Sequence[float] | None
    age_curve: str
    age_step: float
    smallest_pool: int


# A model that has been made cannot change these without reading its tables again.
READING_OPTIONS = ("screening", "ages", "age_step", "smallest_pool")
