"""The options of `Catalytic`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from hivmodels.components.trends import Smoothing
from hivmodels.models.base import AgeKeywords, Options
from hivmodels.settings import AgeRange


def _apart(periods: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
    for first, last in periods:
        if not 1900 <= first <= last <= 2200:
            raise ValueError(f"give each period as its first and last year, such as [2003, 2005]; got {[first, last]}.")
    for earlier, later in pairwise(sorted(periods)):
        if later[0] <= earlier[1]:
            raise ValueError(f"{list(earlier)} and {list(later)} overlap. A period includes its last year.")
    return tuple(sorted(periods))


CalendarPeriods = Annotated[tuple[tuple[int, int], ...], Field(min_length=1), AfterValidator(_apart)]


class CatalyticOptions(Options):
    periods: CalendarPeriods | None = None
    """The first and last calendar year of each period, as in `[[2003, 2005]]`. By default, each year surveyed."""
    smoothing: Smoothing = "random_walk"
    """`"random_walk"` links the periods, and `"none"` fits them apart, as the paper does."""
    ages: AgeRange | None = None
    """The exact ages fitted: `[15, 50]` is ages 15-49. By default, 15 and over."""
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    """The bands of age reported: `[[15, 30]]` is ages 15-29. By default, five-year and broad bands."""
    debut_age: float = Field(default=12.0, ge=0, le=30)
    """The age of sexual debut, in years, at which incidence starts."""
    incidence_curve: Literal["lognormal", "spline"] = "lognormal"
    """The form of incidence by age: `"lognormal"` or `"spline"`."""
    likelihood: Literal["binomial", "beta_binomial"] = "binomial"
    """That of the surveys: `"binomial"`, or `"beta_binomial"`, which allows for overdispersion."""
    perinatal: bool = False
    """Whether to estimate prevalence at sexual debut. The fit warns if the data seem to need it."""


class CatalyticKeywords(AgeKeywords, total=False):
    periods: Sequence[Sequence[int]] | None
    smoothing: Smoothing
    debut_age: float
    incidence_curve: Literal["lognormal", "spline"]
    likelihood: Literal["binomial", "beta_binomial"]
    perinatal: bool
