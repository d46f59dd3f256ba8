"""From draws of the parameters to the curves and summaries that are reported."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.components.priors import Prior
from hivmodels.components.trends import spread_of
from hivmodels.data.population.areas import Wholes
from hivmodels.epi.ages import age_grid
from hivmodels.epi.survival import weibull_scale
from hivmodels.inference.averages import AgeAverages, Curve, GroupCurves, Measure, SiteCurves
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.catalytic.birth_cohort import AgeGrid, BirthCohort, Incidence, LogNormalIncidence
from hivmodels.models.catalytic.contrasts import with_contrasts
from hivmodels.models.catalytic.layout import CatalyticLayout
from hivmodels.models.catalytic.parameters import GroupParameters
from hivmodels.models.catalytic.profile import survival_profile
from hivmodels.models.catalytic.rows import FittedRows

METHOD = "catalytic"
_PREVALENCE = Measure("prevalence", METHOD, PROPORTION)
_INCIDENCE = Measure("incidence", METHOD, PER_PERSON_YEAR)
_CUMULATIVE = Measure("cumulative_incidence", METHOD, PROPORTION)
_MORTALITY = Measure("excess_mortality", METHOD, PER_PERSON_YEAR)
_STEP = 0.25
_PEAK_SEARCH_STEP = 0.05


def derive(layout: CatalyticLayout, draws: Draws) -> Iterator[Quantity]:
    estimates = _Estimates(layout.rows, layout.curve, layout.parameters)
    areas, groups = layout.hierarchy.areas, layout.rows.groups
    groups = pd.concat([groups, *(_like(groups, site) for site in areas.unsampled)])
    yield from estimates.report(layout.with_unsampled(draws), groups, areas.wholes)
    yield Quantity.of("survival_shape", draws["survival_shape"], "number", METHOD)
    if "concentration" in draws:
        yield Quantity.of("concentration", draws["concentration"], "people", METHOD)
    if "background_mortality" in draws:
        yield Quantity.of("background_mortality", draws["background_mortality"], PER_PERSON_YEAR, METHOD)
    if not draws.is_point:
        yield from estimates.prior_weights(draws, layout.priors[layout.parameters.survival.name])


def derive_site(layout: CatalyticLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    return _Estimates(layout.rows, layout.curve, layout.parameters).report(draws, _like(layout.rows.groups, site), {})


def _like(groups: pd.DataFrame, site: str) -> pd.DataFrame:
    """A site with no data has every period and sex that another has."""
    return groups.assign(site=site).drop_duplicates(["period", "sex"])


def profile(layout: CatalyticLayout, draws: Draws) -> pd.DataFrame:
    return survival_profile(
        layout.rows, layout.curve, _Estimates(layout.rows, layout.curve, layout.parameters).typical(draws)
    )


@dataclass(frozen=True)
class _Estimates:
    fitted: FittedRows
    curve: Incidence
    parameters: GroupParameters

    def report(self, draws: Draws, groups: pd.DataFrame, wholes: Wholes) -> Iterator[Quantity]:
        """`groups` has the period, site and sex of each group to report."""
        values = self.parameters.trend.by_period(draws)
        return with_contrasts(
            self._of_period(draws, values, period, dict(iter(rows.groupby("site").sex)), wholes)
            for period, rows in groups.groupby("period")
        )

    def prior_weights(self, draws: Draws, prior: Prior) -> Iterator[Quantity]:
        """Posterior over prior variance of log survival: the part of a shift in the prior that an estimate follows."""
        fitted, survival = self.fitted, self.parameters.survival
        variance = np.log(self.parameters.trend.by_period(draws)[survival.name]).var(axis=0)
        weights = (
            np.ones_like(variance) if prior.is_fixed else np.minimum(variance / spread_of(prior, survival) ** 2, 1)
        )
        for period, site, sex in fitted.groups[["period", "site", "sex"]].to_numpy():
            weight, years = (
                weights[fitted.sites.index(site), fitted.sexes.index(sex), period],
                fitted.periods[period].years,
            )
            yield Quantity.of("survival_prior_weight", weight, PROPORTION, METHOD, site=site, sex=sex, years=years)

    def typical(self, draws: Draws) -> dict[str, np.ndarray]:
        """The posterior median of what `BirthCohort` takes, as (site, sex, period, term)."""
        values = {name: np.median(value, axis=0) for name, value in self.parameters.trend.by_period(draws).items()}
        shape = np.full_like(values[self.parameters.survival.name], np.median(draws["survival_shape"]))
        return self.parameters.for_cohort(values, shape)

    def _of_period(
        self,
        draws: Draws,
        everywhere: Mapping[str, np.ndarray],
        period: int,
        sexes_by_site: Mapping[str, Iterable[str]],
        wholes: Wholes,
    ) -> Iterator[Quantity]:
        sites, years = list(draws.posterior.site.to_numpy()), self.fitted.periods[period].years
        groups: dict[str, dict[str, dict[str, np.ndarray]]] = {site: {} for site in sexes_by_site}
        for site, sexes in sexes_by_site.items():
            for sex in sexes:
                place = slice(None), sites.index(site), self.fitted.sexes.index(sex), period
                values = {name: value[place] for name, value in everywhere.items()}
                groups[site][sex] = self.parameters.for_cohort(values, draws["survival_shape"][:, None])
        ages = age_grid(self.fitted.span, _STEP)
        # Curves are reported a year apart, counting back from the oldest age.
        averages = AgeAverages(ages, self.fitted.bands, slice((len(ages) - 1) % 4, None, 4))
        curves = (
            SiteCurves(site, years, [self._curves(site, sex, period, values, ages) for sex, values in by_sex.items()])
            for site, by_sex in groups.items()
        )
        for quantity in averages.report(curves, wholes):
            if quantity.keys.indicator.iloc[0] == _CUMULATIVE.indicator:
                points = slice(len(self.fitted.bands), None)
                quantity = Quantity(quantity.keys.iloc[points].reset_index(drop=True), quantity.draws[:, points])
            yield quantity
        for site, by_sex in groups.items():
            for sex, values in by_sex.items():
                for indicator, value, unit in self._summaries(values):
                    yield Quantity.of(indicator, value, unit, METHOD, site=site, sex=sex, years=years)

    def _curves(
        self, site: str, sex: str, period: int, values: Mapping[str, np.ndarray], ages: np.ndarray
    ) -> GroupCurves:
        grid = AgeGrid(self.fitted.grid.debut, self.fitted.span[1], _STEP)
        cohort, to_ages = BirthCohort(self.curve, grid, values), grid.interpolation(ages).T
        prevalence = np.clip(cohort.prevalence @ to_ages, 1e-100, 1 - 1e-15)
        curves = {
            _INCIDENCE: Curve(self.curve.rate(values, ages - grid.debut), 1 - prevalence),
            _PREVALENCE: Curve(prevalence),
            _CUMULATIVE: Curve(np.clip(1 - cohort.escaped @ to_ages, 0, 1)),
        }
        if "deaths" in self.fitted.rates:
            curves[_MORTALITY] = Curve(np.maximum(cohort.deaths @ to_ages, 0) / prevalence, prevalence)
        return GroupCurves(sex, self.fitted.people(site, sex, period), curves)

    def _summaries(self, values: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray, str]]:
        debut = self.fitted.grid.debut
        if isinstance(self.curve, LogNormalIncidence):
            yield "peak_incidence", values["peak_incidence"], PER_PERSON_YEAR
            yield "peak_age", debut + values["years_to_peak"], "years"
            mu, sigma, theta = self.curve.as_published(values)
            yield "lognormal_mu", mu, "log years"
            yield "lognormal_sigma", sigma, "log years"
            yield "lognormal_theta", theta, "cumulative hazard"
        else:
            ages = age_grid(self.fitted.span, _PEAK_SEARCH_STEP)
            rates = self.curve.rate(values, ages - debut)
            yield "peak_incidence", rates.max(axis=1), PER_PERSON_YEAR
            yield "peak_age", ages[rates.argmax(axis=1)], "years"
        yield "median_survival", values["median_survival"], "years"
        yield "survival_scale", weibull_scale(values["median_survival"], values["survival_shape"]), "years"
        if "debut_prevalence" in values:
            yield "debut_prevalence", values["debut_prevalence"], PROPORTION
