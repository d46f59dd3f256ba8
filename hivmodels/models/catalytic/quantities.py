"""From draws of the parameters to the curves and summaries that are reported."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.components.priors import Prior
from hivmodels.components.trends import spread_of
from hivmodels.epi.ages import age_grid
from hivmodels.epi.survival import weibull_scale
from hivmodels.inference.averages import AgeAverages, Curve, GroupCurves, Measure, SiteCurves
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.catalytic.contrasts import with_contrasts
from hivmodels.models.catalytic.course import Course, Grid, Incidence, LogNormalIncidence
from hivmodels.models.catalytic.layout import Layout
from hivmodels.models.catalytic.parameters import GroupParameters

METHOD = "catalytic"
_PREVALENCE = Measure("prevalence", METHOD, PROPORTION)
_INCIDENCE = Measure("incidence", METHOD, PER_PERSON_YEAR)
_CUMULATIVE = Measure("cumulative_incidence", METHOD, PROPORTION)
_MORTALITY = Measure("excess_mortality", METHOD, PER_PERSON_YEAR)
_STEP = 0.25
_PEAK_SEARCH_STEP = 0.05


@dataclass(frozen=True)
class Quantities:
    layout: Layout
    curve: Incidence
    parameters: GroupParameters

    def report(self, draws: Draws, groups: pd.DataFrame) -> Iterator[Quantity]:
        """`groups` has the period, site and sex of each group to report."""
        values = self.parameters.trend.by_period(draws)
        return with_contrasts(
            self._of_period(draws, values, period, dict(iter(rows.groupby("site").sex)))
            for period, rows in groups.groupby("period")
        )

    def prior_weights(self, draws: Draws, prior: Prior) -> Iterator[Quantity]:
        """Posterior over prior variance of log survival: the part of a shift in the prior that an estimate follows."""
        layout, survival = self.layout, self.parameters.survival
        variance = np.log(self.parameters.trend.by_period(draws)[survival.name]).var(axis=0)
        weights = (
            np.ones_like(variance) if prior.is_fixed else np.minimum(variance / spread_of(prior, survival) ** 2, 1)
        )
        for period, site, sex in layout.groups[["period", "site", "sex"]].to_numpy():
            weight, years = (
                weights[layout.sites.index(site), layout.sexes.index(sex), period],
                layout.periods[period].years,
            )
            yield Quantity.of("survival_prior_weight", weight, PROPORTION, METHOD, site=site, sex=sex, years=years)

    def typical(self, draws: Draws) -> dict[str, np.ndarray]:
        """The posterior median of what `Course` takes, as (site, sex, period, term)."""
        values = {name: np.median(value, axis=0) for name, value in self.parameters.trend.by_period(draws).items()}
        shape = np.full_like(values[self.parameters.survival.name], np.median(draws["survival_shape"]))
        return self.parameters.for_course(values, shape)

    def _of_period(
        self,
        draws: Draws,
        everywhere: Mapping[str, np.ndarray],
        period: int,
        sexes_by_site: Mapping[str, Iterable[str]],
    ) -> Iterator[Quantity]:
        """Totals are reported if every site in `draws` is here."""
        sites, years = list(draws.posterior.site.to_numpy()), self.layout.periods[period].years
        groups: dict[str, dict[str, dict[str, np.ndarray]]] = {site: {} for site in sexes_by_site}
        for site, sexes in sexes_by_site.items():
            for sex in sexes:
                place = slice(None), sites.index(site), self.layout.sexes.index(sex), period
                values = {name: value[place] for name, value in everywhere.items()}
                groups[site][sex] = self.parameters.for_course(values, draws["survival_shape"][:, None])
        ages = age_grid(self.layout.span, _STEP)
        # Curves are reported a year apart, counting back from the oldest age.
        averages = AgeAverages(ages, self.layout.bands, slice((len(ages) - 1) % 4, None, 4))
        curves = (
            SiteCurves(site, years, [self._curves(site, sex, period, values, ages) for sex, values in by_sex.items()])
            for site, by_sex in groups.items()
        )
        for quantity in averages.report(curves, len(sites)):
            if quantity.keys.indicator.iloc[0] == _CUMULATIVE.indicator:
                points = slice(len(self.layout.bands), None)
                quantity = Quantity(quantity.keys.iloc[points].reset_index(drop=True), quantity.draws[:, points])
            yield quantity
        for site, by_sex in groups.items():
            for sex, values in by_sex.items():
                for indicator, value, unit in self._summaries(values):
                    yield Quantity.of(indicator, value, unit, METHOD, site=site, sex=sex, years=years)

    def _curves(
        self, site: str, sex: str, period: int, values: Mapping[str, np.ndarray], ages: np.ndarray
    ) -> GroupCurves:
        grid = Grid(self.layout.grid.debut, self.layout.span[1], _STEP)
        course, to_ages = Course(self.curve, grid, values), grid.interpolation(ages).T
        prevalence = np.clip(course.prevalence @ to_ages, 1e-100, 1 - 1e-15)
        curves = {
            _INCIDENCE: Curve(self.curve.rate(values, ages - grid.debut), 1 - prevalence),
            _PREVALENCE: Curve(prevalence),
            _CUMULATIVE: Curve(np.clip(1 - course.escaped @ to_ages, 0, 1)),
        }
        if "deaths" in self.layout.rates:
            curves[_MORTALITY] = Curve(np.maximum(course.deaths @ to_ages, 0) / prevalence, prevalence)
        return GroupCurves(sex, self.layout.people(site, sex, period), curves)

    def _summaries(self, values: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray, str]]:
        debut = self.layout.grid.debut
        if isinstance(self.curve, LogNormalIncidence):
            yield "peak_incidence", values["peak_incidence"], PER_PERSON_YEAR
            yield "peak_age", debut + values["years_to_peak"], "years"
            mu, sigma, theta = self.curve.as_published(values)
            yield "lognormal_mu", mu, "log years"
            yield "lognormal_sigma", sigma, "log years"
            yield "lognormal_theta", theta, "cumulative hazard"
        else:
            ages = age_grid(self.layout.span, _PEAK_SEARCH_STEP)
            rates = self.curve.rate(values, ages - debut)
            yield "peak_incidence", rates.max(axis=1), PER_PERSON_YEAR
            yield "peak_age", ages[rates.argmax(axis=1)], "years"
        yield "median_survival", values["median_survival"], "years"
        yield "survival_scale", weibull_scale(values["median_survival"], values["survival_shape"]), "years"
        if "debut_prevalence" in values:
            yield "debut_prevalence", values["debut_prevalence"], PROPORTION
