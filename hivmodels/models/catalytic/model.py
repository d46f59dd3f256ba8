"""`Catalytic`: incidence and survival from prevalence by age (Mossong et al. 2013).

In each site, sex and period, incidence is a lognormal curve or a spline from sexual debut, and survival after
infection is Weibull (`parameters.py`). In a steady state the two give prevalence at every age (`birth_cohort.py`),
which is fitted to the surveys. A cohort's seroconversions and deaths may join the likelihood (`graph.py`).
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import pandas as pd

from hivmodels.components.priors import PriorLike
from hivmodels.data.tables.table import TableLike
from hivmodels.errors import Fault, InputError
from hivmodels.inference.samplers.maximum_likelihood import MaximumLikelihood
from hivmodels.models.base import Model, StagedModel, Stages
from hivmodels.models.catalytic import estimates, graph, text
from hivmodels.models.catalytic.example import example
from hivmodels.models.catalytic.fit import CatalyticFit
from hivmodels.models.catalytic.inputs import read_inputs
from hivmodels.models.catalytic.layout import CatalyticLayout, lay_out
from hivmodels.models.catalytic.options import CatalyticKeywords, CatalyticOptions
from hivmodels.models.catalytic.sweep import sensitivity_to_shape


class Catalytic(StagedModel[CatalyticOptions, CatalyticLayout]):
    """Incidence and survival from prevalence by age. docs/catalytic.md lists the options and priors.

    `periods` are inclusive calendar years. `cohort` and `deaths` are optional, and join the likelihood.
    """

    name = "catalytic"
    title = "HIV incidence and survival from prevalence by age"
    citation = "Mossong J, Grapsa E, Tanser F, Bärnighausen T, Newell ML (2013). AIDS 27: 2471-2479."
    options_class = CatalyticOptions
    fit_class = CatalyticFit
    # Where survival is long the ridge between incidence and survival turns sharply, and longer steps diverge.
    sampler_defaults = {"target_accept": 0.95, "max_target_accept": 0.995}
    _stages = Stages(read=lambda sources, _, log: read_inputs(sources, log), lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        survey: TableLike,
        *,
        cohort: TableLike | None = None,
        deaths: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[CatalyticKeywords],
    ) -> None:
        super().__init__(locals())
        # Only here, since a refit may hold a whole period out.
        surveyed = set(self.layout.rows.cells.period)
        if empty := [period.label for i, period in enumerate(self.layout.rows.periods) if i not in surveyed]:
            raise InputError(Fault(f"the survey has no row in {', '.join(empty)}. Remove it.", "options.periods"))

    def maximum_likelihood(self) -> MaximumLikelihood:
        """As `Model.maximum_likelihood`. Smoothing is a prior too, so periods are fitted apart."""
        tied = self.layout.parameters.ties_periods(self.priors)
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
