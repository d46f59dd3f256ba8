"""The options of `Joint`."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from hivmodels.components.assays import AnyAssay
from hivmodels.components.hiv_test import HIVTest
from hivmodels.data.survey.histories import Screening
from hivmodels.latent.assumptions import Assumptions
from hivmodels.models.base import MortalityKeywords, MortalityOptions
from hivmodels.settings import AgeRange, Settings


class Forecast(Settings):
    until: int | None = Field(default=None, ge=1900, le=2200)
    """The last year reported, up to ten beyond the last data of any kind. By default, there is no forecast."""


class JointOptions(MortalityOptions):
    assay: AnyAssay = None
    """The test for recent infection: an `Assay`, its keys, a [calibration](calibration.md), or
    [one for each subtype or site](recency-rules.md#an-assay-for-each-subtype-or-site).
    """
    screening: Screening | None = None
    """Calls [diagnosed or treated people](recency-rules.md#screening-out-the-diagnosed) not recent, and shortens the
    assay's window to match: a `Screening`, its keys, or `"diagnosed"`. By default, nobody is screened out.
    """
    ages: AgeRange | None = None
    """The exact ages fitted: `[15, 50]` is ages 15-49. A band of data that reaches beyond them is left out, and an
    [open band](population.md#open-bands-in-a-survey) such as 25+ is given an end. By default, 15 and over.
    """
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    """The bands of age reported: `[[15, 30]]` is ages 15-29. By default, five-year bands, 15-24, 15-29, 15-49 and all
    ages.
    """
    lead_in: int | None = Field(default=None, ge=0, le=40)
    """The number of years modelled before the first data. By default, 9 for a site whose data span under three years;
    otherwise 0, or 1 with recency results.
    """
    start: Literal["steady", "free"] | None = None
    """The first year's prevalence is a `"free"` curve, or is near the `"steady"` state that the rates of that year
    would sustain. By default, `"free"`, or `"steady"` if a site's data span under three years.
    """
    forecast: Forecast = Field(default_factory=Forecast)
    """What is reported after the last data."""
    anc_test: HIVTest | None = None
    """As [`hiv_test`](surveys.md#errors-of-the-hiv-test), for antenatal clinics. By default, every result is right."""
    migration: bool = False
    """Whether to estimate the effect of migration on prevalence, m, as a curve in age. It mostly widens the credible
    intervals.
    """
    assumptions: Assumptions = Field(default_factory=Assumptions)
    """What the priors [take from published work](#what-is-taken-as-known). `false` switches all of it off."""


class JointKeywords(MortalityKeywords, total=False):
    screening: Screening | str | Mapping[str, Any] | None
    lead_in: int | None
    start: Literal["steady", "free"] | None
    forecast: Forecast | Mapping[str, int]
    anc_test: HIVTest | Mapping[str, float] | None
    migration: bool
    assumptions: Assumptions | Mapping[str, bool] | bool
