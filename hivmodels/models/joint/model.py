"""`Joint`: one surface of incidence, by age and year, that explains every kind of data at once.

Log incidence is smooth in age and time (`terms.py`). With excess mortality (`mortality.py`), it gives prevalence along
each birth cohort (`dynamics.py`). Surveys, recency results, antenatal tests, cohorts, deaths and ART coverage each see
an average of those fields, through a binomial or Poisson likelihood (`graph.py`).
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from hivmodels.components.assay import Assay
from hivmodels.components.priors import PriorLike
from hivmodels.data.comparison import Uses
from hivmodels.data.tables.table import TableLike
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.base import Analysis, Inputs, Model, Sources, inputs_of_site
from hivmodels.models.joint import estimates, graph, text
from hivmodels.models.joint.example import example
from hivmodels.models.joint.fit import JointFit
from hivmodels.models.joint.inputs import read_inputs
from hivmodels.models.joint.layout import JointLayout, lay_out
from hivmodels.models.joint.lexis_grid import usual_years
from hivmodels.models.joint.options import JointOptions
from hivmodels.simulate.example import Example


class Joint(Model[JointOptions, JointLayout]):
    """Incidence by site, sex, age and year, from any of its sources at once. docs/joint.md gives the model."""

    name = "joint"
    title = "HIV incidence by age and year, from all sources"
    citation = "The cohort equation of Mahiane GS, Ouifki R, Brand H, Delva W, Welte A (2012). PLoS ONE 7(9): e44377."
    options_class = JointOptions
    reading_options = ("ages",)
    fit_class = JointFit
    _uses = Uses("numbers", extends_coverage=True)
    sampler_defaults = {"max_target_accept": 0.98}  # noqa: RUF012

    def __init__(
        self,
        survey: TableLike | None = None,
        *,
        assay: Assay | Mapping[str, Any] | None = None,
        anc: TableLike | None = None,
        cohort: TableLike | None = None,
        incidence: TableLike | None = None,
        deaths: TableLike | None = None,
        coverage: TableLike | None = None,
        excess_mortality: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        observed = {
            "survey": survey,
            "anc": anc,
            "cohort": cohort,
            "incidence": incidence,
            "deaths": deaths,
            "coverage": coverage,
        }
        others = {
            "excess_mortality": excess_mortality,
            "population": population,
            "sites": sites,
            "boundaries": boundaries,
            "neighbours": neighbours,
        }
        super().__init__(observed | others, {"assay": assay, **options}, priors, sampler)

    def _read(self, sources: Sources) -> Inputs:
        inputs = read_inputs(sources, self.options, self.log)
        years = usual_years(inputs[name] for name in ("survey", "anc", "cohort", "incidence") if name in inputs)
        return {**inputs, **({} if years is None or self.options.pooling.kind == "none" else {"usual_years": years})}

    def _inputs_of_site(self, site: str) -> Inputs:
        return inputs_of_site(
            self.inputs, site, self.log, observed=("survey", "anc", "cohort", "incidence", "deaths", "coverage")
        )

    def _lay_out(self, analysis: Analysis[JointOptions]) -> JointLayout:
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
