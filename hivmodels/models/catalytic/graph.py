"""The PyMC model of `Catalytic` (Mossong et al. 2013): the priors, then the likelihood of each table.

Eq 1, 2 and 4, which give a cohort's prevalence from its incidence and survival, are in `birth_cohort.py`.
"""

import pandas as pd

from hivmodels._lazy import Tensor, pt
from hivmodels.components import likelihoods
from hivmodels.components.fields import field
from hivmodels.models.catalytic.birth_cohort import BirthCohort
from hivmodels.models.catalytic.layout import CatalyticLayout
from hivmodels.models.catalytic.rows import FittedRows
from hivmodels.sources import Cohort, Deaths, SurveyPrevalence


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
    rows = layout.rows
    cohort = BirthCohort(layout.curve, rows.grid, values, pt)
    incidence = _field("incidence", layout.curve.rate(values, rows.grid.years, pt), rows)
    prevalence = _field("prevalence", cohort.prevalence, rows)
    mortality = _field("excess_mortality", cohort.deaths / pt.maximum(cohort.prevalence, 1e-100), rows)

    (expected,) = _averages(rows, rows.cells, prevalence)
    concentration = layout.priors.variable("concentration") if "concentration" in layout.priors else None
    SurveyPrevalence.described(likelihoods.binomial("hiv", rows.cells, pt.minimum(expected, 1), concentration))
    if (table := rows.rates.get(Cohort.name)) is not None:
        infections, uninfected = _averages(rows, table, incidence * (1 - prevalence), 1 - prevalence)
        Cohort.likelihood(table, infections / (uninfected + 1e-100))
    if (table := rows.rates.get(Deaths.name)) is not None:
        deaths, infected = _averages(rows, table, mortality * prevalence, prevalence)
        deaths += layout.priors.variable("background_mortality") * infected
        Deaths.likelihood(table, deaths / (infected + 1e-100))


def _field(name: str, by_group: Tensor, rows: FittedRows) -> Tensor:
    periods, ages = [period.label for period in rows.periods], rows.grid.debut + rows.grid.years
    values = by_group.reshape((len(rows.sites), len(rows.sexes), len(periods), len(ages)))
    return field(name, values, ("site", "sex", "period", "age"), period=periods, age=ages)


def _averages(rows: FittedRows, table: pd.DataFrame, *curves: Tensor) -> list[Tensor]:
    from hivmodels.components.sparse import weighted_sums

    matrix = rows.averaging(table)
    # Interpolation can dip below zero where a curve rises steeply from zero.
    return [pt.maximum(weighted_sums(matrix, curve), 0) for curve in curves]
