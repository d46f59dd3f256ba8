"""The parameters of each site, sex and period, and their default priors."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from hivmodels.components.pooling import SiteParameter
from hivmodels.components.priors import Domain, Prior, PriorLike, Priors, PriorSlot, background_mortality, lognormal
from hivmodels.components.trends import Changing, PeriodTrend, spread_of
from hivmodels.epi.survival import weibull_median
from hivmodels.errors import Fault, InputError
from hivmodels.models.catalytic.options import CatalyticOptions
from hivmodels.models.catalytic.rows import Period

# A prior under the second name takes the place of the one under the first.
ALTERNATIVES = {"median_survival": "survival_scale", "years_to_peak": "peak_age"}
# A softplus keeps peak_age at least this long after debut. It moves a peak that is a year later by under a week.
_LEAST_YEARS_TO_PEAK = 1.0


def _parameter(
    name: str, text: str, prior: Prior, log_site_sd: float, domain: Domain = "positive", dims: tuple[str, ...] = ()
) -> SiteParameter:
    return SiteParameter(name, text, prior, lognormal(log_site_sd, 0.5), ("sex", *dims), domain)


_LOGNORMAL = [
    _parameter("peak_incidence", "incidence at its peak, per person-year", lognormal(-3.9, 1.2), -0.7),
    _parameter("years_to_peak", "years from sexual debut to peak incidence", lognormal(2.5, 0.35), -1.9),
    _parameter("incidence_spread", "spread of incidence over log years since debut", lognormal(-0.35, 0.35), -1.9),
]
_SPLINE = [
    _parameter("incidence_level", "typical incidence over the ages fitted", lognormal(-4.4, 1.2), -0.7),
    _parameter(
        "incidence_shape", "each age term of log incidence", Prior("Normal", mu=0, sigma=0.4), -2.3, "real", ("term",)
    ),
]
_SURVIVAL = _parameter("median_survival", "median years from infection to death", lognormal(2.5, 0.4), -1.9)
_PERINATAL = _parameter(
    "debut_prevalence", "prevalence at sexual debut", Prior("LogitNormal", mu=-4.6, sigma=1), -0.7, "unit"
)
_DESCRIPTIONS = {"survival_scale": "scale of Weibull survival, in years", "peak_age": "age at peak incidence"}
# The standard deviation of a decade's change, where it is not 0.2.
_CHANGES = {"peak_incidence": 0.5, "incidence_level": 0.5, "debut_prevalence": 0.5, "median_survival": 0.4}
# Roughly a parameter's standard error times the root of the positives, where it is not 4. It guides the sampler only.
_ERRORS = {
    "years_to_peak": 3.0,
    "peak_age": 1.5,
    "incidence_spread": 2.0,
    "debut_prevalence": 20.0,
    "period_steps": 15.0,
}


def shared_slots(options: CatalyticOptions, has_deaths: bool) -> dict[str, PriorSlot]:
    slots = {"survival_shape": PriorSlot("shape of Weibull survival, in every group", Prior.of(5), "positive")}
    if options.likelihood == "beta_binomial":
        text = "the sample size at which extra variation between cells equals the binomial"
        slots["concentration"] = PriorSlot(text, Prior("LogNormal", mu=6, sigma=1.5), "positive")
    if has_deaths:
        text = "yearly rate of the deaths in the deaths table that are not due to HIV"
        slots["background_mortality"] = background_mortality(text)
    return slots


def priors_named(earlier: Priors | None, later: Mapping[str, PriorLike]) -> dict[str, PriorLike]:
    """The priors that the user has chosen. Either name of a parameter in `later` displaces the other in `earlier`."""
    merged: dict[str, PriorLike] = {}
    if earlier:
        merged = {name: earlier[name] for name in earlier if name in (*earlier.overrides, *ALTERNATIVES.values())}
    for pair in ALTERNATIVES.items():
        if set(pair) <= set(later):
            raise InputError(Fault(f"{' and '.join(pair)} describe the same thing. Keep one.", "priors"))
        if set(pair) & set(later):
            merged = {name: prior for name, prior in merged.items() if name not in pair}
    return merged | dict(later)


class GroupParameters:
    """Which parameters a model has depends on its options, and on the names of the priors `given`."""

    def __init__(
        self, options: CatalyticOptions, periods: list[Period], spline_terms: int, given: Mapping[str, PriorLike]
    ) -> None:
        self._debut = options.debut_age
        curve = _LOGNORMAL if options.incidence_curve == "lognormal" else _SPLINE
        parameters = [*curve, _SURVIVAL, *([_PERINATAL] if options.perinatal else [])]
        self._changing = [_as_given(p, spline_terms if "term" in p.dims else 1, given) for p in parameters]
        labels, middles = [period.label for period in periods], [sum(period.years) / 2 for period in periods]
        self.trend = PeriodTrend(options.smoothing, labels, middles, self._changing)
        self.survival = self._changing[len(curve)].parameter

    def standard_error(self, parameter: SiteParameter, positives: float) -> float:
        return _ERRORS.get(parameter.name, 4.0) / (positives + 1) ** 0.5

    def ties_periods(self, priors: Mapping[str, Prior]) -> bool:
        """Whether something that is estimated is held equal in every period."""
        names = [changing.parameter.name for changing in self._changing]
        return any(priors.get(f"{name}_change_sd") == Prior.of(0) and not priors[name].is_fixed for name in names)

    def for_cohort(self, values: Mapping[str, Any], shape: Any, xp: ModuleType = np) -> dict[str, Any]:
        """The values under the names that `BirthCohort` takes."""
        values = {**values, "survival_shape": shape}
        if "survival_scale" in values:
            values["median_survival"] = weibull_median(values["survival_scale"], shape)
        if "peak_age" in values:
            beyond = 4 * (values["peak_age"] - self._debut - _LEAST_YEARS_TO_PEAK)
            values["years_to_peak"] = _LEAST_YEARS_TO_PEAK + xp.logaddexp(0, beyond) / 4
        return values

    def check(self, priors: Mapping[str, Prior]) -> None:
        if priors.get("debut_prevalence") == Prior.of(0):
            raise InputError(Fault("must be above zero. For none, set perinatal = false.", "priors.debut_prevalence"))
        earliest = self._debut + 2 * _LEAST_YEARS_TO_PEAK
        if "peak_age" in priors and priors["peak_age"].quantile(0.025) < earliest:
            message = f"allows a peak before age {earliest:g}, too near debut. Move it later, or use years_to_peak."
            raise InputError(Fault(message, "priors.peak_age"))


def _as_given(parameter: SiteParameter, terms: int, given: Mapping[str, PriorLike]) -> Changing:
    change_sd = _CHANGES.get(parameter.name, 0.2)
    if (name := ALTERNATIVES.get(parameter.name, "")) in given:
        parameter = replace(parameter, name=name, description=_DESCRIPTIONS[name])
    if parameter.name == "peak_age":
        # Age is about twice the years since debut, so its logarithm moves half as far.
        parameter = replace(parameter, prior=lognormal(3.2, 0.18), site_sd=lognormal(-2.6, 0.5))
        change_sd /= 2
    if parameter.name in given:
        # A user's tight prior is meant for every period, so cap the random walk's steps at its standard deviation.
        slot = PriorSlot(parameter.description, parameter.prior, parameter.domain)
        with suppress(InputError):  # `Priors` reports a bad one later, among the others.
            prior = Priors({parameter.name: slot}, {parameter.name: given[parameter.name]})[parameter.name]
            change_sd = min(change_sd, float(f"{spread_of(prior, parameter):.2g}"))
    return Changing(parameter, change_sd, terms)
