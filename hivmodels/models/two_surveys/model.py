"""`TwoSurveys`: samples prevalence in each survey, and follows cohorts from one to the next."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivmodels._lazy import pm, pt
from hivmodels.components import likelihoods
from hivmodels.components.priors import Prior, PriorLike, PriorSlot, background_mortality, lognormal_around
from hivmodels.data import limits
from hivmodels.data.keys import group_numbers, sexes_surveyed
from hivmodels.data.log import DataLog
from hivmodels.data.rounds import rounds_in_order
from hivmodels.data.schedules import has_sites
from hivmodels.data.table import Table, TableLike
from hivmodels.data.weighting import Weighting
from hivmodels.epi.ages import age_span
from hivmodels.epi.cohorts import DEBUT
from hivmodels.epi.survival import SURVIVAL_SHAPE
from hivmodels.errors import Fault, InputError
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.base import Model
from hivmodels.models.two_surveys import prose
from hivmodels.models.two_surveys.estimators import SURVIVAL, Estimators
from hivmodels.models.two_surveys.example import example
from hivmodels.models.two_surveys.intervals import ART_MORTALITY, YEARS_IN_NEED, find_intervals, find_visits
from hivmodels.models.two_surveys.options import TwoSurveysOptions
from hivmodels.models.two_surveys.prevalence import PARAMETERS, PrevalenceGrid
from hivmodels.models.two_surveys.tables import read_inputs
from hivmodels.report.tables import negative_share_caution
from hivmodels.simulate.example import Example

_USUAL_WIDTH = 5.0


def _around(description: str, median: float, sigma: float, may_be_zero: bool = False) -> PriorSlot:
    return PriorSlot(description, lognormal_around(median, sigma), "positive", may_be_zero)


# The priors that each table brings with it.
_PRIORS = {
    "survey": {
        "background_mortality": background_mortality("yearly death rate without HIV"),
        "debut_prevalence": PriorSlot("prevalence among those who reach the youngest age", Prior.of(0), "unit"),
        "survival_factor": _around("multiplies every median survival after infection", 1, 0.1),
        "survival_shape": PriorSlot("Weibull shape of survival after infection", Prior.of(SURVIVAL_SHAPE), "positive"),
    },
    "excess_mortality": {
        "mortality_factor": _around("multiplies every rate of excess mortality", 1, 0.2, may_be_zero=True)
    },
    "deaths": {
        "typical_death_rate": _around("typical yearly death rate with HIV", 0.1, 1),
        "death_rate_sd": PriorSlot("standard deviation of the log death rate between rows", Prior.of(1), "positive"),
    },
    "coverage": {
        "art_mortality": _around("yearly excess mortality on ART", ART_MORTALITY, 0.5, may_be_zero=True),
        "years_in_need": _around("mean years that those who start ART would have lived without it", YEARS_IN_NEED, 0.3),
    },
}


class TwoSurveys(Model):
    """Incidence between prevalence surveys. docs/two-surveys.md lists the options and priors.

    The `survival` method needs only the surveys, and `coverage` adjusts it. `excess_mortality` or `deaths`
    adds the `mortality` method.
    """

    name = "two_surveys"
    title = "HIV incidence between prevalence surveys"
    citation = "Hallett TB, Zaba B, Todd J, et al. (2008). PLoS Medicine 5(4): e80."
    options_class = TwoSurveysOptions
    reading_options = ("ages",)
    # The young have few cases, which correlates the terms in age. More draws cost less than a low-rank mass matrix.
    sampler_defaults = {"draws": 2000, "target_accept": 0.85}  # noqa: RUF012
    options: TwoSurveysOptions

    def __init__(
        self,
        survey: TableLike,
        *,
        excess_mortality: TableLike | None = None,
        deaths: TableLike | None = None,
        coverage: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        tables = {
            "survey": survey,
            "excess_mortality": excess_mortality,
            "deaths": deaths,
            "coverage": coverage,
            "population": population,
            "sites": sites,
        }
        super().__init__(tables, options, priors, sampler)

    def _read(self, sources: Mapping[str, list[Table]]) -> dict[str, pd.DataFrame]:
        return read_inputs(sources, self.options.ages, self.log)

    def _prepare(self) -> None:
        cells = self.inputs["survey"]
        self.hierarchy = self._pool(cells.site)
        self.sexes = sexes_surveyed(cells)
        self.site_parameters = PARAMETERS
        sites, sexes = self.hierarchy.sites, self.sexes
        self._cells = cells.assign(
            group=group_numbers(cells, sites, sexes), round=rounds_in_order(cells, ["site", "sex"])
        ).reset_index(drop=True)
        edges, rounds = np.union1d(cells.age_start, cells.age_end), self._cells["round"].max() + 1
        if len(edges) < 3:
            raise InputError(Fault("has one age group, in which no cohort can be followed. Give it by age.", "survey"))
        limits.check_grid("survey", sites=len(sites), sexes=len(sexes), surveys=rounds, ages=len(edges))
        self._grid = PrevalenceGrid(edges, rounds)
        span = age_span(cells.age_start.to_numpy(), cells.age_end.to_numpy())
        self._lay_out_groups(span[0], cells.age_end - cells.age_start)
        self._weighting = Weighting(self._cells, self.inputs.get("population"), span)
        self._weighting.warn_of_site_sizes(self.log)
        self.estimators = self._estimators(self._cells, self.inputs, self.log)
        self._check_bands()

    def _lay_out_groups(self, youngest: float, widths: pd.Series) -> None:
        self._width = self.options.width or max(_USUAL_WIDTH, float(widths.quantile(0.5, "lower")))
        # Single years can be grouped from anywhere; wider bands are best kept as they are.
        usual = self.options.ages[0] if self.options.ages else DEBUT
        self._origin = usual if widths.max() <= 1 else max(usual, youngest)
        if widths.max() > self._width:
            self.log.warn(
                f"Some bands of age are wider than the {self._width:g}-year groups, and are split by interpolation. "
                "The intervals leave out the error of that. Give finer ages, or raise options.width."
            )

    def _estimators(self, cells: pd.DataFrame, inputs: Mapping[str, pd.DataFrame], log: DataLog) -> Estimators:
        visits = find_visits(cells, self._grid.edges, self._width, log)
        intervals = find_intervals(visits, self._grid.edges, self._width, self._origin, log)
        return Estimators(self._grid, visits, intervals, inputs, self._weighting, self.options, self._origin)

    def _check_bands(self) -> None:
        spans = sorted({tuple(interval.cohorts.groups[[0, -1], [0, 1]]) for interval in self.estimators.intervals})
        for band in self.options.bands or ():
            if not any(self.estimators.covers(band, span) for span in spans):
                message = (
                    f"[{band[0]:g}, {band[1]:g}] must be made of whole {self._width:g}-year groups between "
                    f"{spans[0][0]:g} and {max(end for _, end in spans):g}, the ages that have an estimate."
                )
                raise InputError(Fault(message, "options.bands"))

    def _prior_slots(self) -> dict[str, PriorSlot]:
        return {name: slot for table, slots in _PRIORS.items() if table in self.inputs for name, slot in slots.items()}

    def _coords(self) -> dict[str, Any]:
        return self._grid.coords() | (
            {"death_row": range(len(self.inputs["deaths"]))} if "deaths" in self.inputs else {}
        )

    def _build(self) -> None:
        scalars = {name: self.priors.variable(name) for name in self._prior_slots()}
        values = {
            parameter.name: self.hierarchy.variable(
                parameter, self.priors, self._grid.standard_error(parameter, self._cells)
            )
            for parameter in PARAMETERS
        }
        likelihoods.binomial("hiv", self._cells, self._grid.in_cells(values, self._cells))
        if "deaths" in self.inputs:
            typical = pt.log(scalars["typical_death_rate"])
            rate = pm.LogNormal("death_rate", typical, scalars["death_rate_sd"], dims="death_row")
            likelihoods.poisson("deaths", self.inputs["deaths"], "deaths", rate)

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        yield from self.estimators.report(draws)
        ages, medians = np.transpose(self.options.median_survival_by_age)
        survival = draws["survival_factor"][:, None] * medians
        yield Quantity.of("median_survival", survival, "years", SURVIVAL, ages=np.column_stack([ages, ages]))

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        if "coverage" in self.inputs and has_sites(self.inputs["coverage"]):
            raise InputError(
                "ART coverage differs by site, so it is unknown at an unseen one. Give one coverage table."
            )
        cells = self._cells.assign(site=site, year=self._cells.groupby("round").year.transform("mean").round(3))
        shared = {name: table for name, table in self.inputs.items() if not has_sites(table)}
        return self._estimators(cells, shared, DataLog()).report(draws)

    def _methods(self) -> str:
        return prose.methods(self.estimators.intervals, self.inputs, self._weighting.description, self.hierarchy)

    def _cautions(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        return [
            *prose.cautions(self.estimators.intervals, self.inputs, self.priors),
            *prose.about_staggered_sites(self._cells),
            *negative_share_caution(estimates),
        ]

    @classmethod
    def example(cls) -> Example:
        return example()
