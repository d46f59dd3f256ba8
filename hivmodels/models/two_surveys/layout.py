"""The shape of a `TwoSurveys` analysis: its surveys, its bands of age and the cohorts that it follows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.data import limits
from hivmodels.data.keys import group_numbers, sexes_surveyed
from hivmodels.data.log import DataLog
from hivmodels.data.population import AnyFrame
from hivmodels.data.population.areas import WithoutData
from hivmodels.data.population.lookup import has_sites
from hivmodels.data.survey.rounds import rounds_in_order
from hivmodels.epi.ages import age_span
from hivmodels.epi.cohorts import DEBUT
from hivmodels.errors import Fault, InputError
from hivmodels.models.base import Analysis, Inputs, Layout
from hivmodels.models.two_surveys.estimators import Estimators
from hivmodels.models.two_surveys.intervals import find_intervals, find_visits
from hivmodels.models.two_surveys.options import TwoSurveysOptions
from hivmodels.models.two_surveys.parameters import PARAMETERS, shared_slots
from hivmodels.models.two_surveys.prevalence import PrevalenceGrid

_UNLIKE_GAPS = 2
_USUAL_WIDTH = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoSurveysLayout(Layout):
    options: TwoSurveysOptions
    inputs: Inputs
    # The surveys' effective counts, with each row's `group` and `round`.
    cells: pd.DataFrame
    grid: PrevalenceGrid
    frame: AnyFrame
    estimators: Estimators
    shared_parameters: list[str]

    def population_summary(self) -> dict[str, str]:
        return self.frame.summary()


def lay_out(analysis: Analysis[TwoSurveysOptions]) -> TwoSurveysLayout:
    inputs, options, log = analysis.inputs, analysis.options, analysis.log
    cells = inputs["survey"]
    without_data: WithoutData = "left_out" if has_sites(analysis.inputs.get("coverage")) else "uncounted"
    hierarchy, sexes = analysis.pool(cells.site, without_data), sexes_surveyed(cells)
    cells = cells.assign(
        group=group_numbers(cells, hierarchy.sites, sexes), round=rounds_in_order(cells, ["site", "sex"])
    ).reset_index(drop=True)
    edges, rounds = np.union1d(cells.age_start, cells.age_end), cells["round"].max() + 1
    if len(edges) < 3:
        raise InputError(Fault("has one age group, in which no cohort can be followed. Give it by age.", "survey"))
    limits.check_grid("survey", sites=len(hierarchy.sites), sexes=len(sexes), surveys=rounds, ages=len(edges))
    paces = np.ones((len(hierarchy.sites), len(sexes), rounds - 1))
    if hierarchy.kind != "none" and not analysis.is_format_1:
        paces = _paces(cells, paces.shape)
        if (spread := (paces.max(axis=(0, 1)) / paces.min(axis=(0, 1))).max(initial=1)) > _UNLIKE_GAPS:
            log.warn(
                f"Some sites' surveys are {spread:.1f} times as far apart as others'. Pooling shares the yearly change "
                "in prevalence, so each site is drawn towards the pace of other periods, and its interval may be too "
                'narrow. If the epidemic was speeding up or slowing down, set pooling = "none", or use Joint.'
            )
    grid = PrevalenceGrid(edges, rounds, hierarchy.sites, paces)
    span = age_span(cells.age_start.to_numpy(), cells.age_end.to_numpy())
    width, origin = _age_groups(span[0], cells.age_end - cells.age_start, options, log)
    frame = analysis.frame(cells, span, sexes)
    visits = find_visits(cells, edges, width, log)
    intervals = find_intervals(visits, edges, width, origin, log)
    if options.mortality_model == "stages" and "coverage" not in inputs:
        message = 'can be "stages" only with a coverage table. Give one, or remove the option.'
        raise InputError(Fault(message, "options.mortality_model"))
    history = analysis.natural_history(options, is_needed="coverage" in inputs)
    slots = shared_slots(inputs, history.model, analysis.has_prior("debut_prevalence"))
    estimators = Estimators(grid, visits, intervals, inputs, frame, options, origin, history)
    _check_bands(estimators, options)
    frame.warn(extends_ages=False)
    return TwoSurveysLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=PARAMETERS,
        priors=analysis.priors(hierarchy, sexes, PARAMETERS, slots | options.ascertainment.prior_slots()),
        shared_parameters=list(slots),
        settled_options=history.as_options(),
        coords=grid.coords() | ({"death_row": range(len(inputs["deaths"]))} if "deaths" in inputs else {}),
        options=options,
        inputs=inputs,
        cells=cells,
        grid=grid,
        frame=frame,
        estimators=estimators,
    )


def _paces(cells: pd.DataFrame, shape: tuple[int, ...]) -> np.ndarray:
    """Each group's years from one round to the next, over the mean of its sex. A round that it missed is skipped."""
    dates = cells.groupby(["group", "round"]).year.mean().unstack().reindex(range(shape[0] * shape[1]))
    gaps = np.diff(dates.interpolate(axis="columns", limit_area="inside").to_numpy()).reshape(shape)
    known = np.isfinite(gaps)
    usual = np.where(known, gaps, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.divide(gaps, usual, out=np.ones(shape), where=known).round(9)


def _age_groups(youngest: float, widths: pd.Series, options: TwoSurveysOptions, log: DataLog) -> tuple[float, float]:
    """The width of the groups that are followed, and the age at which the first starts."""
    width = options.width or max(_USUAL_WIDTH, float(widths.quantile(0.5, "lower")))
    # Single years can be grouped from anywhere; wider bands are best kept as they are.
    usual = options.ages[0] if options.ages else DEBUT
    origin = usual if widths.max() <= 1 else max(usual, youngest)
    if widths.max() > width:
        log.warn(
            f"Some bands of age are wider than the {width:g}-year groups, and are split by interpolation. "
            "The intervals leave out the error of that. Give finer ages, or raise options.width."
        )
    return width, origin


def _check_bands(estimators: Estimators, options: TwoSurveysOptions) -> None:
    spans = sorted({tuple(interval.cohorts.groups[[0, -1], [0, 1]]) for interval in estimators.intervals})
    for band in options.bands or ():
        if not any(estimators.covers(band, span) for span in spans):
            message = (
                f"[{band[0]:g}, {band[1]:g}] must be made of whole {estimators.width:g}-year groups between "
                f"{spans[0][0]:g} and {max(end for _, end in spans):g}, the ages that have an estimate."
            )
            raise InputError(Fault(message, "options.bands"))
