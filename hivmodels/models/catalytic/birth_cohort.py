"""A birth cohort from sexual debut onwards (Eq 1, 2 and 4), on arrays or on tensors alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse, special

from hivmodels.components.curves import AgeCurve
from hivmodels.epi.ages import Band

# Stands in for zero under a logarithm or in a denominator.
_TINY = 1e-100
# The spline is multiplied by a rise from zero at debut, which is 63% complete after this many years.
_YEARS_OF_RISE = 5.0


@dataclass(frozen=True)
class AgeGrid:
    """Years since debut in even steps. Within each pair of steps a curve is the quartic through five points."""

    debut: float
    oldest: float
    step: float

    @cached_property
    def years(self) -> np.ndarray:
        return self.step * np.arange(max(math.ceil((self.oldest - self.debut) / self.step), 4) + 1)

    def interpolation(self, ages: np.ndarray) -> sparse.csr_array:
        """The matrix that takes a curve from the grid to `ages`."""
        steps = (np.ravel(ages) - self.debut) / self.step
        middle, around = np.clip(2 * (steps // 2).astype(int) + 1, 2, len(self.years) - 3), np.arange(-2, 3)
        weights = np.vander(steps - middle, 5) @ np.linalg.inv(np.vander(around))
        places = np.repeat(np.arange(len(steps)), 5), (middle[:, None] + around).ravel()
        return sparse.csr_array((weights.ravel(), places), (len(steps), len(self.years)))


class LogNormalIncidence:
    """Eq 1, written in the height of its peak and the years from debut to it. Each parameter is (group, 1)."""

    @staticmethod
    def as_published(values: Mapping[str, Any], xp: ModuleType = np) -> tuple[Any, Any, Any]:
        """The paper's mu, sigma and theta."""
        years, sigma = values["years_to_peak"], values["incidence_spread"]
        theta = values["peak_incidence"] * math.sqrt(2 * math.pi) * sigma * years * xp.exp(sigma**2 / 2)
        return xp.log(years) + sigma**2, sigma, theta

    def rate(self, values: Mapping[str, Any], years: np.ndarray, xp: ModuleType = np) -> Any:
        distance = np.log(np.maximum(years, _TINY)) - xp.log(values["years_to_peak"])
        return values["peak_incidence"] * xp.exp(-((distance / values["incidence_spread"]) ** 2) / 2)

    def cumulative(self, values: Mapping[str, Any], years: np.ndarray, xp: ModuleType = np) -> Any:
        mu, sigma, theta = self.as_published(values, xp)
        below_median = (mu - np.log(np.maximum(years, _TINY))) * (math.sqrt(0.5) / sigma)
        return theta / 2 * (special if xp is np else xp).erfc(below_median)


class SplineIncidence:
    """Log incidence is a natural spline over the ages fitted, and level before them, with a rise from debut."""

    def __init__(self, debut: float, span: Band, distinct_ages: int) -> None:
        self.debut = debut
        self.curve = AgeCurve("spline", span, distinct_ages)

    def rate(self, values: Mapping[str, Any], years: np.ndarray, xp: ModuleType = np) -> Any:
        basis, shape = self.curve.basis(self.debut + years), values["incidence_shape"]
        log_ratio = shape @ basis.T if xp is np else (shape[:, None, :] * basis).sum(axis=-1)
        rise = -np.expm1(-((years / _YEARS_OF_RISE) ** 2))
        return values["incidence_level"] * rise * xp.exp(log_ratio)

    def cumulative(self, values: Mapping[str, Any], years: np.ndarray, xp: ModuleType = np) -> Any:
        """The integral of `rate` up to each of `years`, which start at zero, by two Gauss points in each step."""
        widths = np.diff(years, prepend=0)
        early, late = (self.rate(values, years - widths * (1 + side / math.sqrt(3)) / 2, xp) for side in (1, -1))
        return xp.cumsum((early + late) * (widths / 2), axis=1)


Incidence = LogNormalIncidence | SplineIncidence


class BirthCohort:
    """Curves on the grid, as (group, age). Mortality from other causes cancels from each of them."""

    def __init__(self, curve: Incidence, grid: AgeGrid, values: Mapping[str, Any], xp: ModuleType = np) -> None:
        self._grid, self._values, self._xp = grid, values, xp
        self._at_debut = values.get("debut_prevalence")
        self.escaped = xp.exp(-curve.cumulative(values, grid.years, xp))
        self._uninfected = self.escaped if self._at_debut is None else (1 - self._at_debut) * self.escaped
        self._infected = self._of_infected(self._survival(grid.step / 2))
        if self._at_debut is not None:
            self._infected += self._at_debut * self._survival(0)

    @cached_property
    def prevalence(self) -> Any:
        return self._infected / self._alive

    @cached_property
    def deaths(self) -> Any:
        """Deaths from HIV per person-year, among everyone alive."""
        step = self._grid.step
        # Differences of survival, since the density is infinite at infection when the shape is below 1.
        dying = self._of_infected((self._survival(0) - self._survival(step)) / step)
        if self._at_debut is not None:
            dying += self._at_debut * (self._survival(-step / 2) - self._survival(step / 2)) / step
        return dying / self._alive

    @cached_property
    def _alive(self) -> Any:
        return self._infected + self._uninfected + _TINY

    def _survival(self, later_by: float) -> Any:
        """Eq 2 in logarithms, which spares the sampler a power at every age."""
        xp, values = self._xp, self._values
        log_years = np.log(np.maximum(self._grid.years + later_by, _TINY))
        return xp.exp(-math.log(2) * xp.exp(values["survival_shape"] * (log_years - xp.log(values["median_survival"]))))

    def _of_infected(self, by_duration: Any) -> Any:
        """At each age, the sum over earlier infections of `by_duration` at the time since each."""
        from hivmodels.epi.convolution import after_infection, allocate, convolve, convolve_adjoint

        if self._xp is np:
            return after_infection(self._uninfected, by_duration)
        from hivmodels.components.kernel import InPlaceKernel

        return InPlaceKernel(convolve, convolve_adjoint, allocate, differentiable=2)(self._uninfected, by_duration)
