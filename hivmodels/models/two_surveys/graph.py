"""The PyMC model of `TwoSurveys`: prevalence in each survey, and the death rate of each row of deaths.

Incidence is in no likelihood. Hallett et al.'s (2008) estimators make it from the draws, in `estimators.py`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter, logit_standard_error
from hivmodels.models.two_surveys.layout import TwoSurveysLayout
from hivmodels.models.two_surveys.parameters import PARAMETERS
from hivmodels.models.two_surveys.prevalence import PrevalenceGrid, joined_terms


def build(layout: TwoSurveysLayout) -> None:
    scalars = {name: layout.priors.variable(name) for name in layout.shared_parameters}
    values = {
        parameter.name: layout.hierarchy.variable(
            parameter, layout.priors, _standard_error(layout.grid, parameter, layout.cells)
        )
        for parameter in PARAMETERS
    }
    likelihoods.binomial("hiv", layout.cells, _prevalence_in_cells(layout, values))
    if "deaths" in layout.inputs:
        typical = pt.log(scalars["typical_death_rate"])
        rate = pm.LogNormal("death_rate", typical, scalars["death_rate_sd"], dims="death_row")
        likelihoods.poisson("deaths", layout.inputs["deaths"], "deaths", rate)


def _prevalence_in_cells(layout: TwoSurveysLayout, values: Mapping[str, Tensor]) -> Tensor:
    """Each cell's prevalence: the average over its people in the bands that it covers."""
    from hivmodels.models.two_surveys.kernels import expand

    grid, cells = layout.grid, layout.cells
    logits = expand(joined_terms(values, pt), data(grid.in_own_time), data(grid.in_age)).ravel()
    first, last = (np.searchsorted(grid.edges, cells[edge])[:, None] for edge in ("age_start", "age_end"))
    bands = first + np.arange((last - first).max())
    inside, bands = bands < last, np.minimum(bands, last - 1)
    survey = (cells.group * len(grid.in_time) + cells["round"]).to_numpy()[:, None]
    shares = pt.sigmoid(logits[data((survey * len(grid.in_age) + bands).ravel())])
    if bands.shape[1] == 1:
        return shares
    people = layout.frame.people_in(cells, grid.edges[bands], grid.edges[bands + 1]) * inside
    return (shares.reshape((len(cells), -1)) * data(people / people.sum(axis=1, keepdims=True))).sum(axis=1)


def _standard_error(grid: PrevalenceGrid, parameter: SiteParameter, cells: pd.DataFrame) -> float:
    """Roughly how well a typical site and sex fix a typical term of the parameter alone."""
    error = logit_standard_error(cells)
    for dim, basis in (("age_term", grid.in_age), ("survey_term", grid.in_time)):
        if dim in parameter.dims:
            error /= np.median(basis[:, 1:].std(axis=0))
    return error
