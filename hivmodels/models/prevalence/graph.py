"""The PyMC model of `Prevalence`: each row is binomial, at the average of a regression over the row's people."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components.fields import field
from hivmodels.components.pooling import logit_standard_error
from hivmodels.data.population.labels import survey_labels
from hivmodels.models.prevalence.cascade import COVERAGE, FIELDS, PREVALENCE, nested
from hivmodels.models.prevalence.layout import PrevalenceLayout
from hivmodels.sources import Coverage, SurveyPrevalence

_DIMS = ("site", "sex", "age", "survey")


def build(layout: PrevalenceLayout) -> None:
    from hivmodels.components.sparse import weighted_sums

    ages = ["all"] if np.isnan(layout.labels).all() else (layout.edges[:-1] + layout.edges[1:]) / 2
    prevalence = field("prevalence", _share(layout, PREVALENCE), _DIMS, age=ages, survey=survey_labels(layout.dates))
    rows = layout.rows[PREVALENCE]
    in_rows = weighted_sums(layout.averaging(rows), prevalence)
    SurveyPrevalence.likelihood(rows, layout.options.ascertainment.positive(layout.priors, in_rows))
    steps = nested({name: _share(layout, name) for name in FIELDS if name in layout.regressions})
    with_step = {name: prevalence * field(name, share, _DIMS) for name, share in steps.items()}

    def among_infected(rows: pd.DataFrame) -> Callable[[str], Tensor]:
        weights = layout.averaging(rows)
        infected = weighted_sums(weights, prevalence)
        return lambda name: weighted_sums(weights, with_step[name]) / infected

    if (treated := layout.rows.get(COVERAGE)) is not None:
        Coverage.likelihood(treated, among_infected(treated)("treated_share"))
    for source, own in layout.cascade.items():
        part, whole = source.part_and_whole(among_infected(own))
        source.likelihood(own, part / whole)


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
