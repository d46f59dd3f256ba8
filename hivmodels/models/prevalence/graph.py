"""The PyMC model of `Prevalence`: each row is binomial, at the average of a regression over the row's people."""

import numpy as np

from hivmodels._lazy import Tensor, pt
from hivmodels.components.fields import field
from hivmodels.components.pooling import logit_standard_error
from hivmodels.data.population.labels import survey_labels
from hivmodels.models.prevalence.layout import COVERAGE, PREVALENCE, PrevalenceLayout
from hivmodels.sources import Coverage, SurveyPrevalence

_DIMS = ("site", "sex", "age", "survey")


def build(layout: PrevalenceLayout) -> None:
    from hivmodels.components.sparse import weighted_sums

    ages = ["all"] if np.isnan(layout.labels).all() else (layout.edges[:-1] + layout.edges[1:]) / 2
    prevalence = field("prevalence", _share(layout, PREVALENCE), _DIMS, age=ages, survey=survey_labels(layout.dates))
    rows = layout.rows[PREVALENCE]
    in_rows = weighted_sums(layout.averaging(rows), prevalence)
    SurveyPrevalence.likelihood(rows, layout.options.ascertainment.positive(layout.priors, in_rows))
    if (treated := layout.rows.get(COVERAGE)) is not None:
        weights = layout.averaging(treated)
        on_art = prevalence * field("treated_share", _share(layout, COVERAGE), _DIMS)
        Coverage.likelihood(treated, weighted_sums(weights, on_art) / weighted_sums(weights, prevalence))


def _share(layout: PrevalenceLayout, name: str) -> Tensor:
    """Adds one regression's parameters to the model, and returns its proportion with the axes `_DIMS`."""
    regression, rows = layout.regressions[name], layout.rows[name]
    # These standard errors choose between centred and non-centred sampling. They do not change the posterior.
    error = logit_standard_error(rows.assign(group=rows.site + rows.sex))
    errors = {f"{name}_level": error, f"{name}_age_slope": error, f"{name}_change": 3 * error}
    values = {p.name: layout.hierarchy.variable(p, layout.priors, errors[p.name]) for p in regression.site_parameters()}
    values |= {key: layout.priors.variable(key, dims)[None] for key, (_, dims) in regression.shared().items()}
    share = pt.sigmoid(regression.logit(values, pt))
    if 1 < len(regression.surveys) < len(layout.dates):
        # A survey with no data for this regression repeats a neighbouring survey's values, which are not reported.
        share = share[:, np.searchsorted(regression.surveys[:-1], np.arange(len(layout.dates)))]
    return share.dimshuffle(0, 2, 3, 1) * np.ones(layout.shape)
