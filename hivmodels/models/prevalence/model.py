"""`Prevalence`: small-area estimates of HIV prevalence, and of diagnosis, ART coverage and viral suppression.

Each is a logistic regression on area, sex, age and survey (`regression.py`), in which areas borrow from their
neighbours. A row of data is binomial at the regression's average over the row's people (`graph.py`), and so may be for
a district, a region or the nation. Estimates are numbers of people, added up in each draw (`estimates.py`).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from hivmodels.components.priors import PriorLike
from hivmodels.data.comparison import Uses
from hivmodels.data.tables.table import TableLike
from hivmodels.models.base import Inputs, StagedModel, Stages, SurveyKeywords, inputs_of_site
from hivmodels.models.prevalence import estimates, graph, text
from hivmodels.models.prevalence.example import example
from hivmodels.models.prevalence.fit import PrevalenceFit
from hivmodels.models.prevalence.inputs import read_inputs
from hivmodels.models.prevalence.layout import PrevalenceLayout, lay_out
from hivmodels.models.prevalence.options import PrevalenceOptions


class Prevalence(StagedModel[PrevalenceOptions, PrevalenceLayout]):
    """Small-area estimates of HIV prevalence and ART coverage, by sex, age and survey where the table has them.

    Each table is a path, a DataFrame, a `Table` or a list of them. docs/prevalence.md gives the model.

    Parameters
    ----------
    survey
        A row for each person, counts or published prevalence, for districts or for wider areas.
    coverage
        ART coverage: the number `on_art` among the `positive`, or the proportion `art_coverage`. It may also have
        `diagnosed_share` and `suppressed_share`, or their counts; or be a PHIA survey.

    Examples
    --------
    >>> fit = hm.Prevalence("survey.csv", population="population.csv", boundaries="districts.geojson").fit(seed=1)
    >>> fit.plot_map()
    """

    name = "prevalence"
    title = "HIV prevalence by area"
    citation = (
        "The BYM2 model of Riebler A, Sørbye SH, Simpson D, Rue H (2016). Statistical Methods in Medical Research "
        "25(4): 1145-1165."
    )
    headline = "prevalence"
    options_class = PrevalenceOptions
    reading_options = ("ages",)
    is_by_area = True
    fit_class = PrevalenceFit
    _uses = Uses("numbers")
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

    def __init__(
        self,
        survey: TableLike,
        *,
        coverage: TableLike | None = None,
        population: TableLike | None = None,
        sites: TableLike | None = None,
        boundaries: TableLike | None = None,
        neighbours: TableLike | None = None,
        priors: Mapping[str, PriorLike] | None = None,
        sampler: Mapping[str, Any] | None = None,
        **options: Unpack[SurveyKeywords],
    ) -> None:
        super().__init__(locals())

    def _inputs_of_site(self, site: str) -> Inputs:
        return inputs_of_site(self.inputs, site, self.log, observed=("survey", "coverage"))
