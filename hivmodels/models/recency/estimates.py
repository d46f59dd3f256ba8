"""The estimators of `Recency`, applied to each draw of the two regressions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np
import pandas as pd
import xarray as xr

from hivmodels.data.population.areas import Wholes
from hivmodels.epi.ages import Band
from hivmodels.epi.estimators import minimum_variance_weight
from hivmodels.errors import InputError
from hivmodels.inference.averages import Curve, GroupCurves, Measure, SiteCurves
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.recency.conventional import conventional_estimates
from hivmodels.models.recency.estimators import curves_by_age
from hivmodels.models.recency.layout import CrossSection, RecencyLayout
from hivmodels.results.own_draws import extended_parameters
from hivmodels.sources import RecencyResults

METHOD = "recency"
PREVALENCE = Measure("prevalence", METHOD, PROPORTION)
RECENT_SHARE = Measure("recent_share", METHOD, PROPORTION)
BIOMARKER, SYNTHETIC_COHORT, COMBINED = (
    Measure("incidence", method, PER_PERSON_YEAR, may_be_negative=True)
    for method in ("biomarker", "synthetic_cohort", "combined")
)
DIFFERENCE = Measure("synthetic_cohort_minus_biomarker", "combined", PER_PERSON_YEAR)


def derive(layout: RecencyLayout, draws: Draws) -> Iterator[Quantity]:
    wholes, is_extended = layout.hierarchy.areas.wholes, extends_the_curves(draws)
    # With no ages and one site, the regressions only repeat the conventional estimate.
    if layout.has_ages or wholes or is_extended:
        for sections in layout.rounds:
            yield from _report(layout, layout.with_unsampled(draws), sections, wholes, combine=not draws.is_point)
    if not is_extended:
        yield from conventional_estimates(layout.domains, layout.assay, draws)
    elif not layout.recent and not layout.excess_mortality:
        raise InputError("No estimate of incidence would use what was added. Fit the ages that have recency results.")
    if layout.assay:
        yield from RecencyResults.properties(layout.assay.windows, draws, METHOD)


def derive_site(layout: RecencyLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    by_site = layout.excess_mortality is not None and layout.excess_mortality.has_sites
    layout = replace(layout, excess_mortality=None) if by_site else layout
    for sections in layout.rounds:
        year = float(np.mean([section.year for section in sections]))
        unseen = CrossSection(site, 0, year, tuple(layout.sexes), sections[0].recency_ages)
        # Both estimators mostly reflect the unknown site's random effects, so they are not combined.
        yield from _report(layout, draws, [unseen], {}, combine=False)


def extends_the_curves(draws: Draws) -> bool:
    """Whether what a user added in PyMC bears on more than the assay. The conventional estimate would ignore it."""
    return any(name.partition("_")[0] not in ("mdri", "frr") for name in extended_parameters(draws.posterior))


def formula_coefficients(layout: RecencyLayout, parameters: xr.Dataset) -> pd.DataFrame:
    rows = []
    for regression in layout.regressions.values():
        joined = regression.coefficients({name: values.to_numpy() for name, values in parameters.items()})
        groups = product(layout.hierarchy.sites, layout.sexes)
        for (site, sex), values in zip(groups, joined.reshape(-1, joined.shape[-1]), strict=True):
            named = regression.curve.formula_coefficients(values[0], values[1 : 1 + len(regression.curve.terms)])
            rows += [(regression.name, site, sex, term, float(value)) for term, value in named.items()]
    return pd.DataFrame(rows, columns=["curve", "site", "sex", "term", "coefficient"])


def _report(
    layout: RecencyLayout, draws: Draws, sections: list[CrossSection], wholes: Wholes, combine: bool
) -> Iterator[Quantity]:
    coefficients = {regression.name: regression.coefficients(draws) for regression in layout.regressions.values()}
    shared = {"gamma": draws["gamma"][:, None]} if "gamma" in draws else {}
    weights: list[Quantity] = []

    def curves_of(section: CrossSection) -> SiteCurves:
        years, groups = (section.year, section.year), []
        for sex in section.sexes:
            own = {name: values[:, section.position, layout.sexes.index(sex)] for name, values in coefficients.items()}
            if layout.assay and layout.recent:
                windows = layout.assay.by_age(section.site, sex, section.year, layout.averages.grid)
                own["false"], own["window"] = windows.at(*layout.assay.windows.sampled(draws))
            found = curves_by_age(layout, own | shared, section.year, layout.mortality(section, sex))
            curves = _measures(found, section.recency_ages.get(sex))
            if combine and BIOMARKER in curves and SYNTHETIC_COHORT in curves:
                weights.append(_combine(layout, curves, section, sex))
            groups.append(GroupCurves(sex, layout.frame.people(section.site, sex, years), curves))
        return SiteCurves(section.site, years, groups)

    for found in chain(layout.averages.report(map(curves_of, sections), wholes), weights):
        yield found if layout.has_ages else replace(found, keys=found.keys.assign(age_start=np.nan, age_end=np.nan))


def _measures(found: dict[str, np.ndarray], recency_ages: Band | None) -> dict[Measure, Curve]:
    """Each curve, with the people over whom it is averaged and the ages at which it is reported."""
    prevalence = found["prevalence"]
    curves = {PREVALENCE: Curve(prevalence)}
    if "recent_share" in found and recency_ages:
        curves[RECENT_SHARE] = Curve(found["recent_share"], prevalence, recency_ages)
        curves[BIOMARKER] = Curve(found["biomarker_incidence"], 1 - prevalence, recency_ages)
    if "synthetic_cohort_incidence" in found:
        curves[SYNTHETIC_COHORT] = Curve(found["synthetic_cohort_incidence"], 1 - prevalence)
    return curves


def _combine(layout: RecencyLayout, curves: dict[Measure, Curve], section: CrossSection, sex: str) -> Quantity:
    """Adds the combined estimate (Eq 10) to `curves`, and returns its weights."""
    cohort, biomarker = curves[SYNTHETIC_COHORT].values, curves[BIOMARKER].values
    weight, ages = minimum_variance_weight(cohort, biomarker), layout.averages.grid
    if section.site in layout.hierarchy.areas.unsampled:
        # With no data, both estimators mostly reflect the site's random effects. Averaging would overstate precision.
        weight = np.zeros_like(weight)
    curves[COMBINED] = replace(curves[BIOMARKER], values=weight * cohort + (1 - weight) * biomarker)
    curves[DIFFERENCE] = replace(curves[BIOMARKER], values=cohort - biomarker)
    informed = (ages >= curves[BIOMARKER].reach[0]) & (ages <= curves[BIOMARKER].reach[1])
    keys = {"site": section.site, "sex": sex, "years": (section.year,) * 2, "ages": np.c_[ages, ages][informed]}
    return Quantity.of("synthetic_cohort_weight", weight[None, informed], PROPORTION, COMBINED.method, **keys)
