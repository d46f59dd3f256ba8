"""`Trial`: efficacy against a counterfactual placebo (Gao et al. 2021).

The toolkit's `IncidenceRegression` gives the background incidence of those screened. Each arm's own is Poisson
(`graph.py`), and is compared with the background averaged over that arm's follow-up (`estimates.py`).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from hivmodels.components.assays import AssayLike
from hivmodels.components.priors import PriorLike
from hivmodels.data.tables.table import TableLike
from hivmodels.models.base import StagedModel, Stages
from hivmodels.models.trial import estimates, graph, text
from hivmodels.models.trial.example import example
from hivmodels.models.trial.fit import TrialFit
from hivmodels.models.trial.inputs import read_inputs
from hivmodels.models.trial.layout import TrialLayout, lay_out
from hivmodels.models.trial.options import TrialKeywords, TrialOptions
from hivmodels.regression.settings import READING_OPTIONS


class Trial(StagedModel[TrialOptions, TrialLayout]):
    """A prevention trial's efficacy, against the background incidence that recency testing at screening gives.

    Each table is a path, a DataFrame, a `Table` or a list of them. docs/trial.md gives the model.

    Parameters
    ----------
    survey
        Everyone who was screened: a row for each person, or counts, with HIV and recency results.
    arms
        The `seroconversions` and `person_years` of each `arm`, by site if the survey has sites.

    Examples
    --------
    >>> fit = hm.Trial("screened.csv", arms="arms.csv", assay=assay, threshold=0.2).fit(seed=1)
    >>> fit.table()
    """

    name = "trial"
    title = "Efficacy against background HIV incidence"
    citation = "The counterfactual placebo of Gao, Glidden, Hughes and Donnell (2021)."
    headline = "efficacy"
    reading_options = READING_OPTIONS
    options_class = TrialOptions
    fit_class = TrialFit
    sampler_defaults = {"target_accept": 0.8, "tune": 300}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        survey: TableLike,
        *,
        arms: TableLike,
        assay: AssayLike | None = None,
        sites: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[TrialKeywords],
    ) -> None:
        super().__init__(locals())
