"""The PyMC model of `Prevalence`: each row is binomial, at the average of a regression over the row's people."""

import numpy as np

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.pooling import logit_standard_error
from hivmodels.models.prevalence.layout import COVERAGE, PREVALENCE, PrevalenceLayout


def build(layout: PrevalenceLayout) -> None:
    from hivmodels.components.sparse import weighted_sums

    prevalence, rows = _share(layout, PREVALENCE), layout.rows[PREVALENCE]
    likelihoods.binomial("hiv", rows, weighted_sums(layout.averaging(rows), prevalence))
    if COVERAGE in layout.rows:
        rows = layout.rows[COVERAGE]
        weights, on_art = layout.averaging(rows), prevalence * _share(layout, COVERAGE)
        likelihoods.binomial("coverage", rows, weighted_sums(weights, on_art) / weighted_sums(weights, prevalence))


def _share(layout: PrevalenceLayout, name: str) -> Tensor:
    """By site, survey, sex and step of age."""
    regression, rows = layout.regressions[name], layout.rows[name]
    # It guides the sampler's coordinates, and leaves the posterior unchanged.
    error = logit_standard_error(rows.assign(group=rows.site + rows.sex))
    errors = {f"{name}_level": error, f"{name}_age_slope": error, f"{name}_change": 3 * error}
    values = {p.name: layout.hierarchy.variable(p, layout.priors, errors[p.name]) for p in regression.site_parameters()}
    values |= {key: layout.priors.variable(key, dims)[None] for key, (_, dims) in regression.shared().items()}
    share = pt.sigmoid(regression.logit(values, pt))
    if 1 < len(regression.surveys) < len(layout.dates):
        # No row sees the surveys that this regression lacks.
        share = share[:, np.searchsorted(regression.surveys[:-1], np.arange(len(layout.dates)))]
    return share * np.ones(layout.shape)
