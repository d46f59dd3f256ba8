"""From draws of the parameters to the curves and summaries that are reported."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from hivmodels.components.trends import spread_of
from hivmodels.data.population.areas import Wholes
from hivmodels.epi.ages import age_grid
from hivmodels.epi.survival import weibull_scale
from hivmodels.inference.averages import AgeAverages, Curve, GroupCurves, Measure, SiteCurves
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.catalytic.birth_cohort import AgeGrid, BirthCohort, LogNormalIncidence
from hivmodels.models.catalytic.contrasts import with_contrasts
from hivmodels.models.catalytic.layout import CatalyticLayout
from hivmodels.models.catalytic.profile import survival_profile

METHOD = "catalytic"
_PREVALENCE = Measure("prevalence", METHOD, PROPORTION)
_INCIDENCE = Measure("incidence", METHOD, PER_PERSON_YEAR)
_CUMULATIVE = Measure("cumulative_incidence", METHOD, PROPORTION)
_MORTALITY = Measure("excess_mortality", METHOD, PER_PERSON_YEAR)
_SCALARS = {"survival_shape": "number", "concentration": "people", "background_mortality": PER_PERSON_YEAR}
_STEP = 0.25
_PEAK_SEARCH_STEP = 0.05


def derive(layout: CatalyticLayout, draws: Draws) -> Iterator[Quantity]:
    areas, groups = layout.hierarchy.areas, layout.rows.groups
    groups = pd.concat([groups, *(_like(groups, site) for site in areas.unsampled)])
    yield from _report(layout, layout.with_unsampled(draws), groups, areas.wholes)
    yield from (Quantity.of(name, draws[name], unit, METHOD) for name, unit in _SCALARS.items() if name in draws)
    if not draws.is_point:
        yield from _prior_weights(layout, draws)


def derive_site(layout: CatalyticLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    return _report(layout, draws, _like(layout.rows.groups, site), {})


def _like(groups: pd.DataFrame, site: str) -> pd.DataFrame:
    """A site with no data has every period and sex that another has."""
    return groups.assign(site=site).drop_duplicates(["period", "sex"])


def profile(layout: CatalyticLayout, draws: Draws) -> pd.DataFrame:
    """The profile likelihood of survival, started from the posterior medians."""
    parameters = layout.parameters
    medians = {name: np.median(value, axis=0) for name, value in parameters.trend.by_period(draws).items()}
    shape = np.full_like(medians[parameters.survival.name], np.median(draws["survival_shape"]))
    return survival_profile(layout.rows, layout.curve, parameters.for_cohort(medians, shape))


def _prior_weights(layout: CatalyticLayout, draws: Draws) -> Iterator[Quantity]:
    """Posterior over prior variance of log survival: the part of a shift in the prior that an estimate follows."""
    rows, survival = layout.rows, layout.parameters.survival
    prior = layout.priors[survival.name]
    variance = np.log(layout.parameters.trend.by_period(draws)[survival.name]).var(axis=0)
    weights = np.ones_like(variance) if prior.is_fixed else np.minimum(variance / spread_of(prior, survival) ** 2, 1)
    for period, site, sex in rows.groups[["period", "site", "sex"]].to_numpy():
        weight, years = weights[rows.sites.index(site), rows.sexes.index(sex), period], rows.periods[period].years
        yield Quantity.of("survival_prior_weight", weight, PROPORTION, METHOD, site=site, sex=sex, years=years)


def _report(layout: CatalyticLayout, draws: Draws, groups: pd.DataFrame, wholes: Wholes) -> Iterator[Quantity]:
    """`groups` has the period, site and sex of each group to report."""
    rows, everywhere = layout.rows, layout.parameters.trend.by_period(draws)
    sites, ages = list(draws.posterior.site.to_numpy()), age_grid(rows.span, _STEP)
    # Curves are reported a year apart, counting back from the oldest age.
    averages = AgeAverages(ages, rows.bands, slice((len(ages) - 1) % 4, None, 4))

    def values(site: str, sex: str, period: int) -> dict[str, np.ndarray]:
        own = {name: value[:, sites.index(site), rows.sexes.index(sex), period] for name, value in everywhere.items()}
        return layout.parameters.for_cohort(own, draws["survival_shape"][:, None])

    def curves(site: str, sex: str, period: int) -> GroupCurves:
        return GroupCurves(sex, rows.people(site, sex, period), _curves(layout, values(site, sex, period), ages))

    def of_period(period: int, sexes: Mapping[str, Iterable[str]]) -> Iterator[Quantity]:
        years = rows.periods[period].years
        by_site = (SiteCurves(site, years, [curves(site, sex, period) for sex in sexes[site]]) for site in sexes)
        for quantity in averages.report(by_site, wholes):
            if quantity.keys.indicator.iloc[0] == _CUMULATIVE.indicator:
                points = slice(len(rows.bands), None)
                quantity = Quantity(quantity.keys.iloc[points].reset_index(drop=True), quantity.draws[:, points])
            yield quantity
        for site, own in sexes.items():
            for sex in own:
                for indicator, value, unit in _summaries(layout, values(site, sex, period)):
                    yield Quantity.of(indicator, value, unit, METHOD, site=site, sex=sex, years=years)

    return with_contrasts(of_period(i, dict(iter(own.groupby("site").sex))) for i, own in groups.groupby("period"))


def _curves(layout: CatalyticLayout, values: Mapping[str, np.ndarray], ages: np.ndarray) -> dict[Measure, Curve]:
    grid = AgeGrid(layout.rows.grid.debut, layout.rows.span[1], _STEP)
    cohort, to_ages = BirthCohort(layout.curve, grid, values), grid.interpolation(ages).T
    prevalence = np.clip(cohort.prevalence @ to_ages, 1e-100, 1 - 1e-15)
    curves = {
        _INCIDENCE: Curve(layout.curve.rate(values, ages - grid.debut), 1 - prevalence),
        _PREVALENCE: Curve(prevalence),
        _CUMULATIVE: Curve(np.clip(1 - cohort.escaped @ to_ages, 0, 1)),
    }
    if "deaths" in layout.rows.rates:
        curves[_MORTALITY] = Curve(np.maximum(cohort.deaths @ to_ages, 0) / prevalence, prevalence)
    return curves


def _summaries(layout: CatalyticLayout, values: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray, str]]:
    debut = layout.rows.grid.debut
    if isinstance(layout.curve, LogNormalIncidence):
        yield "peak_incidence", values["peak_incidence"], PER_PERSON_YEAR
        yield "peak_age", debut + values["years_to_peak"], "years"
        mu, sigma, theta = layout.curve.as_published(values)
        yield "lognormal_mu", mu, "log years"
        yield "lognormal_sigma", sigma, "log years"
        yield "lognormal_theta", theta, "cumulative hazard"
    else:
        ages = age_grid(layout.rows.span, _PEAK_SEARCH_STEP)
        rates = layout.curve.rate(values, ages - debut)
        yield "peak_incidence", rates.max(axis=1), PER_PERSON_YEAR
        yield "peak_age", ages[rates.argmax(axis=1)], "years"
    yield "median_survival", values["median_survival"], "years"
    yield "survival_scale", weibull_scale(values["median_survival"], values["survival_shape"]), "years"
    if "debut_prevalence" in values:
        yield "debut_prevalence", values["debut_prevalence"], PROPORTION
