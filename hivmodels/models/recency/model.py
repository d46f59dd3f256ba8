"""`Recency`: incidence by age from one survey or several (Grebe et al. 2018).

Prevalence, and the proportion recent among people with HIV, are each a binomial regression on age and time
(`regressions.py`, `graph.py`). Each draw of the two curves gives incidence by Kassanjee's estimator, and with excess
mortality by Mahiane's; their average has the weights of least variance (`estimates.py`). The conventional estimate
uses each broad band's own data, with no curve (`conventional.py`).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from hivmodels.components.assays import AssayLike
from hivmodels.components.priors import PriorLike
from hivmodels.data.tables.table import TableLike
from hivmodels.models.base import Inputs, StagedModel, Stages
from hivmodels.models.recency import estimates, graph, text
from hivmodels.models.recency.example import example
from hivmodels.models.recency.fit import RecencyFit
from hivmodels.models.recency.inputs import read_inputs
from hivmodels.models.recency.layout import RecencyLayout, lay_out
from hivmodels.models.recency.options import RecencyKeywords, RecencyOptions


class Recency(StagedModel[RecencyOptions, RecencyLayout]):
    """Incidence by age from prevalence and a recency assay (Grebe et al. 2018).

    Recency results with an `assay` give the `conventional` and `biomarker` estimates; `excess_mortality` gives
    `synthetic_cohort`; the two together give `combined`. Each table is a path, a DataFrame, a `Table` or a list of
    them. docs/recency.md gives the model.

    Parameters
    ----------
    survey
        One survey or several: a row for each person, counts or published prevalence, with any recency results.
    excess_mortality
        Deaths per person-year among people with HIV, beyond background mortality.

    Examples
    --------
    >>> assay = hm.Assay(mdri_days=130, mdri_rse=0.05, frr=0.002, frr_rse=0.5)
    >>> fit = hm.Recency("survey.csv", assay=assay, ages=(15, 50)).fit(seed=1)
    """

    name = "recency"
    title = "HIV incidence from prevalence and recency"
    citation = "Grebe E, Welte A, Johnson LF, et al. (2018). PLoS ONE 13(9): e0203638."
    options_class = RecencyOptions
    reading_options = ("ages", "conventional_bands", "screening")
    fit_class = RecencyFit
    sampler_defaults = {"target_accept": 0.95}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        survey: TableLike,
        *,
        assay: AssayLike | None = None,
        excess_mortality: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[RecencyKeywords],
    ) -> None:
        super().__init__(locals())

    def _inputs_of_site(self, site: str) -> Inputs:
        inputs = super()._inputs_of_site(site)
        # Its rows for all sites are totals, not rows that serve each site.
        domains = inputs["conventional"]
        return {**inputs, "conventional": domains[domains.site == site].reset_index(drop=True)}

    def coefficients(self, parameters: xr.Dataset) -> pd.DataFrame:
        """Each regression's coefficients on its formula, as a GLM prints them.

        Parameters
        ----------
        parameters
            Those of `maximum_likelihood()`.

        Examples
        --------
        >>> model.coefficients(model.maximum_likelihood().parameters)
        """
        return estimates.formula_coefficients(self.layout, parameters)
