"""The estimators of `Recency`, applied to each draw of the two regressions."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.population.areas import Wholes
from hivmodels.epi.estimators import DAYS_PER_YEAR, kassanjee, mahiane, minimum_variance_weight
from hivmodels.inference.averages import Curve, GroupCurves, Measure, SiteCurves
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.recency.conventional import conventional_estimates
from hivmodels.models.recency.layout import CrossSection, RecencyLayout
from hivmodels.models.recency.regressions import Regression

METHOD = "recency"
PREVALENCE = Measure("prevalence", METHOD, PROPORTION)
RECENT_SHARE = Measure("recent_share", METHOD, PROPORTION)
BIOMARKER, SYNTHETIC_COHORT, COMBINED = (
    Measure("incidence", method, PER_PERSON_YEAR, may_be_negative=True)
    for method in ("biomarker", "synthetic_cohort", "combined")
)
DIFFERENCE = Measure("synthetic_cohort_minus_biomarker", "combined", PER_PERSON_YEAR)


def derive(layout: RecencyLayout, draws: Draws) -> Iterator[Quantity]:
    estimators, wholes = _Estimators(layout), layout.hierarchy.areas.wholes
    # With no ages and one site, the regressions only repeat the conventional estimate.
    if layout.has_ages or wholes:
        for sections in layout.rounds:
            yield from _labelled(
                layout, estimators.report(layout.with_unsampled(draws), sections, wholes, not draws.is_point)
            )
    yield from conventional_estimates(layout.domains, layout.assay, draws)
    if layout.assay:
        yield Quantity.of("mdri", draws["mdri"], "days", METHOD)
        yield Quantity.of("frr", draws["frr"], PROPORTION, METHOD)


def derive_site(layout: RecencyLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    by_site = layout.excess_mortality is not None and layout.excess_mortality.has_sites
    estimators = _Estimators(replace(layout, excess_mortality=None) if by_site else layout)
    for sections in layout.rounds:
        year = float(np.mean([section.year for section in sections]))
        unseen = CrossSection(site, 0, year, tuple(layout.sexes), sections[0].recency_ages)
        # Both estimators then vary mostly with the unknown site, so weighting by their variances means nothing.
        yield from _labelled(layout, estimators.report(draws, [unseen], {}, combine=False))


def _labelled(layout: RecencyLayout, quantities: Iterator[Quantity]) -> Iterator[Quantity]:
    if layout.has_ages:
        return quantities
    return (replace(q, keys=q.keys.assign(age_start=np.nan, age_end=np.nan)) for q in quantities)


def formula_coefficients(layout: RecencyLayout, parameters: Any) -> pd.DataFrame:
    rows = []
    for regression in layout.regressions.values():
        joined = regression.coefficients({name: values.to_numpy() for name, values in parameters.items()})
        for (site, sex), values in zip(
            pd.MultiIndex.from_product([layout.hierarchy.sites, layout.sexes]),
            joined.reshape(-1, joined.shape[-1]),
            strict=True,
        ):
            named = regression.curve.formula_coefficients(values[0], values[1 : 1 + len(regression.curve.terms)])
            rows += [(regression.name, site, sex, term, float(value)) for term, value in named.items()]
    return pd.DataFrame(rows, columns=["curve", "site", "sex", "term", "coefficient"])


@dataclass(frozen=True)
class _Estimators:
    layout: RecencyLayout
    _designs: dict[tuple[str, str, str | None], np.ndarray] = field(default_factory=dict, compare=False)

    def _design(self, regression: Regression, year: float, derivative: str | None) -> np.ndarray:
        """Kept, since sites share it and patsy is slow. The year is text because it may be NaN."""
        if (key := (regression.name, str(year), derivative)) not in self._designs:
            self._designs[key] = regression.design(self.layout.averages.grid, year, derivative)
        return self._designs[key]

    def report(self, draws: Draws, sections: list[CrossSection], wholes: Wholes, combine: bool) -> Iterator[Quantity]:
        regressions = filter(None, [self.layout.prevalence, self.layout.recent])
        coefficients = {regression.name: regression.coefficients(draws) for regression in regressions}
        weights: list[Quantity] = []

        def curves_of(section: CrossSection) -> SiteCurves:
            years, groups = (section.year, section.year), []
            for sex in section.sexes:
                own = {
                    name: values[:, section.position, self.layout.sexes.index(sex)]
                    for name, values in coefficients.items()
                }
                curves = self._curves(own, draws, section, sex)
                if combine and BIOMARKER in curves and SYNTHETIC_COHORT in curves:
                    weights.append(self._combine(curves, section, sex))
                groups.append(GroupCurves(sex, self.layout.frame.people(section.site, sex, years), curves))
            return SiteCurves(section.site, years, groups)

        yield from self.layout.averages.report(map(curves_of, sections), wholes)
        yield from weights

    def _curves(
        self, own: dict[str, np.ndarray], draws: Draws, section: CrossSection, sex: str
    ) -> dict[Measure, Curve]:
        def predictor(regression: Regression, derivative: str | None = None) -> np.ndarray:
            return own[regression.name] @ self._design(regression, section.year, derivative).T

        prevalence = self.layout.prevalence.share(predictor(self.layout.prevalence))
        curves = {PREVALENCE: Curve(prevalence)}
        if self.layout.recent and self.layout.assay and (reach := section.recency_ages.get(sex)):
            share = self.layout.recent.share(predictor(self.layout.recent))
            mdri, frr = draws["mdri"][:, None] / DAYS_PER_YEAR, draws["frr"][:, None]
            incidence = kassanjee(prevalence, share, mdri, frr, self.layout.assay.cutoff_days / DAYS_PER_YEAR)
            grid = self.layout.averages.grid
            held = np.searchsorted(grid[:-1], np.maximum(grid, self.layout.level_until))
            curves |= {
                RECENT_SHARE: Curve(share, prevalence, reach),
                BIOMARKER: Curve(np.asarray(incidence)[:, held], 1 - prevalence, reach),
            }
        if self.layout.excess_mortality is not None:
            along_cohort = predictor(self.layout.prevalence, "age") + predictor(self.layout.prevalence, "year")
            slope = prevalence * (1 - prevalence) * along_cohort
            if "gamma" in draws:
                slope -= draws["gamma"][:, None] * prevalence
            incidence = mahiane(prevalence, slope, self.layout.mortality(section, sex))
            curves[SYNTHETIC_COHORT] = Curve(np.asarray(incidence), 1 - prevalence)
        return curves

    def _combine(self, curves: dict[Measure, Curve], section: CrossSection, sex: str) -> Quantity:
        """Adds Eq 10 to `curves`, and returns its weights."""
        cohort, biomarker = curves[SYNTHETIC_COHORT].values, curves[BIOMARKER].values
        weight, ages = minimum_variance_weight(cohort, biomarker), self.layout.averages.grid
        if section.site in self.layout.hierarchy.areas.unsampled:
            # Both vary mostly with the unknown site, so their average would seem surer than it is.
            weight = np.zeros_like(weight)
        curves[COMBINED] = replace(curves[BIOMARKER], values=weight * cohort + (1 - weight) * biomarker)
        curves[DIFFERENCE] = replace(curves[BIOMARKER], values=cohort - biomarker)
        informed = (ages >= curves[BIOMARKER].reach[0]) & (ages <= curves[BIOMARKER].reach[1])
        return Quantity.of(
            "synthetic_cohort_weight",
            weight[None, informed],
            PROPORTION,
            COMBINED.method,
            site=section.site,
            sex=sex,
            years=(section.year, section.year),
            ages=np.column_stack([ages[informed]] * 2),
        )
