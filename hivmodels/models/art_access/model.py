"""`ArtAccess`: ART coverage and the enrolment ratio (Johnson and Boulle 2011).

Each year people become eligible, or are infected and move through CD4 states (`rates.py`). Some start ART and are
retained; the rest wait or die (`programme.py`). The numbers starting follow a random walk, and are fitted to reported
starts, reported numbers on ART and surveys of coverage (`graph.py`).
"""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import Any, Unpack

import pandas as pd

from hivmodels.components.priors import PriorLike
from hivmodels.data.comparison import Uses
from hivmodels.data.tables.table import TableLike
from hivmodels.models.art_access import estimates, graph, text
from hivmodels.models.art_access.example import example
from hivmodels.models.art_access.fit import ArtAccessFit
from hivmodels.models.art_access.inputs import read_inputs
from hivmodels.models.art_access.layout import ArtAccessLayout, lay_out
from hivmodels.models.art_access.options import ArtAccessKeywords, ArtAccessOptions
from hivmodels.models.base import Inputs, Sources, StagedModel, Stages, inputs_of_site
from hivmodels.results.fit import Fit


class ArtAccess(StagedModel[ArtAccessOptions, ArtAccessLayout]):
    """ART coverage and the enrolment ratio (Johnson and Boulle 2011).

    `becoming_eligible` in the `art` table gives the paper's simple model. `new_infections`, or another model's fit
    as `incidence`, gives its CD4 model. Each table is a path, a DataFrame, a `Table` or a list of them.
    docs/art-access.md gives the model.

    Parameters
    ----------
    art
        Each year's people `becoming_eligible` or `new_infections`, with any of `starting_art` and `on_art`.
    coverage
        Surveys of the number `on_art` among the `eligible` or the `positive`.
    rates
        Yearly rates between CD4 states: `from_state`, `to_state` and `rate`. By default, those of `rate_set`.
    initial
        The untreated `people` in each CD4 `state` as the first year opens.
    incidence
        Another model's fit, or its folder, whose estimates become a prior for new infections.
    population
        Numbers of people, which turn that fit's incidence into new infections.

    Examples
    --------
    >>> fit = hm.ArtAccess("art.csv", eligibility={2004: 200, 2012: 350}).fit(seed=1)
    """

    name = estimates.METHOD
    title = "Access to antiretroviral treatment"
    citation = (
        "Johnson LF, Boulle A (2011). How should access to antiretroviral treatment be measured? "
        "Bulletin of the World Health Organization, technical appendix."
    )
    headline = "art_coverage"
    _uses = Uses(observed=("art",))
    options_class = ArtAccessOptions
    reading_options = ("form", "on_art_at", "first_art_year", "rate_set", "incidence_method", "incidence_ages")
    fit_class = ArtAccessFit
    # Where starts come near the number eligible the posterior bends sharply, and longer steps diverge.
    sampler_defaults = {"target_accept": 0.98, "max_target_accept": 0.998}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        art: TableLike,
        *,
        coverage: TableLike | None = None,
        rates: TableLike | None = None,
        initial: TableLike | None = None,
        incidence: Fit | str | PathLike[str] | Mapping[str, Any] | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[ArtAccessKeywords],
    ) -> None:
        self._fit_to_read = incidence if isinstance(incidence, Fit) else None
        super().__init__(locals(), {"incidence": None} if isinstance(incidence, Fit) else None)
        del self._fit_to_read

    def _read(self, sources: Sources) -> Inputs:
        return read_inputs(sources, self.options, self.log, self._fit_to_read)

    def _inputs_of_site(self, site: str) -> Inputs:
        return inputs_of_site(self.inputs, site, self.log, observed=["coverage"])

    def project(self) -> pd.DataFrame:
        """The paper's calculation, with no sampling: each prior at its median, and the reports taken as exact.

        Reported starts are used where there are any, and otherwise recovered from the numbers on ART.

        Examples
        --------
        >>> hm.ArtAccess("art.csv").project()
        """
        return estimates.as_in_the_paper(self.layout)
