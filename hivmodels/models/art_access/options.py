"""The options and default priors of `ArtAccess`."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import field_validator
from scipy.special import logit

from hivmodels.components.pooling import SiteParameter
from hivmodels.components.priors import Prior, PriorSlot, lognormal
from hivmodels.data import values
from hivmodels.errors import unknown
from hivmodels.models.art_access.rates import RATE_SETS
from hivmodels.models.base import Options
from hivmodels.settings import AgeRange

# The paper's: South Africa's guideline to the end of 2009.
DEFAULT_THRESHOLD = 200.0
# Spectrum's code for no threshold.
_EVERYONE = 999


def threshold(cell: Any) -> float:
    """The CD4 count below which people are eligible; infinite for everyone."""
    if values.label(cell).lower() in ("everyone", "all"):
        return math.inf
    try:
        count = values.non_negative(cell)
    except ValueError:
        raise ValueError('is not a CD4 count, such as 350, or "everyone"') from None
    return math.inf if count >= _EVERYONE else count


class ArtAccessOptions(Options):
    form: Literal["simple", "cd4"] | None = None
    on_art_at: Literal["start", "end"] = "start"
    first_art_year: int | None = None
    recursion: Literal["approximate", "exact"] = "approximate"
    rate_set: str | None = None
    eligibility: float | str | dict[int, float | str] | None = None
    need: float | str | dict[int, float | str] | None = None
    incidence_method: str | None = None
    incidence_ages: AgeRange | None = None

    @field_validator("eligibility", "need", mode="before")
    @classmethod
    def _thresholds(cls, given: Any) -> Any:
        by_year = given if isinstance(given, Mapping) else {} if given is None else {2000: given}
        for year, count in by_year.items():
            if not str(year).isdecimal() or len(str(year)) != 4:
                raise ValueError(f"{year!r} is not a year. Write it as {{ 2004 = 200, 2012 = 350 }}.")
            try:
                threshold(count)
            except ValueError as error:
                raise ValueError(f"{count!r} {error}.") from None
        return given

    @field_validator("rate_set")
    @classmethod
    def _known_set(cls, name: str | None) -> str | None:
        if name is not None and name not in RATE_SETS:
            raise ValueError(unknown("rate set", name, RATE_SETS))
        return name


def _positive(name: str, description: str, median: float, spread: float, between_sites: float) -> SiteParameter:
    prior = lognormal(math.log(median), spread)
    return SiteParameter(name, description, prior, _site_sd(between_sites), domain="positive")


def _share(name: str, description: str, median: float) -> SiteParameter:
    prior = Prior("LogitNormal", mu=float(logit(median)), sigma=0.3)
    return SiteParameter(name, description, prior, _site_sd(0.25), domain="unit")


def _site_sd(median: float) -> Prior:
    return lognormal(math.log(median), 0.5)


# The medians of the first three are the paper's. It gives no uncertainty, so every spread is an assumption.
MORTALITY = _positive("untreated_mortality", "yearly death rate of the eligible who are untreated", 0.27, 0.2, 0.1)
EARLY_RETENTION = _share("early_retention", "share still on ART six months after starting", 0.895)
RETENTION = _share("retention", "share still on ART after each further year", 0.935)
PROGRESSION_FACTOR = _positive("progression_factor", "multiplies every rate between states", 1, 0.15, 0.05)
MORTALITY_FACTOR = _positive("mortality_factor", "multiplies every untreated death rate", 1, 0.2, 0.1)
INFLOW_FACTOR = _positive("inflow_factor", "multiplies every year's becoming_eligible or new_infections", 1, 0.1, 0.05)

SPREADS = {
    name: PriorSlot(description, Prior.of(default), "positive", may_be_zero=name in ("inflow_rse", "initial_rse"))
    for name, description, default in (
        ("inflow_rse", "relative error of each year's becoming_eligible or new_infections", 0.05),
        ("starting_art_rse", "relative error of each reported starting_art", 0.05),
        ("on_art_rse", "relative error of each reported on_art", 0.05),
        ("initial_rse", "relative error of the opening number untreated", 0.1),
        (
            "starting_art_change_sd",
            "typical change in the log of the number starting ART from one year to the next",
            0.4,
        ),
    )
}
