"""What `TwoSurveys` reports."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import has_sites
from hivmodels.errors import InputError
from hivmodels.inference.estimates import Draws, Quantity
from hivmodels.models.two_surveys.estimators import SURVIVAL, Estimators
from hivmodels.models.two_surveys.intervals import find_intervals, find_visits
from hivmodels.models.two_surveys.layout import TwoSurveysLayout


def derive(layout: TwoSurveysLayout, draws: Draws) -> Iterator[Quantity]:
    areas, everywhere = layout.hierarchy.areas, layout.with_unsampled(draws)
    yield from layout.estimators.report(draws, areas.wholes)
    for site in sorted(areas.without_data):
        yield from derive_site(layout, replace(draws, posterior=everywhere.posterior.sel(site=[site])), site)
    if "survival_factor" in layout.priors:
        ages, medians = np.transpose(layout.estimators.history.medians)
        survival = draws["survival_factor"][:, None] * medians
        yield Quantity.of("median_survival", survival, "years", SURVIVAL, ages=np.column_stack([ages, ages]))


def derive_site(layout: TwoSurveysLayout, draws: Draws, site: str) -> Iterator[Quantity]:
    if "coverage" in layout.inputs and has_sites(layout.inputs["coverage"]):
        raise InputError("ART coverage differs by site, so it is unknown at an unseen one. Give one coverage table.")
    cells = layout.cells.assign(site=site, year=layout.cells.groupby("round").year.transform("mean").round(3))
    shared = {name: table for name, table in layout.inputs.items() if not has_sites(table)}
    grid, width, origin = layout.grid, layout.estimators.width, layout.estimators.origin
    visits = find_visits(cells, grid.edges, width, DataLog())
    intervals = find_intervals(visits, grid.edges, width, origin, DataLog())
    return Estimators(
        grid, visits, intervals, shared, layout.frame, layout.options, origin, layout.estimators.history
    ).report(draws, {})
