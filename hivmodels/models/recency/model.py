"""`Recency`: incidence by age from one survey or several (Grebe et al. 2018).

Prevalence, and the proportion recent among people with HIV, are each a binomial regression on age and time
(`regressions.py`, `graph.py`). Each draw of the two curves gives incidence by Kassanjee's estimator, and with excess
mortality by Mahiane's; their average has the weights of least variance (`estimates.py`). The conventional estimate
uses each broad band's own data, with no curve (`conventional.py`).
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from hivmodels.components.assay import Assay
from hivmodels.components.priors import PriorLike
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.base import Analysis, Inputs, Model, Sources
from hivmodels.models.recency import estimates, graph, text
from hivmodels.models.recency.example import example
from hivmodels.models.recency.fit import RecencyFit
from hivmodels.models.recency.inputs import read_inputs
from hivmodels.models.recency.layout import RecencyLayout, lay_out
from hivmodels.models.recency.options import RecencyOptions
from hivmodels.simulate.example import Example


class Recency(Model[RecencyOptions, RecencyLayout]):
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
    sampler_defaults = {"target_accept": 0.95}

    def __init__(
        self,
        survey: TableLike,
        *,
        assay: Assay | Mapping[str, Any] | None = None,
        excess_mortality: TableLike | None = None,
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
            "population": population,
            "sites": sites,
            "boundaries": boundaries,
            "neighbours": neighbours,
        }
        super().__init__(tables, {"assay": assay, **options}, priors, sampler)

    def _read(self, sources: Sources) -> Inputs:
        return read_inputs(sources, self.options, self.log)

    def _lay_out(self, analysis: Analysis[RecencyOptions]) -> RecencyLayout:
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

    def _inputs_of_site(self, site: str) -> Inputs:
        inputs = super()._inputs_of_site(site)
        # Its rows for all sites are totals, not rows that serve each site.
        domains = inputs["conventional"]
        return {**inputs, "conventional": domains[domains.site == site].reset_index(drop=True)}

    def coefficients(self, parameters: Any) -> pd.DataFrame:
        """Each regression's coefficients on its formula, from `maximum_likelihood().parameters`."""
        return estimates.formula_coefficients(self.layout, parameters)

    @classmethod
    def example(cls) -> Example:
        return example()
