"""The options of `CCMPP`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from hivmodels.models.base import Keywords, Options
from hivmodels.settings import AgeRange, Settings

EARLIEST_YEAR = 1900

Year = Annotated[float, Field(ge=EARLIEST_YEAR, le=2200)]
Trend = Literal[
    "fixed_gamma", "gamma", "gamma_by_sex", "nonparametric", "nonparametric_by_sex", "exponential", "constant"
]


class Forecast(Settings):
    """What happens after each site's last data."""

    until: Year | None = None
    # A calendar year, or years since each site's epidemic began.
    hold_from: float | None = Field(default=None, ge=0, le=2200)
    # Standard deviations, over five years, of random walks in the logs of all birth rates and all death rates.
    fertility_sd: float = Field(default=0, ge=0, le=1)
    mortality_sd: float = Field(default=0, ge=0, le=1)
    # The same for incidence, and for mortality from HIV. From 1995 to 2020, in Spectrum's files for Malawi and
    # Botswana, the five-year changes in the log of each have a root mean square of about 0.5.
    incidence_sd: float = Field(default=0.5, ge=0, le=2)
    hiv_mortality_sd: float = Field(default=0.5, ge=0, le=2)

    def of_format_1(self) -> "Forecast":
        """Its forecasts took incidence and survival with HIV to go on as fitted."""
        return self.replace(**dict.fromkeys({"incidence_sd", "hiv_mortality_sd"} - self.model_fields_set, 0))


class CCMPPOptions(Options):
    # One year for all, or a year for each site or country.
    start_year: dict[str, Year] | Year | None = None
    country: dict[str, str] = Field(default_factory=dict)
    trend: Trend = "fixed_gamma"
    trend_periods: int = Field(default=4, ge=2, le=12)
    ratio_smoothing: Literal["none", "matern"] = "none"
    likelihood: Literal["beta_binomial", "binomial"] = "beta_binomial"
    prior_family: Literal["weakly_informative", "uniform"] = "weakly_informative"
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    forecast: Forecast = Field(default_factory=Forecast)

    @field_validator("start_year", mode="before")
    @classmethod
    def _calendar_years(cls, given: Any) -> Any:
        # Left to pydantic, a bad value would be reported once for each form that the option may take.
        for year in given.values() if isinstance(given, dict) else [] if given is None else [given]:
            if isinstance(year, str) or not hasattr(year, "real") or not EARLIEST_YEAR <= year <= 2200:
                raise ValueError(f"give a year such as 1980, or one for each site or country; got {year!r:.40}.")
        return given


class CCMPPKeywords(Keywords, total=False):
    start_year: Mapping[str, float] | float | None
    country: Mapping[str, str]
    trend: Trend
    trend_periods: int
    ratio_smoothing: Literal["none", "matern"]
    likelihood: Literal["beta_binomial", "binomial"]
    prior_family: Literal["weakly_informative", "uniform"]
    bands: Sequence[Sequence[float]] | None
    forecast: Forecast | Mapping[str, float]
