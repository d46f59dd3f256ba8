"""`Recency`: reads a survey, builds the two regressions and reports the four estimators."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hivmodels._lazy import pt
from hivmodels.components import likelihoods
from hivmodels.components.assay import Assay, assay_in_use
from hivmodels.components.curves import AgeCurve
from hivmodels.components.graph import data
from hivmodels.components.pooling import DRAWS_FOR_MANY_SITES
from hivmodels.components.priors import Prior, PriorLike, PriorSlot
from hivmodels.data import schemas
from hivmodels.data.keys import group_numbers, sexes_surveyed
from hivmodels.data.reader import read_tables
from hivmodels.data.rounds import rounds_by_date
from hivmodels.data.schedules import has_sites
from hivmodels.data.survey import read_survey
from hivmodels.data.table import Table, TableLike
from hivmodels.data.weighting import Weighting
from hivmodels.epi.ages import YOUNGEST_ADULT, Band, age_grid, age_span, band_quadrature, reported_bands
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.inference.averages import AgeAverages
from hivmodels.inference.estimates import PROPORTION, Draws, Quantity
from hivmodels.models.base import Model
from hivmodels.models.recency import prose
from hivmodels.models.recency.conventional import conventional_estimates, domain_counts
from hivmodels.models.recency.curves import SMOOTH, SmoothCurve
from hivmodels.models.recency.estimators import CrossSection, Estimators
from hivmodels.models.recency.example import example
from hivmodels.models.recency.options import RecencyOptions
from hivmodels.models.recency.regressions import Regression
from hivmodels.models.recency.sensitivity import RecencyFit
from hivmodels.simulate.example import Example

# With no ages the curves are flat, so any span serves; it is never reported.
_NOMINAL_SPAN = (15.0, 50.0)


class Recency(Model):
    """Incidence by age from prevalence and a recency assay. docs/recency.md lists the options and priors.

    Recency results with an `assay` give the `conventional` and `biomarker` estimates; `excess_mortality`
    gives `synthetic_cohort`; the two together give `combined`.
    """

    name = "recency"
    title = "HIV incidence from prevalence and recency"
    citation = "Grebe E, Welte A, Johnson LF, et al. (2018). PLoS ONE 13(9): e0203638."
    options_class = RecencyOptions
    reading_options = ("ages", "conventional_bands")
    fit_class = RecencyFit
    sampler_defaults = {"target_accept": 0.95}  # noqa: RUF012
    options: RecencyOptions

    def __init__(
        self,
        survey: TableLike,
        *,
        assay: Assay | Mapping[str, Any] | None = None,
        excess_mortality: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        tables = {
            "survey": survey,
            "excess_mortality": excess_mortality,
            "population": population,
            "sites": sites,
        }
        super().__init__(tables, {"assay": assay, **options}, priors, sampler)

    def _sampler_for_data(self) -> dict[str, Any]:
        """A low-rank mass matrix undoes the correlation of a curve's terms; where it costs too much, more draws do."""
        return {"draws": DRAWS_FOR_MANY_SITES} if self.hierarchy.has_many_sites else {"mass_matrix": "low_rank"}

    def _read(self, sources: Mapping[str, list[Table]]) -> dict[str, pd.DataFrame]:
        faults = Faults()
        with faults.collect():
            survey = read_survey(sources["survey"], self.log, dates_by_site=True)
        inputs = read_tables(sources, (schemas.EXCESS_MORTALITY, schemas.POPULATION), self.log, faults)
        faults.raise_any()
        inputs["survey"] = survey.subset(self._in_curves(survey.sums)).cells()
        inputs["conventional"] = domain_counts(survey, self.options.conventional_bands, inputs.get("population"))
        return inputs

    def _in_curves(self, sums: pd.DataFrame) -> pd.Series:
        if sums.age_start.isna().all():
            if self.options.ages or self.options.bands:
                raise InputError("The survey has no ages. Remove the options ages and bands, or name its age column.")
            return sums.age_start.isna()
        adults = YOUNGEST_ADULT if (sums.age_end > YOUNGEST_ADULT).any() else 0
        youngest, oldest = self.options.ages or (adults, np.inf)
        overlaps = (sums.age_end > youngest) & (sums.age_start < oldest) & np.isfinite(sums.age_end)
        inside = overlaps | ((sums.age_start >= youngest) & (sums.age_end <= oldest) & np.isfinite(sums.age_end))
        if not (inside & (sums.outcome == "hiv")).any():
            message = "no age group with an upper limit lies in this range. Change it, or set the table's age_limits."
            raise InputError(Fault(message, "options.ages"))
        if outside := sums.people[~inside & (sums.outcome == "hiv")].sum():
            self.log.note(
                f"survey: {outside:,.0f} people outside the curves' ages enter only the conventional estimate."
            )
        return inside

    def _keep_only(self, site: str) -> None:
        super()._keep_only(site)
        # Its rows for all sites are totals, not rows that serve each site.
        domains = self.inputs["conventional"]
        self.inputs["conventional"] = domains[domains.site == site].reset_index(drop=True)

    def _prepare(self) -> None:
        cells = self.inputs["survey"]
        has_results = "recent" in {*cells.outcome, *self.inputs["conventional"].outcome}
        self._assay = assay_in_use(self.options.assay, has_results, self.log)
        self.hierarchy = self._pool(cells.site)
        self.sexes = sexes_surveyed(cells)
        self.has_ages = bool(cells.age_start.notna().all())
        self.span, bands = self._span_and_bands(cells)
        groups = group_numbers(cells, self.hierarchy.sites, self.sexes)
        self._cells = cells.assign(group=groups, round=rounds_by_date(cells, ["site"]))
        prevalence = self._regression("prevalence", "hiv", "logit", self.options.prevalence_curve)
        assert prevalence is not None
        recent = self._regression("recent", "recent", self.options.recency_link, self.options.recency_curve)
        self._regressions = {"hiv": prevalence} | ({"recent": recent} if recent else {})
        self.site_parameters = [p for regression in self._regressions.values() for p in regression.parameters()]
        averages = AgeAverages(age_grid(self.span), bands, slice(None) if prevalence.curve.terms else slice(0))
        self.estimators = Estimators(
            prevalence,
            recent,
            self._assay,
            self._mortality(prevalence),
            self._weighting(),
            averages,
            self.sexes,
        )
        self._rounds = [self._cross_sections(rows) for _, rows in self._cells.groupby("round")]
        self._check_coverage()

    def _span_and_bands(self, cells: pd.DataFrame) -> tuple[Band, list[Band]]:
        if not self.has_ages:
            return _NOMINAL_SPAN, [_NOMINAL_SPAN]
        youngest, oldest = age_span(cells.age_start.to_numpy(), cells.age_end.to_numpy())
        if self.options.ages:
            youngest, oldest = max(youngest, self.options.ages[0]), min(oldest, self.options.ages[1])
        if youngest >= oldest:
            raise InputError(Fault("the survey only touches this range. Widen it.", "options.ages"))
        return (youngest, oldest), reported_bands(self.options.bands, (youngest, oldest))

    def _regression(self, name: str, outcome: str, link: str, form: str) -> Regression | None:
        cells = self._cells[self._cells.outcome == outcome]
        if cells.empty:
            return None
        reach = min(self.span[0], self._cells.age_start.min()), max(self.span[1], self._cells.age_end.max())
        distinct_ages = max((cells.age_start + cells.age_end).nunique(), 1)
        curve = SmoothCurve(reach, distinct_ages) if form == SMOOTH else AgeCurve(form, reach, distinct_ages)
        rounds = int(cells.groupby("site")["round"].nunique().max())
        degree = min(rounds - 1, self.options.time_degree if outcome == "hiv" else 1)
        return Regression(name, link, curve, degree, float(np.mean(cells.year.unique())))

    def _mortality(self, prevalence: Regression) -> pd.DataFrame | None:
        table = self.inputs.get("excess_mortality")
        if table is not None and not prevalence.curve.terms:
            self.log.warn("The synthetic cohort needs prevalence at two or more ages, so excess mortality is not used.")
            table = None
        if table is None and self._assay is None:
            raise InputError(
                "Nothing here measures incidence. Give recency results (a column `recent`) with an assay, "
                "or prevalence by age with an excess_mortality table."
            )
        return table

    def _weighting(self) -> Weighting:
        if self.options.weighting == "population" and "population" not in self.inputs:
            raise InputError(Fault('"population" needs a population table.', "options.weighting"))
        population = None if self.options.weighting == "sample" else self.inputs.get("population")
        weighting = Weighting(self._cells, population, self.span)
        weighting.warn_of_site_sizes(self.log)
        weighting.warn_of_unsurveyed_ages(self.log)
        return weighting

    def _cross_sections(self, cells: pd.DataFrame) -> list[CrossSection]:
        assayed = set(cells.site[cells.outcome == "recent"])
        borrows = bool(assayed) and self.hierarchy.kind != "none"
        return [
            CrossSection(
                site,
                self.hierarchy.sites.index(site),
                rows.year.iloc[0],
                tuple(sorted(set(rows.sex))),
                borrows or site in assayed,
            )
            for site, rows in cells.groupby("site")
        ]

    def _check_coverage(self) -> None:
        faults = Faults()
        for section in (section for sections in self._rounds for section in sections):
            for sex in section.sexes:
                with faults.collect():
                    self.estimators.weighting.people(section.site, sex, (section.year, section.year))
                with faults.collect():
                    if self.estimators.excess_mortality is not None:
                        self.estimators.mortality(section, sex)
        faults.raise_any()

    def _prior_slots(self) -> dict[str, PriorSlot]:
        slots = self.estimators.assay.prior_slots() if self.estimators.assay else {}
        if self.estimators.excess_mortality is not None and not self.estimators.prevalence.time_degree:
            slots["gamma"] = PriorSlot("yearly rate at which prevalence at each age is falling", Prior.of(0))
        return slots

    def _check_priors(self) -> None:
        if self.estimators.assay:
            self.estimators.assay.check(self.priors)

    def _coords(self) -> dict[str, Any]:
        return {dim: terms for regression in self._regressions.values() for dim, terms in regression.coords().items()}

    def _build(self) -> None:
        if self.estimators.assay:
            self.estimators.assay.variables(self.priors)
        if "gamma" in self.priors:
            self.priors.variable("gamma")
        coefficients = {}
        for outcome, regression in self._regressions.items():
            cells = self._cells[self._cells.outcome == outcome].reset_index(drop=True)
            values = {
                parameter.name: self.hierarchy.variable(
                    parameter, self.priors, regression.standard_error(parameter, cells)
                )
                for parameter in regression.parameters()
            }
            coefficients[outcome] = regression.coefficients(values, pt)
            ages, weights = band_quadrature(cells.age_start.fillna(self.span[0]), cells.age_end.fillna(self.span[0]))
            people = data(self.estimators.weighting.within_bands(cells, ages, weights))
            if outcome == "recent":
                # The recent share of a band is an average over its positives.
                people = people * self.estimators.prevalence.share_in_cells(coefficients["hiv"], cells, ages)
            share = regression.share_in_cells(coefficients[outcome], cells, ages)
            likelihoods.binomial(outcome, cells, (people * share).sum(axis=1) / people.sum(axis=1))

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        # With no ages and one site, the regressions only repeat the conventional estimate.
        if self.has_ages or len(self.hierarchy.sites) > 1:
            for sections in self._rounds:
                quantities = self.estimators.report(draws, sections, len(self.hierarchy.sites), not draws.is_point)
                yield from map(self._labelled, quantities)
        yield from conventional_estimates(self.inputs["conventional"], self.estimators.assay, draws)
        if self.estimators.assay:
            yield Quantity.of("mdri", draws["mdri"], "days", self.name)
            yield Quantity.of("frr", draws["frr"], PROPORTION, self.name)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        estimators = self.estimators
        if estimators.excess_mortality is not None and has_sites(estimators.excess_mortality):
            estimators = replace(estimators, excess_mortality=None)
        for sections in self._rounds:
            year = float(np.mean([section.year for section in sections]))
            unseen = CrossSection(site, 0, year, tuple(self.sexes), any(section.has_recency for section in sections))
            # Both estimators then vary mostly with the unknown site, so weighting by their variances means nothing.
            yield from map(self._labelled, estimators.report(draws, [unseen], 1, combine=False))

    def _labelled(self, quantity: Quantity) -> Quantity:
        return (
            quantity
            if self.has_ages
            else replace(quantity, keys=quantity.keys.assign(age_start=np.nan, age_end=np.nan))
        )

    def coefficients(self, parameters: Any) -> pd.DataFrame:
        """Each regression's coefficients on its formula, from `maximum_likelihood().parameters`."""
        rows = []
        for regression in self._regressions.values():
            joined = regression.coefficients({name: values.to_numpy() for name, values in parameters.items()})
            for (site, sex), values in zip(
                pd.MultiIndex.from_product([self.hierarchy.sites, self.sexes]),
                joined.reshape(-1, joined.shape[-1]),
                strict=True,
            ):
                named = regression.curve.formula_coefficients(values[0], values[1 : 1 + len(regression.curve.terms)])
                rows += [(regression.name, site, sex, term, float(value)) for term, value in named.items()]
        return pd.DataFrame(rows, columns=["curve", "site", "sex", "term", "coefficient"])

    def _methods(self) -> str:
        span = self.span if self.has_ages else None
        return prose.methods(self.estimators, span, self._cells, self.hierarchy, self.priors)

    def _cautions(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        assay = self.estimators.assay.cautions(self.priors) if self.estimators.assay else []
        stiff = prose.stiff_curves(self.options, self.span, self.estimators) if self.has_ages else []
        return [*prose.cautions(estimates, self.inputs["conventional"]), *stiff, *assay]

    @classmethod
    def example(cls) -> Example:
        return example()
