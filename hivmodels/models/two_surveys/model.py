"""`TwoSurveys`: incidence from the change in prevalence between surveys (Hallett et al. 2008).

Prevalence in each survey and band of age is binomial, and smooth in age (`prevalence.py`, `graph.py`). Birth cohorts
are followed from one survey to the next (`intervals.py`). In each draw, a cohort's new infections are the change in
its prevalence plus the deaths of its people with HIV, which come from mortality rates or from survival after
infection (`estimators.py`).
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from hivmodels.components.priors import PriorLike
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.base import Analysis, Inputs, Model, Sources
from hivmodels.models.two_surveys import estimates, graph, text
from hivmodels.models.two_surveys.example import example
from hivmodels.models.two_surveys.fit import TwoSurveysFit
from hivmodels.models.two_surveys.inputs import read_inputs
from hivmodels.models.two_surveys.layout import TwoSurveysLayout, lay_out
from hivmodels.models.two_surveys.options import TwoSurveysOptions
from hivmodels.simulate.example import Example


class TwoSurveys(Model[TwoSurveysOptions, TwoSurveysLayout]):
    """Incidence between prevalence surveys. docs/two-surveys.md lists the options and priors.

    The `survival` method needs only the surveys, and `coverage` adjusts it. `excess_mortality` or `deaths`
    adds the `mortality` method.
    """

    name = "two_surveys"
    title = "HIV incidence between prevalence surveys"
    citation = "Hallett TB, Zaba B, Todd J, et al. (2008). PLoS Medicine 5(4): e80."
    options_class = TwoSurveysOptions
    fit_class = TwoSurveysFit
    reading_options = ("ages",)
    sampler_defaults = {"target_accept": 0.85}

    def __init__(
        self,
        survey: TableLike,
        *,
        excess_mortality: TableLike | None = None,
        deaths: TableLike | None = None,
        coverage: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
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
            "boundaries": boundaries,
            "neighbours": neighbours,
        }
        super().__init__(tables, options, priors, sampler)

    def _read(self, sources: Sources) -> Inputs:
        return read_inputs(sources, self.options, self.log)

    def _lay_out(self, analysis: Analysis[TwoSurveysOptions]) -> TwoSurveysLayout:
        return lay_out(analysis)

    def _build(self) -> None:
        graph.build(self.layout)

    def derive(self, draws: Draws) -> Iterator[Quantity]:
        return estimates.derive(self.layout, draws)

    def _derive_site(self, draws: Draws, site: str) -> Iterator[Quantity]:
        return estimates.derive_site(self.layout, draws, site)

    def _methods(self) -> str:
        return text.methods(self.layout)

    def _warnings(self, estimates: pd.DataFrame, draws: Draws) -> list[str]:
        return text.warnings(self.layout, estimates, draws)

    @classmethod
    def example(cls) -> Example:
        return example()
