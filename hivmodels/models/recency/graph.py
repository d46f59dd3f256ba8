"""The PyMC model of `Recency` (Grebe et al. 2018): two binomial regressions on age and time.

The assay and gamma are in no likelihood. They are sampled beside the regressions, and enter in `estimators.py`.
"""

from contextlib import suppress
from statistics import fmean

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components.fields import field
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter, logit_standard_error
from hivmodels.components.trends import YEARS_PER_DECADE
from hivmodels.components.windows import Coefficients
from hivmodels.data.population.labels import survey_labels
from hivmodels.errors import InputError
from hivmodels.models.recency.estimators import curves_by_age
from hivmodels.models.recency.layout import RecencyLayout
from hivmodels.models.recency.regressions import Regression
from hivmodels.sources import RecencyResults, SurveyPrevalence

_DIMS = ("site", "sex", "age", "survey")


def build(layout: RecencyLayout) -> None:
    priors = layout.priors
    values, assay = {}, layout.assay.windows.variables(priors) if layout.assay else None
    if "gamma" in priors:
        values["gamma"] = priors.variable("gamma")
    for outcome, regression in layout.regressions.items():
        cells = layout.cells[layout.cells.outcome == outcome].reset_index(drop=True)
        parameters = {
            parameter.name: layout.hierarchy.variable(parameter, priors, _standard_error(regression, parameter, cells))
            for parameter in regression.parameters()
        }
        values[regression.name] = regression.coefficients(parameters, pt)
        ages, weights = layout.frame.quadrature(cells)
        people, source = data(weights), RecencyResults if outcome == "recent" else SurveyPrevalence
        if outcome == "recent":
            # The proportion recent in a band is an average over its people with HIV.
            people = people * _share_in_cells(layout.prevalence, values["prevalence"], cells, ages)
        share = _share_in_cells(regression, values[regression.name], cells, ages)
        source.likelihood(cells, (people * share).sum(axis=1) / people.sum(axis=1))
    _add_fields(layout, {name: value[:, :, None] if value.ndim else value for name, value in values.items()}, assay)


def _add_fields(layout: RecencyLayout, values: dict[str, Tensor], assay: tuple[Tensor, Tensor] | None) -> None:
    """`incidence` is the biomarker estimator where recency results inform it, and elsewhere the synthetic cohort's.

    The combined estimate cannot be a field, because its weights depend on the whole posterior.
    """
    grid, dates = layout.averages.grid, [fmean(own.year for own in sections) for sections in layout.rounds]
    shape = len(layout.hierarchy.sites), len(layout.sexes), len(dates), len(grid)
    # A site that missed a round takes that round's mean date.
    years, mortality, has_results = np.tile(dates, (shape[0], 1, 1)), np.full(shape, np.nan), np.zeros(shape, bool)
    surveyed = {(own.position, survey): own for survey, sections in enumerate(layout.rounds) for own in sections}
    for site, sex, survey in np.ndindex(shape[:3]):
        if section := surveyed.get((site, survey)):
            youngest, oldest = section.recency_ages.get(layout.sexes[sex], (np.inf, 0))
            years[site, 0, survey] = section.year
            has_results[site, sex, survey] = (grid >= youngest - 0.5) & (grid <= oldest + 0.5)
        if rates := layout.excess_mortality:
            # The table need not have rows for a sex that the site did not survey.
            with suppress(InputError):
                group = layout.hierarchy.sites[site], layout.sexes[sex]
                mortality[site, sex, survey] = rates.at(*group, grid, years[site, 0, survey])

    if layout.assay and layout.recent and assay:
        groups = [(0, 0, 0)] if layout.assay.is_uniform else np.ndindex(shape[:3])
        each = [
            layout.assay.by_age(layout.hierarchy.sites[i], layout.sexes[j], years[i, 0, k], grid) for i, j, k in groups
        ]
        for name, part in zip(("false", "window"), Coefficients.stacked(each).in_graph(*assay), strict=True):
            values[name] = part[0] if layout.assay.is_uniform else part.reshape(shape)

    def named(name: str, curve: Tensor) -> Tensor:
        curve = pt.as_tensor(curve).swapaxes(2, 3)[:, :, : len(grid) if layout.has_ages else 1]
        coords = {"age": grid if layout.has_ages else ["all"], "survey": survey_labels(dates)}
        return field(name, curve, _DIMS, **coords).swapaxes(2, 3) * np.ones(len(grid))

    curves = curves_by_age(layout, values, years, mortality if layout.excess_mortality else None, pt, named)
    if found := [curves[name] for name in ("biomarker_incidence", "synthetic_cohort_incidence") if name in curves]:
        named("incidence", found[0] if len(found) == 1 or has_results.all() else pt.where(has_results, *found))


def _share_in_cells(regression: Regression, coefficients: Tensor, cells: pd.DataFrame, ages: np.ndarray) -> Tensor:
    """The proportion at each cell's quadrature `ages`, as (cell, node)."""
    by_cell = coefficients.reshape((-1, coefficients.shape[-1]))[data(cells.group)]
    design = data(regression.age_columns(ages) * regression.time_columns(cells.year.to_numpy()[:, None]))
    return regression.share((by_cell[:, None, :] * design).sum(axis=-1), pt)


def _standard_error(regression: Regression, parameter: SiteParameter, cells: pd.DataFrame) -> float:
    """A rough standard error from one site's and sex's data alone. It guides only the sampler."""
    if parameter.name.endswith("bend"):
        # One site's data say little about how its spline terms differ from the others'.
        return 1e3
    error = logit_standard_error(cells)
    if parameter.name.endswith("trend"):
        error /= cells.year.std() / YEARS_PER_DECADE
    on_slow_link = regression.link == "cloglog_not_recent" and parameter.domain == "real"
    return error / 3 if on_slow_link else error
