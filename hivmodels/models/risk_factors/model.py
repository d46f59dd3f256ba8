"""`RiskFactors`: incidence regressed on people's characteristics.

The model is the toolkit's `IncidenceRegression`. This adds the rate ratios, incidence standardised to the population
(`estimates.py`), and the table for a paper (`fit.py`).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from hivmodels.components.assays import AssayLike
from hivmodels.components.priors import PriorLike
from hivmodels.data.tables.table import TableLike
from hivmodels.models.base import StagedModel, Stages
from hivmodels.models.risk_factors import estimates, graph, text
from hivmodels.models.risk_factors.example import example
from hivmodels.models.risk_factors.fit import RiskFactorsFit
from hivmodels.models.risk_factors.inputs import read_inputs
from hivmodels.models.risk_factors.layout import RiskFactorsLayout, lay_out
from hivmodels.models.risk_factors.options import RiskFactorsKeywords, RiskFactorsOptions
from hivmodels.regression.settings import READING_OPTIONS


class RiskFactors(StagedModel[RiskFactorsOptions, RiskFactorsLayout]):
    """Adjusted incidence rate ratios, from a survey's recency results or a cohort's seroconversions.

    Log incidence follows the option `formula`, beside a curve in age and a level for each site. Each table is a path,
    a DataFrame, a `Table` or a list of them. docs/risk-factors.md gives the model.

    Parameters
    ----------
    survey
        A row for each person, or counts, with HIV and recency results and the formula's variables.
    cohort
        `seroconversions` and `person_years`, for each person or group, with the formula's variables.

    Examples
    --------
    >>> fit = hm.RiskFactors("survey.csv", formula="alcohol + mobile + sex", assay=assay).fit(seed=1)
    >>> fit.table()
    """

    name = "risk_factors"
    title = "Risk factors for HIV infection"
    citation = "Our own regression, on the estimator of Kassanjee R, et al. (2012). Epidemiology 23: 721-728."
    headline = "incidence_rate_ratio"
    reading_options = (*READING_OPTIONS, "formula", "value_groups")
    options_class = RiskFactorsOptions
    fit_class = RiskFactorsFit
    sampler_defaults = {"target_accept": 0.8, "tune": 300}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        survey: TableLike | None = None,
        *,
        assay: AssayLike | None = None,
        cohort: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[RiskFactorsKeywords],
    ) -> None:
        super().__init__(locals())
