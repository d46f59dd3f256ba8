"""The options of `Recency`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import Field

from hivmodels.components.assays import AnyAssay
from hivmodels.data.survey.histories import Screening
from hivmodels.models.base import AgeKeywords, Options
from hivmodels.models.recency.curves import SMOOTH
from hivmodels.settings import AgeRange


class RecencyOptions(Options):
    assay: AnyAssay = None
    """The test for recent infection: an `Assay`, its keys, a [calibration](calibration.md), or
    [one for each subtype or site](recency-rules.md#an-assay-for-each-subtype-or-site).
    """
    screening: Screening | None = None
    """Calls [diagnosed or treated people](recency-rules.md#screening-out-the-diagnosed) not recent, and shortens the
    assay's window to match: a `Screening`, its keys, or `"diagnosed"`. By default, nobody is screened out.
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
    screening: Screening | str | Mapping[str, Any] | None
    conventional_bands: Sequence[Sequence[float]] | None
    prevalence_curve: str
    recency_curve: str
    recency_link: Literal["cloglog_not_recent", "cloglog_recent"]
    time_degree: int
    weighting: Literal["population", "sample"] | None
