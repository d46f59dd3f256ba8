"""`TwoSurveys`: incidence from the change in prevalence between surveys (Hallett et al. 2008).

Prevalence in each survey and band of age is binomial, and smooth in age (`prevalence.py`, `graph.py`). Birth cohorts
are followed from one survey to the next (`intervals.py`). In each draw, a cohort's new infections are the change in
its prevalence plus the deaths of its people with HIV, which come from mortality rates or from survival after
infection (`estimators.py`).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from hivmodels.components.priors import PriorLike
from hivmodels.data.tables.table import TableLike
from hivmodels.models.base import StagedModel, Stages
from hivmodels.models.two_surveys import estimates, graph, text
from hivmodels.models.two_surveys.example import example
from hivmodels.models.two_surveys.fit import TwoSurveysFit
from hivmodels.models.two_surveys.inputs import read_inputs
from hivmodels.models.two_surveys.layout import TwoSurveysLayout, lay_out
from hivmodels.models.two_surveys.options import TwoSurveysKeywords, TwoSurveysOptions


class TwoSurveys(StagedModel[TwoSurveysOptions, TwoSurveysLayout]):
    """Incidence from the change in prevalence between surveys (Hallett et al. 2008).

    The `survival` method needs only the surveys, and `coverage` adjusts it. `excess_mortality` or `deaths` adds the
    `mortality` method. Each table is a path, a DataFrame, a `Table` or a list of them. docs/two-surveys.md gives the
    model.

    Parameters
    ----------
    survey
        Prevalence by age in two surveys or more: a row for each person, counts or published prevalence.
    excess_mortality
        Deaths per person-year among people with HIV, beyond background mortality.
    deaths
        In its place, `deaths` and `person_years` among people with HIV.
    coverage
        ART coverage: the number `on_art` among the `positive`, or the proportion `art_coverage`.

    Examples
    --------
    >>> fit = hm.TwoSurveys(["survey_2010.csv", "survey_2015.csv"], coverage="art.csv").fit(seed=1)
    """

    name = "two_surveys"
    title = "HIV incidence between prevalence surveys"
    citation = "Hallett TB, Zaba B, Todd J, et al. (2008). PLoS Medicine 5(4): e80."
    options_class = TwoSurveysOptions
    fit_class = TwoSurveysFit
    reading_options = ("ages",)
    sampler_defaults = {"target_accept": 0.85}
    _stages = Stages(read=read_inputs, lay_out=lay_out, graph=graph, estimates=estimates, text=text, example=example)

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
        **options: Unpack[TwoSurveysKeywords],
    ) -> None:
        super().__init__(locals())
