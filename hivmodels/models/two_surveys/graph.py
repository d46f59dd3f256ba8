"""The PyMC model of `TwoSurveys`: prevalence in each survey, and the death rate of each row of deaths.

Incidence is in no likelihood. It is a field that follows from the others by Hallett et al.'s (2008) estimator
(`incidence.py`).
"""

import numpy as np

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components.fields import field
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter, logit_standard_error
from hivmodels.models.two_surveys.layout import TwoSurveysLayout
from hivmodels.models.two_surveys.parameters import PARAMETERS
from hivmodels.models.two_surveys.prevalence import joined_terms
from hivmodels.sources import Deaths, SurveyPrevalence


def build(layout: TwoSurveysLayout) -> None:
    from hivmodels.models.two_surveys.incidence import add_incidence
    from hivmodels.models.two_surveys.kernels import expand

    shared = {name: layout.priors.variable(name) for name in layout.shared_parameters}
    values = {p.name: layout.hierarchy.variable(p, layout.priors, _standard_error(layout, p)) for p in PARAMETERS}
    grid = layout.grid
    logits = expand(joined_terms(values, pt), data(grid.in_own_time), data(grid.in_age))
    coords = {"round": 1 + np.arange(len(grid.in_time)), "age": grid.edges[:-1]}
    prevalence = field("prevalence", pt.sigmoid(logits), ("site", "sex", "round", "age"), **coords)
    positive = layout.options.ascertainment.positive(layout.priors, _in_cells(layout, prevalence))
    SurveyPrevalence.likelihood(layout.cells, positive)
    if "deaths" in layout.inputs:
        typical = pt.log(shared["typical_death_rate"])
        shared["death_rate"] = pm.LogNormal("death_rate", typical, shared["death_rate_sd"], dims="death_row")
        Deaths.likelihood(layout.inputs["deaths"], shared["death_rate"])
    add_incidence(layout, prevalence, shared)


def _in_cells(layout: TwoSurveysLayout, prevalence: Tensor) -> Tensor:
    """Each cell's prevalence: the average over its people in the bands that it covers."""
    grid, cells = layout.grid, layout.cells
    first, last = (np.searchsorted(grid.edges, cells[edge])[:, None] for edge in ("age_start", "age_end"))
    bands = first + np.arange((last - first).max())
    inside, bands = bands < last, np.minimum(bands, last - 1)
    survey = (cells.group * len(grid.in_time) + cells["round"]).to_numpy()[:, None]
    shares = prevalence.ravel()[data((survey * len(grid.in_age) + bands).ravel())]
    if bands.shape[1] == 1:
        return shares
    people = layout.frame.people_in(cells, grid.edges[bands], grid.edges[bands + 1]) * inside
    return (shares.reshape((len(cells), -1)) * data(people / people.sum(axis=1, keepdims=True))).sum(axis=1)


def _standard_error(layout: TwoSurveysLayout, parameter: SiteParameter) -> float:
    """The rough standard error of one of the parameter's terms, from one site and sex. It guides only the sampler."""
    error = logit_standard_error(layout.cells)
    for dim, basis in (("age_term", layout.grid.in_age), ("survey_term", layout.grid.in_time)):
        if dim in parameter.dims:
            error /= np.median(basis[:, 1:].std(axis=0))
    return error
