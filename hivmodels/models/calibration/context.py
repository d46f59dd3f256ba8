"""The population to which a false-recent rate is adapted (Grebe et al. 2018, Eq 15)."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hivmodels.epi.estimators import DAYS_PER_YEAR
from hivmodels.settings import Settings

_STEPS = 300
# Times since infection are followed until their density has fallen by this factor.
_NEGLIGIBLE = 1e-6


class Context(Settings):
    """The population to which an FRR is adapted."""

    prevalence: float = Field(gt=0, lt=1)
    """HIV prevalence, as a proportion."""
    incidence: float = Field(gt=0, lt=1)
    """HIV incidence, per person-year."""
    treated_share: float = Field(ge=0, lt=1)
    """ART coverage, as a proportion of people with HIV."""
    weibull_shape: float = Field(default=2.0, ge=0.5, le=10)
    """The shape of the Weibull distribution of time spent untreated."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not 0.25 <= self.years_untreated <= 100:
            raise ValueError(
                f"these figures imply that people stay infected and untreated for {self.years_untreated:.3g} years "
                "on average. Check that each is a proportion, and that incidence is per person-year, not per 100."
            )
        return self

    @property
    def years_untreated(self) -> float:
        """The mean time untreated that, at this incidence, keeps up this prevalence of untreated infection."""
        return self.prevalence * (1 - self.treated_share) / (self.incidence * (1 - self.prevalence))

    @property
    def scale_days(self) -> float:
        return self.years_untreated * DAYS_PER_YEAR / math.gamma(1 + 1 / self.weibull_shape)

    def long_infections(self, cutoff_days: float) -> tuple[np.ndarray, np.ndarray]:
        """Days since infection beyond the cutoff, and the share of the untreated at each: Eq 15's rho."""
        at_cutoff = (cutoff_days / self.scale_days) ** self.weibull_shape
        span = self.scale_days * (at_cutoff - math.log(_NEGLIGIBLE)) ** (1 / self.weibull_shape) - cutoff_days
        # Steps are shortest near the cutoff, where the probability of testing recent changes most.
        edges = cutoff_days + span * np.linspace(0, 1, _STEPS + 1) ** 2
        days = (edges[1:] + edges[:-1]) / 2
        hazard = (days / self.scale_days) ** self.weibull_shape
        people = np.exp(hazard[0] - hazard) * np.diff(edges)
        return days, people / people.sum()
