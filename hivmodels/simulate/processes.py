"""What drives a simulated epidemic. Values with no source beside them are made up for illustration."""

from typing import Literal

import numpy as np
from pydantic import Field, model_validator
from scipy.special import erf

from hivmodels.settings import Settings

SEXES = ("female", "male")
Pattern = Literal["constant", "young", "old"]

_DEBUT = 15.0
# For women and men: the age at which incidence peaks.
_PEAK_AGES = {"young": (22.0, 27.0), "old": (35.0, 40.0)}


class Incidence(Settings):
    """An age pattern that reaches `peak`, from the year `start`, multiplied by `change` from `change_year`."""

    pattern: Pattern = "young"
    peak: float = Field(default=0.02, gt=0, le=1)
    start: float = 1975.0
    change: float = Field(default=1.0, ge=0)
    change_year: float = 2000.0

    def __call__(self, sex: str, age: np.ndarray, year: np.ndarray) -> np.ndarray:
        if self.pattern == "constant":
            by_age = 1.0 * (age >= _DEBUT)
        else:
            progress = np.maximum(age - _DEBUT, 0) / (_PEAK_AGES[self.pattern][SEXES.index(sex)] - _DEBUT)
            by_age = progress * np.exp(1 - progress)
        return self.peak * by_age * (year >= self.start) * np.where(year >= self.change_year, self.change, 1.0)


class WeibullSurvival(Settings):
    """Eq 14. `medians` are (age at infection, years), joined by straight lines.

    The defaults are those of Todd et al. (2007) for ages 15-24, 25-34, 35-44 and 45 up.
    """

    medians: tuple[tuple[float, float], ...] = Field(
        default=((20, 12.8), (30, 10.6), (40, 7.5), (50, 5.6)), min_length=1
    )
    shape: float = Field(default=2.0, ge=1)

    @model_validator(mode="after")
    def _in_order(self) -> "WeibullSurvival":
        ages, medians = np.transpose(self.medians)
        if (np.diff(ages) <= 0).any() or (medians <= 0).any():
            raise ValueError("give medians as (age at infection, years above zero), youngest first.")
        return self

    def __call__(self, age_at_infection: np.ndarray, duration: np.ndarray) -> np.ndarray:
        return 0.5 ** ((duration / np.interp(age_at_infection, *np.transpose(self.medians))) ** self.shape)


class Art(Settings):
    """Treatment as Hallett et al. (2008) describe it, with their values.

    People come into need `years_in_need` before they would die. A share that rises from `start` to `uptake`
    is then treated. Survival is exponential, with mean `years_on_art` if treated and `years_in_need` if not.
    """

    start: float = 2000.0
    uptake: float = Field(default=0.3, ge=0, le=1)
    years_to_scale_up: float = Field(default=5.0, gt=0)
    years_in_need: float = Field(default=2.0, gt=0)
    years_on_art: float = Field(default=10.0, gt=0)

    def share_treated(self, year: np.ndarray) -> np.ndarray:
        return self.uptake * np.clip((year - self.start) / self.years_to_scale_up, 0, 1)


class RecencyTest(Settings):
    """The chance of testing recent falls from 1 to the FRR; its integral over two years is the MDRI."""

    # Beyond a year, the fall would not be over by the cutoff.
    mdri_days: float = Field(default=200.0, gt=0, le=365.25)
    frr: float = Field(default=0.002, ge=0, lt=1)

    @model_validator(mode="after")
    def _informative(self) -> "RecencyTest":
        if self._years_truly_recent <= 0:
            raise ValueError("mdri_days must exceed frr x 730.5 days.")
        return self

    @property
    def _years_truly_recent(self) -> float:
        return (self.mdri_days / 365.25 - 2 * self.frr) / (1 - self.frr)

    def time_recent(self, duration: np.ndarray) -> np.ndarray:
        """The mean time spent recent, false results aside, in the first `duration` years of infection."""
        rate = np.sqrt(np.pi) / 2 / self._years_truly_recent
        return self._years_truly_recent * erf(rate * np.minimum(duration, 2)) / erf(2 * rate)
