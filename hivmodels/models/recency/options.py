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
    """The test for recent infection, which recency results need: an `Assay`, its keys, or a
    [calibration](calibration.md).
    """
    ages: AgeRange | None = None
    """The exact ages fitted. The paper uses `[15, 35]`, which is ages 15-34. By default, 15 and over."""
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    """The bands of age reported: `[[15, 30]]` is ages 15-29. By default, five-year bands and the broad bands, which are
    15-24, 15-29, 15-49 and all ages.
    """
    conventional_bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    """The bands of age that get a conventional estimate. By default, the broad bands."""
    prevalence_curve: str = SMOOTH
    """The form of prevalence by age: `"smooth"`, `"spline"`, `"linear"`, `"flat"`, a [formula](specs.md#formulas), or
    the paper's `"cubic"`.
    """
    recency_curve: str = SMOOTH
    """The form of the proportion recent by age, with the same choices. The paper's is `"log_age"`."""
    recency_link: Literal["cloglog_not_recent", "cloglog_recent"] = "cloglog_not_recent"
    """The complementary log-log link is of the proportion not recent (`"cloglog_not_recent"`), or of the proportion
    recent (`"cloglog_recent"`).
    """
    time_degree: int = Field(default=2, ge=1, le=4)
    """The highest power of time in the curves, where there are several surveys."""
    weighting: Literal["population", "sample"] | None = None
    """Whether averages are weighted by the `"population"` or the `"sample"`. By default, the population, if it is
    given.
    """


class RecencyKeywords(AgeKeywords, total=False):
    conventional_bands: Sequence[Sequence[float]] | None
    prevalence_curve: str
    recency_curve: str
    recency_link: Literal["cloglog_not_recent", "cloglog_recent"]
    time_degree: int
    weighting: Literal["population", "sample"] | None
