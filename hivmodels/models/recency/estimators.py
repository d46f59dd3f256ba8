"""The age-continuous estimators, applied to each draw of the two regressions."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hivmodels.components.assay import Assay
from hivmodels.data.schedules import rate_schedule
from hivmodels.data.weighting import Weighting
from hivmodels.epi.estimators import DAYS_PER_YEAR, kassanjee, mahiane, minimum_variance_weight
from hivmodels.inference.averages import AgeAverages, Curve, GroupCurves, Measure, SiteCurves
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, Draws, Quantity
from hivmodels.models.recency.regressions import Regression

PREVALENCE = Measure("prevalence", "recency", PROPORTION)
RECENT_SHARE = Measure("recent_share", "recency", PROPORTION)
BIOMARKER, SYNTHETIC_COHORT, COMBINED = (
    Measure("incidence", method, PER_PERSON_YEAR, may_be_negative=True)
    for method in ("biomarker", "synthetic_cohort", "combined")
)
DIFFERENCE = Measure("synthetic_cohort_minus_biomarker", "combined", PER_PERSON_YEAR)


@dataclass(frozen=True)
class CrossSection:
    """One site at one time; `position` is its place on the draws' site axis."""

    site: str
    position: int
    year: float
    sexes: tuple[str, ...]
    has_recency: bool


@dataclass(frozen=True)
class Estimators:
    prevalence: Regression
    recent: Regression | None
    assay: Assay | None
    excess_mortality: pd.DataFrame | None
    weighting: Weighting
    averages: AgeAverages
    sexes: list[str]
    _designs: dict[tuple[str, str, str | None], np.ndarray] = field(default_factory=dict, compare=False)

    def _design(self, regression: Regression, year: float, derivative: str | None) -> np.ndarray:
        """Kept, since sites share it and patsy is slow. The year is text because it may be NaN."""
        if (key := (regression.name, str(year), derivative)) not in self._designs:
            self._designs[key] = regression.design(self.averages.grid, year, derivative)
        return self._designs[key]

    def mortality(self, section: CrossSection, sex: str) -> np.ndarray:
        assert self.excess_mortality is not None
        schedule = rate_schedule(self.excess_mortality, "excess_mortality", section.site, sex, section.year)
        return schedule.require(*self.averages.grid[[0, -1]]).rate_at(self.averages.grid)

    def report(self, draws: Draws, sections: list[CrossSection], site_count: int, combine: bool) -> Iterator[Quantity]:
        regressions = filter(None, [self.prevalence, self.recent])
        coefficients = {regression.name: regression.coefficients(draws) for regression in regressions}
        weights: list[Quantity] = []

        def curves_of(section: CrossSection) -> SiteCurves:
            years, groups = (section.year, section.year), []
            for sex in section.sexes:
                own = {
                    name: values[:, section.position, self.sexes.index(sex)] for name, values in coefficients.items()
                }
                curves = self._curves(own, draws, section, sex)
                if combine and BIOMARKER in curves and SYNTHETIC_COHORT in curves:
                    weights.append(self._combine(curves, section, sex))
                groups.append(GroupCurves(sex, self.weighting.people(section.site, sex, years), curves))
            return SiteCurves(section.site, years, groups)

        yield from self.averages.report(map(curves_of, sections), site_count)
        yield from weights

    def _curves(
        self, own: dict[str, np.ndarray], draws: Draws, section: CrossSection, sex: str
    ) -> dict[Measure, Curve]:
        def predictor(regression: Regression, derivative: str | None = None) -> np.ndarray:
            return own[regression.name] @ self._design(regression, section.year, derivative).T

        prevalence = self.prevalence.share(predictor(self.prevalence))
        curves = {PREVALENCE: Curve(prevalence)}
        if self.recent and self.assay and section.has_recency:
            share = self.recent.share(predictor(self.recent))
            mdri, frr = draws["mdri"][:, None] / DAYS_PER_YEAR, draws["frr"][:, None]
            incidence = kassanjee(prevalence, share, mdri, frr, self.assay.cutoff_days / DAYS_PER_YEAR)
            curves |= {
                RECENT_SHARE: Curve(share, prevalence),
                BIOMARKER: Curve(np.asarray(incidence), 1 - prevalence),
            }
        if self.excess_mortality is not None:
            along_cohort = predictor(self.prevalence, "age") + predictor(self.prevalence, "year")
            slope = prevalence * (1 - prevalence) * along_cohort
            if "gamma" in draws:
                slope -= draws["gamma"][:, None] * prevalence
            incidence = mahiane(prevalence, slope, self.mortality(section, sex))
            curves[SYNTHETIC_COHORT] = Curve(np.asarray(incidence), 1 - prevalence)
        return curves

    def _combine(self, curves: dict[Measure, Curve], section: CrossSection, sex: str) -> Quantity:
        """Adds Eq 10 to `curves`, and returns its weights."""
        cohort, biomarker = curves[SYNTHETIC_COHORT].values, curves[BIOMARKER].values
        weight, susceptible = minimum_variance_weight(cohort, biomarker), curves[BIOMARKER].share_at_risk
        curves[COMBINED] = Curve(weight * cohort + (1 - weight) * biomarker, susceptible)
        curves[DIFFERENCE] = Curve(cohort - biomarker, susceptible)
        return Quantity.of(
            "synthetic_cohort_weight",
            weight[None],
            PROPORTION,
            COMBINED.method,
            site=section.site,
            sex=sex,
            years=(section.year, section.year),
            ages=np.column_stack([self.averages.grid] * 2),
        )
