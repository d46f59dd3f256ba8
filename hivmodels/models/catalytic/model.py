"""`Catalytic`: fits incidence and survival to prevalence by age, for each site, sex and period."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.pooling import DRAWS_FOR_MANY_SITES
from hivmodels.components.priors import Prior, PriorLike, PriorSlot, background_mortality
from hivmodels.data import schemas
from hivmodels.data.reader import read_tables
from hivmodels.data.survey import read_survey
from hivmodels.data.table import Table, TableLike
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.fit import Fit
from hivmodels.inference.estimates import PER_PERSON_YEAR, Draws, Quantity
from hivmodels.inference.maximum_likelihood import MaximumLikelihood
from hivmodels.models.base import Model
from hivmodels.models.catalytic import prose
from hivmodels.models.catalytic.contrasts import contrast_table
from hivmodels.models.catalytic.course import Course, Incidence, LogNormalIncidence, SplineIncidence
from hivmodels.models.catalytic.example import example
from hivmodels.models.catalytic.layout import RATE_TABLES, Layout
from hivmodels.models.catalytic.options import CatalyticOptions
from hivmodels.models.catalytic.parameters import GroupParameters, merge_priors
from hivmodels.models.catalytic.profile import survival_profile
from hivmodels.models.catalytic.quantities import Quantities
from hivmodels.models.catalytic.sweep import sensitivity_to_shape
from hivmodels.simulate.example import Example

# Where survival is long the ridge between incidence and survival turns sharply, and longer steps diverge.
_SAMPLER_FOR_SITES_APART = {"draws": 2000, "target_accept": 0.99}
# Pooling a few sites bends that ridge without shortening it much. NUTS would turn back when its many short
# directions do, long before it had gone far along the ridge. A minor mode at its end is seldom visited.
_SAMPLER_FOR_FEW_SITES = {"draws": 4000, "target_accept": 0.98, "min_treedepth": 6}


class CatalyticFit(Fit):
    plotted = ("prevalence", "cumulative_incidence", "median_survival")

    def contrasts(self) -> pd.DataFrame:
        """Later minus earlier (`_change`) and women minus men (`_sex_difference`), with `probability_negative`."""
        return contrast_table(self.estimates)

    def survival_profile(self) -> pd.DataFrame:
        """Each group's profile log-likelihood of median survival, from its own prevalence data and no prior."""
        return self.model._profile(self._draws)


