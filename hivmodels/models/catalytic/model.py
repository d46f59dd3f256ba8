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
    """Incidence and survival from prevalence by age, in a steady state (Mossong et al. 2013).

    Each table is a path, a DataFrame, a `Table` or a list of them. docs/catalytic.md gives the model.

    Parameters
    ----------
    survey
        Prevalence by age: a row for each person, counts or published prevalence.
    cohort
        `seroconversions` and `person_years` among people without HIV, which join the likelihood.
    deaths
        `deaths` and `person_years` among people with HIV, which join the likelihood.

    Examples
    --------
    >>> fit = hm.Catalytic("survey.csv", periods=[(2003, 2005), (2009, 2011)]).fit(seed=1)
    >>> fit.contrasts()
    """

    name = "catalytic"
    title = "HIV incidence and survival from prevalence by age"
    citation = "Mossong J, Grapsa E, Tanser F, Bärnighausen T, Newell ML (2013). AIDS 27: 2471-2479."
    options_class = CatalyticOptions
    fit_class = CatalyticFit
    # Where survival is long the ridge between incidence and survival turns sharply, and longer steps diverge.
    sampler_defaults = {"target_accept": 0.95, "max_target_accept": 0.995}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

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
        """As `Model.maximum_likelihood`. Smoothing is a prior too, so periods are fitted apart.

        Examples
        --------
        >>> best = model.maximum_likelihood()
        """
        tied = self.layout.parameters.ties_periods(self.priors)
        return Model.maximum_likelihood(self if tied else self.with_changes(smoothing="none"))

    def sensitivity_to_shape(
        self,
        values: Iterable[float] | float = (2, 3, 4, 5),
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """The paper's Table 2: each group by maximum likelihood, with its AIC, at each Weibull shape.

        Parameters
        ----------
        values
            The shapes of survival after infection; by default 2, 3, 4 and 5.
        workers, scheduler
            Where the work runs, as for `batch`. By default, a local process for each core.

        Examples
        --------
        >>> model.sensitivity_to_shape([2, 5])
        """
        return sensitivity_to_shape(self, values, workers, scheduler)
