"""The PyMC model of `Recency` (Grebe et al. 2018): two binomial regressions on age and time.

The assay and gamma are in no likelihood. They are sampled beside the regressions, and enter in `estimates.py`.
"""

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter, logit_standard_error
from hivmodels.components.trends import YEARS_PER_DECADE
from hivmodels.models.recency.layout import RecencyLayout
from hivmodels.models.recency.regressions import Regression


def build(layout: RecencyLayout) -> None:
    priors = layout.priors
    if layout.assay:
        layout.assay.variables(priors)
    if "gamma" in priors:
        priors.variable("gamma")
    coefficients = {}
    for outcome, regression in layout.regressions.items():
        cells = layout.cells[layout.cells.outcome == outcome].reset_index(drop=True)
        values = {
            parameter.name: layout.hierarchy.variable(parameter, priors, _standard_error(regression, parameter, cells))
            for parameter in regression.parameters()
        }
        coefficients[outcome] = regression.coefficients(values, pt)
        ages, weights = layout.frame.quadrature(cells)
        people = data(weights)
        if outcome == "recent":
            # The proportion recent in a band is an average over its people with HIV.
            people = people * _share_in_cells(layout.prevalence, coefficients["hiv"], cells, ages)
        share = _share_in_cells(regression, coefficients[outcome], cells, ages)
        likelihoods.binomial(outcome, cells, (people * share).sum(axis=1) / people.sum(axis=1))


def _share_in_cells(regression: Regression, coefficients: Tensor, cells: pd.DataFrame, ages: np.ndarray) -> Tensor:
    """The share at each cell's quadrature `ages`, as (cell, node)."""
    by_cell = coefficients.reshape((-1, coefficients.shape[-1]))[data(cells.group)]
    design = data(regression.design(ages, cells.year.to_numpy()[:, None]))
    return regression.share((by_cell[:, None, :] * design).sum(axis=-1), pt)


def _standard_error(regression: Regression, parameter: SiteParameter, cells: pd.DataFrame) -> float:
    """Roughly how well a typical site and sex fix the parameter alone."""
    if parameter.name.endswith("bend"):
        # One site's data say little about how its spline terms differ from the others'.
        return 1e3
    error = logit_standard_error(cells)
    if parameter.name.endswith("trend"):
        error /= cells.year.std() / YEARS_PER_DECADE
    on_slow_link = regression.link == "cloglog_not_recent" and parameter.domain == "real"
    return error / 3 if on_slow_link else error