class Catalytic(Model):
    """Incidence and survival from prevalence by age. docs/catalytic.md lists the options and priors.

    `periods` are inclusive calendar years. `cohort` and `deaths` are optional, and join the likelihood.
    """

    name = "catalytic"
    title = "HIV incidence and survival from prevalence by age"
    citation = "Mossong J, Grapsa E, Tanser F, Bärnighausen T, Newell ML (2013). AIDS 27: 2471-2479."
    options_class = CatalyticOptions
    fit_class = CatalyticFit
    sampler_defaults = {"mass_matrix": "low_rank"}  # noqa: RUF012
    options: CatalyticOptions
    # The user's priors. Their names choose between a parameter's two forms.
    _given: Mapping[str, PriorLike] = {}

    def __init__(
        self,
        survey: TableLike,
        *,
        cohort: TableLike | None = None,
        deaths: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        tables = {"survey": survey, "cohort": cohort, "deaths": deaths, "population": population, "sites": sites}
        super().__init__(tables, options, priors, sampler)
        # Only here, since a refit may hold a whole period out.
        surveyed = set(self.layout.cells.period)
        if empty := [period.label for i, period in enumerate(self.layout.periods) if i not in surveyed]:
            raise InputError(Fault(f"the survey has no row in {', '.join(empty)}. Remove it.", "options.periods"))

    def _read(self, sources: Mapping[str, list[Table]]) -> dict[str, pd.DataFrame]:
        faults, inputs = Faults(), {}
        with faults.collect():
            cells = read_survey(sources["survey"], self.log).cells()
            inputs["survey"] = cells[cells.outcome == "hiv"].reset_index(drop=True)
        inputs |= read_tables(sources, (schemas.COHORT, schemas.DEATHS, schemas.POPULATION), self.log, faults)
        faults.raise_any()
        return inputs

    def _set_up(self, priors: Mapping[str, PriorLike], inherited: Mapping[str, PriorLike] | None = None) -> None:
        self._given = merge_priors(self._given, priors)
        super()._set_up(priors, inherited)

    def _prepare(self) -> None:
        layout = self.layout = Layout(self.inputs, self.options, self.log)
        self.hierarchy, self.sexes = self._pool(layout.cells.site), layout.sexes
        self._curve: Incidence = LogNormalIncidence()
        self._terms: list[int] = []
        if self.options.incidence_curve == "spline":
            self._curve = SplineIncidence(self.options.debut_age, layout.span, layout.distinct_ages)
            self._terms = self._curve.curve.terms
        self._parameters = GroupParameters(self.options, layout.periods, len(self._terms), self._given)
        self._trend = self._parameters.trend
        self.site_parameters = self._trend.site_parameters()
        self._quantities = Quantities(layout, self._curve, self._parameters)

    def _sampler_for_data(self) -> dict[str, Any]:
        if self.hierarchy.kind != "partial":
            return _SAMPLER_FOR_SITES_APART
        return {"draws": DRAWS_FOR_MANY_SITES} if self.hierarchy.has_many_sites else _SAMPLER_FOR_FEW_SITES

    def _prior_slots(self) -> dict[str, PriorSlot]:
        slots = {"survival_shape": PriorSlot("shape of Weibull survival, in every group", Prior.of(5), "positive")}
        if self.options.likelihood == "beta_binomial":
            text = "the sample size at which extra variation between cells equals the binomial"
            slots["concentration"] = PriorSlot(text, Prior("LogNormal", mu=6, sigma=1.5), "positive")
        if "deaths" in self.layout.rates:
            text = "yearly rate of the deaths in the deaths table that are not due to HIV"
            slots["background_mortality"] = background_mortality(text)
        return self._trend.prior_slots() | slots

    def _check_priors(self) -> None:
        self._parameters.check(self.priors)

    def _coords(self) -> dict[str, Any]:
        return self._trend.coords() | ({"term": self._terms} if self._terms else {})

    def _build(self) -> None:
        positives = float(self.layout.groups.events.median())
        variables = {
            p.name: self.hierarchy.variable(p, self.priors, self._parameters.standard_error(p, positives))
            for p in self.site_parameters
        }
        variables |= {name: self.priors.variable(name) for name in self._trend.prior_slots()}
        by_group = {
            name: value.reshape((-1, value.shape[-1] if name == "incidence_shape" else 1))
            for name, value in self._trend.by_period(variables, pt).items()
        }
        values = self._parameters.for_course(by_group, self.priors.variable("survival_shape"), pt)
        course = Course(self._curve, self.layout.grid, values, pt)
        (prevalence,) = self._averages(self.layout.cells, course.prevalence)
        concentration = self.priors.variable("concentration") if "concentration" in self.priors else None
        likelihoods.binomial("hiv", self.layout.cells, pt.minimum(prevalence, 1), concentration)
        for name, rows in self.layout.rates.items():
            if name == "cohort":
                events, at_risk = self._averages(rows, course.infections, 1 - course.prevalence)
            else:
                events, at_risk = self._averages(rows, course.deaths, course.prevalence)
                events += self.priors.variable("background_mortality") * at_risk
            likelihoods.poisson(name, rows, RATE_TABLES[name], events / (at_risk + 1e-100))

    def _averages(self, rows: pd.DataFrame, *curves: Tensor) -> list[Tensor]:
        from hivmodels.components.sparse import weighted_sums

        matrix = self.layout.averaging(rows)
        # Interpolation can dip below zero where a curve leaves it steeply.
        return [pt.maximum(weighted_sums(matrix, curve), 0) for curve in curves]

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        yield from self._quantities.report(draws, self.layout.groups)
        yield Quantity.of("survival_shape", draws["survival_shape"], "number", self.name)
        if "concentration" in draws:
            yield Quantity.of("concentration", draws["concentration"], "people", self.name)
        if "background_mortality" in draws:
            yield Quantity.of("background_mortality", draws["background_mortality"], PER_PERSON_YEAR, self.name)
        if not draws.is_point:
            yield from self._quantities.prior_weights(draws, self.priors[self._parameters.survival.name])

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        return self._quantities.report(draws, self.layout.groups.assign(site=site).drop_duplicates(["period", "sex"]))

    def _profile(self, draws: Draws) -> pd.DataFrame:
        return survival_profile(self.layout, self._curve, self._quantities.typical(draws))

    def maximum_likelihood(self) -> MaximumLikelihood:
        """As `Model.maximum_likelihood`. Smoothing is a prior too, so periods are fitted apart."""
        tied = self._parameters.ties_periods(self.priors)
        return Model.maximum_likelihood(self if tied else self.with_changes(smoothing="none"))

    def sensitivity_to_shape(
        self,
        values: Iterable[float] | float = (2, 3, 4, 5),
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """The paper's Table 2: each group by maximum likelihood, with its AIC, at each Weibull shape."""
        return sensitivity_to_shape(self, values, workers, scheduler)

    def _methods(self) -> str:
        sharing = [self._trend.describe(), self.hierarchy.describe()]
        return " ".join(filter(None, [prose.methods(self.layout, self.options, self.priors), *sharing]))

    def _cautions(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        survival = self._parameters.survival.name
        found = prose.cautions(estimates, self.layout, self.priors, survival)
        # The profile knows only prevalence, so it says nothing where another table measures a rate.
        if self.layout.rates or self.priors[survival].is_fixed:
            return found
        return [*prose.rival_explanations(estimates, self._profile(draws), self.priors[survival]), *found]

    @classmethod
    def example(cls) -> Example:
        return example()
