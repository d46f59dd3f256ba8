"""The PyMC model of `Catalytic` (Mossong et al. 2013): the priors, then the likelihood of each table.

Eq 1, 2 and 4, which give a cohort's prevalence from its incidence and survival, are in `birth_cohort.py`.
"""

import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.models.catalytic.birth_cohort import BirthCohort
from hivmodels.models.catalytic.layout import CatalyticLayout
from hivmodels.models.catalytic.rows import RATE_TABLES


def build(layout: CatalyticLayout) -> None:
    positives = float(layout.rows.groups.events.median())
    variables = {
        p.name: layout.hierarchy.variable(p, layout.priors, layout.parameters.standard_error(p, positives))
        for p in layout.site_parameters
    }
    variables |= {name: layout.priors.variable(name) for name in layout.parameters.trend.prior_slots()}
    by_group = {
        name: value.reshape((-1, value.shape[-1] if name == "incidence_shape" else 1))
        for name, value in layout.parameters.trend.by_period(variables, pt).items()
    }
    values = layout.parameters.for_cohort(by_group, layout.priors.variable("survival_shape"), pt)
    cohort = BirthCohort(layout.curve, layout.rows.grid, values, pt)
    (prevalence,) = _averages(layout, layout.rows.cells, cohort.prevalence)
    concentration = layout.priors.variable("concentration") if "concentration" in layout.priors else None
    likelihoods.binomial("hiv", layout.rows.cells, pt.minimum(prevalence, 1), concentration)
    for name, rows in layout.rows.rates.items():
        if name == "cohort":
            events, at_risk = _averages(layout, rows, cohort.infections, 1 - cohort.prevalence)
        else:
            events, at_risk = _averages(layout, rows, cohort.deaths, cohort.prevalence)
            events += layout.priors.variable("background_mortality") * at_risk
        likelihoods.poisson(name, rows, RATE_TABLES[name], events / (at_risk + 1e-100))


def _averages(layout: CatalyticLayout, rows: pd.DataFrame, *curves: Tensor) -> list[Tensor]:
    from hivmodels.components.sparse import weighted_sums

    matrix = layout.rows.averaging(rows)
    # Interpolation can dip below zero where a curve leaves it steeply.
    return [pt.maximum(weighted_sums(matrix, curve), 0) for curve in curves]
