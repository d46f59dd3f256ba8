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
    """The last year projected. By default, only as far as the tables need."""
    hold_from: float | None = Field(default=None, ge=0, le=2200)
    """The year from which the trend is held: a calendar year, or years since each site's epidemic began."""
    fertility_sd: float = Field(default=0, ge=0, le=1)
    """The standard deviation, over five years, of a random walk in the log of all birth rates."""
    mortality_sd: float = Field(default=0, ge=0, le=1)
    """The standard deviation, over five years, of a random walk in the log of all death rates."""
    incidence_sd: float = Field(default=0.5, ge=0, le=2)
    """The standard deviation, over five years, of a random walk in log incidence. In Spectrum's Malawi and Botswana,
    from 1995 to 2020, it was about 0.5.
    """
    hiv_mortality_sd: float = Field(default=0.5, ge=0, le=2)
    """The same for mortality from HIV, for which it was also about 0.5."""

    def of_format_1(self) -> "Forecast":
        """Its forecasts took incidence and survival with HIV to go on as fitted."""
        return self.replace(**dict.fromkeys({"incidence_sd", "hiv_mortality_sd"} - self.model_fields_set, 0))


class CCMPPOptions(Options):
    start_year: dict[str, Year] | Year | None = None
    """When prevalence reached about 1%: one year for all, or a year for each site or country. By default, 1980, with a
    warning.
    """
    country: dict[str, str] = Field(default_factory=dict)
    """The country whose demography each site takes, as in `{ site = "country" }`. By default, the site's own name."""
    trend: Trend = "fixed_gamma"
    """The trend of incidence in time. `"fixed_gamma"`, `"exponential"` and `"constant"` are assumed. `"gamma"` and
    `"nonparametric"` are estimated, and so are `"gamma_by_sex"` and `"nonparametric_by_sex"`.
    """
    trend_periods: int = Field(default=4, ge=2, le=12)
    """The number of five-year steps after which the trend is level."""
    ratio_smoothing: Literal["none", "matern"] = "none"
    """`"none"`, or `"matern"`, which smooths the incidence ratios over age."""
    likelihood: Literal["beta_binomial", "binomial"] = "beta_binomial"
    """`"beta_binomial"`, which allows for overdispersion, or `"binomial"`."""
    prior_family: Literal["weakly_informative", "uniform"] = "weakly_informative"
    """The default priors: `"weakly_informative"`, or `"uniform"`, which is the paper's form with `pooling = "none"`."""
    bands: tuple[AgeRange, ...] | None = Field(default=None, min_length=1)
    """The bands of age reported: `[[15, 30]]` is ages 15-29. By default, five-year and broad bands."""
    forecast: Forecast = Field(default_factory=Forecast)
    """What happens after each site's last data."""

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
