"""The PyMC model: uncertain inputs, the projection, the prior on starts, and the three likelihoods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.components.priors import Priors
from hivmodels.epi.art import MONTHS, TURNS, waiting_survival
from hivmodels.models.art_access.conflicts import at_medians
from hivmodels.models.art_access.layout import ArtAccessLayout
from hivmodels.models.art_access.parameters import RETENTION
from hivmodels.models.art_access.programme import SHARPNESS, Programme
from hivmodels.models.art_access.rates import NaturalHistory
from hivmodels.models.art_access.tables import ON_ART

# The closed form below is for this value.
STEP_FREEDOM = 4
# A programme's first year steps from all who are said to have arrived by then, and often falls far short of them.
FIRST_STEP = 3.0
# Of the kernel's inputs after `log_places`: inflow, opening stocks, the two retentions and the maps.
_INPUT_AXES = "(site,sex,year),(site,sex,stock),(site),(site),(site,rule,origin,end)"
# Roughly how well one site's reports of both starts and stocks fix the logit of its retention.
_RETENTION_ERROR = 0.2


def build(layout: ArtAccessLayout) -> None:
    informed = {"starting_art", ON_ART} <= layout.inputs.keys()
    values = {
        parameter.name: layout.hierarchy.variable(
            parameter, layout.priors, _RETENTION_ERROR if informed and parameter is RETENTION else 1e3
        )
        for parameter in layout.site_parameters
    }
    values |= {name: layout.priors.variable(name) for name in layout.shared_parameters}
    _add_programme(layout.programme, values, layout.inputs, _rough_starts(layout.programme, layout.priors))


def _add_programme(
    programme: Programme, values: Mapping[str, Tensor], inputs: Mapping[str, pd.DataFrame], rough_starts: np.ndarray
) -> None:
    """Adds everything but the named priors, which are `values`, to the PyMC model in context."""
    from hivmodels.models.art_access import kernels

    inflow, opening = _inflow(programme, values), _opening(programme, values)
    if not programme.treating.any():
        return
    maps, schedule = _maps(programme, values)
    uncertain = [inflow, opening, values["early_retention"], values["retention"], maps]
    result = _project_with_uncertain_starts(
        programme, uncertain, schedule, values["starting_art_change_sd"], rough_starts
    )
    index = kernels.result_index(programme.shape, programme.opening.shape[-1])
    starts_index, on_art_index = index[..., kernels.LOG_STARTS_COLUMN], index[..., kernels.ON_ART_COLUMN]
    if len(rows := inputs.get("starting_art", ())):
        log_starts = result[data(starts_index[programme.positions(rows)])]
        _observe_reports("starting_art", rows, log_starts, values["starting_art_rse"])
    if len(rows := inputs.get(ON_ART, ())):
        log_on_art = pt.log(result[data(on_art_index[programme.positions(rows)])])
        _observe_reports(ON_ART, rows, log_on_art, values["on_art_rse"])
    if len(rows := inputs.get("coverage", ())):
        terms, treated, everyone = _survey_terms(programme, rows, index[..., : kernels.LOG_STARTS_COLUMN])
        stocks = result[data(terms)]
        share = (stocks * data(treated)).sum(axis=1) / (stocks * data(everyone)).sum(axis=1)
        likelihoods.binomial("coverage", rows, share)


def _inflow(programme: Programme, values: Mapping[str, Tensor]) -> Tensor:
    inflow = data(programme.inflow)
    if "inflow_factor" in values:
        noise = values["inflow_rse"] * pm.Normal("inflow_noise", dims=("site", "sex", "year"))
        inflow *= pt.exp(data(programme.from_table) * (pt.log(values["inflow_factor"])[:, None, None] + noise))
    if programme.loadings is not None:
        log_ratio = (data(programme.loadings) * pm.Normal("infection_noise", dims="infection_factor")).sum(axis=-1)
        inflow *= pt.exp(log_ratio - data((programme.loadings**2).sum(axis=-1) / 2))
    return inflow


def _opening(programme: Programme, values: Mapping[str, Tensor]) -> Tensor:
    opening = data(programme.opening)
    if not programme.opening.any():
        return opening
    noise = pm.Normal("opening_noise", dims=("site", "sex", "stock"))
    treated = data(np.eye(programme.opening.shape[-1])[-1])
    untreated_error = (1 - treated) * values["initial_rse"] * noise[:, :, 0, None]
    return opening * pt.exp(untreated_error + treated * values["on_art_rse"] * noise[:, :, 1, None])


def _maps(programme: Programme, values: Mapping[str, Tensor]) -> tuple[Tensor, np.ndarray]:
    """Every site's maps of a year, and the kernel's schedule of them. A sex's first map is that with nobody treated."""
    from hivmodels.models.art_access import kernels

    history, first = programme.history, np.zeros(programme.shape, int)
    if history is None:
        whole, half = waiting_survival(values["untreated_mortality"][:, None, None, None], data(programme.exact), pt)
        places = np.zeros((4, 2, 3, 3))
        places[0, 0, 0, 0] = places[1, 0, 1, 0] = places[2, 1, 0, 2] = places[3, 1, 1, 2] = 1
        maps = whole * places[0] + half * places[1] + whole / half * places[2] + places[3]
        return maps, np.stack([first, first + 1, programme.cell], axis=-1)
    nobody = np.zeros_like(programme.eligible[:1])
    used = np.where(programme.treating[..., None], programme.eligible[programme.rule], False)
    rules, rule = np.unique(np.vstack([nobody, used.reshape(-1, nobody.size)]), axis=0, return_inverse=True)
    first += len(rules) * (np.arange(len(programme.sexes)) % len(history.entry))[:, None]
    eligible = np.pad(rules, ((0, 0), (0, 2))).astype(int)
    factors = values["progression_factor"], values["mortality_factor"]
    maps = kernels.cd4_maps(*factors, data(_monthly_pieces(history)), data(eligible), data(TURNS))
    return maps, np.stack([first, first + rule.ravel()[1:].reshape(programme.shape), programme.cell], axis=-1)


def _monthly_pieces(history: NaturalHistory) -> np.ndarray:
    sexes, states = history.entry.shape
    pieces, own = np.zeros((sexes, 3, states + 2, states + 2)), np.arange(states)
    pieces[:, 0, :states, :states] = history.moves
    pieces[:, 0, own, own] = -history.moves.sum(axis=-1)
    pieces[:, 1, own, own] = -history.deaths
    pieces[:, 2, states, :states] = history.entry
    return pieces / MONTHS


def _observe_reports(name: str, rows: pd.DataFrame, log_truth: Tensor, error: Tensor) -> None:
    functions = {"logp": _report_logp, "random": _report_draw}
    likelihoods.observe(name, rows.assign(size=1.0), "people", [log_truth, error], **functions)


def _report_logp(report: Tensor, log_truth: Tensor, error: Tensor) -> Tensor:
    return -0.5 * ((pt.log(report) - log_truth) / error) ** 2 - pt.log(error) - pt.log(report * np.sqrt(2 * np.pi))


def _report_draw(log_truth: np.ndarray, error: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    return rng.lognormal(log_truth, error, size)


def _survey_terms(programme: Programme, rows: pd.DataFrame, index: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each survey: the stocks that it spans, and their weights in its numerator and denominator.

    Stocks change linearly within a year, and need follows that year's rule.
    """
    spans = [programme.members(row.site, row.sex, "coverage") for row in rows.itertuples()]
    shape = len(rows), max(map(len, spans)), 2, index.shape[-1]
    terms, treated, everyone = np.zeros(shape, int), np.zeros(shape), np.zeros(shape)
    for i, (row, groups) in enumerate(zip(rows.itertuples(), spans, strict=True)):
        year = int(np.ceil(row.year)) - 1 - programme.years[0]
        elapsed = row.year - programme.years[year]
        for j, (site, sex) in enumerate(groups):
            counted = programme.need[programme.rule[site, sex, year]] | (row.indicator == "treated_share")
            terms[i, j] = index[site, sex, year : year + 2]
            treated[i, j, :, -1] = 1 - elapsed, elapsed
            everyone[i, j] = np.outer([1 - elapsed, elapsed], [*counted, True])
    return tuple(array.reshape(len(rows), -1) for array in (terms, treated, everyone))


def _project_with_uncertain_starts(
    programme: Programme, inputs: list[Tensor], schedule: np.ndarray, step: Tensor, rough_starts: np.ndarray
) -> Tensor:
    """Adds `log_places` to the PyMC model in context, and returns the kernel's projection, flattened.

    The prior on the numbers starting ART: a random walk in their log, in which no more start than could.

    The walk's density does not depend on the number who could start. Normalising each step to that ceiling would
    favour a low ceiling in every site and year, and together they would overrule the priors on the inflow and the
    rates.

    The steps follow Student's t. The sampler's variable is `log_places`, so the density has a Jacobian; see SHARPNESS.
    """
    from hivmodels.models.art_access import kernels

    site, sex, year = np.nonzero(programme.treating)
    previous = np.roll(np.arange(len(site)), 1)
    follows = (site == site[previous]) & (sex == sex[previous]) & (year > year[previous])
    index = kernels.result_index(programme.shape, programme.opening.shape[-1])[site, sex, year]
    starts_at, could_start_at = index[:, kernels.LOG_STARTS_COLUMN], index[:, kernels.LOG_COULD_START_COLUMN]
    arrived = programme.opening[..., :-1].sum(axis=-1, keepdims=True) + programme.inflow.cumsum(axis=-1)
    origin = np.log1p(arrived[site, sex, year])
    # One copy of each, so that the prior's projection and the likelihood's are merged into one.
    constants = data(schedule), data(SHARPNESS)

    def logp(log_places: Tensor, rough: Tensor, step: Tensor, *inputs: Tensor) -> Tensor:
        result = kernels.project(log_places, *inputs, *constants).ravel()
        log_starts, walks = result[data(starts_at)], data(follows)
        centre = walks * log_starts[data(previous)] + (1 - walks) * data(origin)
        scale = walks * step + (1 - walks) * FIRST_STEP
        walk = _log_density((log_starts - centre) / scale) - pt.log(scale)
        return (walk + constants[1] * (log_starts - log_places)).sum()

    def draw(rough: np.ndarray, step: np.ndarray, *inputs: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        """Each step is cut off in turn. That leaves the other priors as stated, where the density would tilt them."""
        log_places, log_starts = np.zeros((2, len(rough)))
        for now in (year == each for each in np.unique(year)):
            ceiling = kernels.project.function(log_places, *inputs, schedule, np.array(SHARPNESS)).flat[could_start_at]
            centre, scale = np.where(follows, log_starts[previous], origin), np.where(follows, step, FIRST_STEP)
            below_ceiling = stdtr(STEP_FREEDOM, (ceiling - centre) / scale)[now] * rng.random(now.sum())
            log_starts[now] = centre[now] + scale[now] * stdtrit(STEP_FREEDOM, below_ceiling)
            log_places[now] = log_starts[now] - np.log(-np.expm1(SHARPNESS * (log_starts - ceiling)[now])) / SHARPNESS
        return log_places

    log_places = pm.CustomDist(
        "log_places",
        data(np.log(rough_starts)),
        step,
        *inputs,
        logp=logp,
        random=draw,
        support_point=lambda rv, size, rough, *others: rough,
        signature=f"(cell),(),{_INPUT_AXES}->(cell)",
        dims="treating_year",
    )
    return kernels.project(log_places, *inputs, *constants).ravel()


def _log_density(t: Tensor) -> Tensor:
    return np.log(3 / 8) - 2.5 * pt.log1p(t**2 / STEP_FREEDOM)


def _rough_starts(programme: Programme, priors: Priors) -> np.ndarray:
    starts = np.reshape([run.wanted for run in at_medians(programme, priors)[1]], programme.shape)
    some = 0.01 * (programme.inflow.mean(axis=-1) + programme.opening.sum(axis=-1))
    return np.where(starts > 0, starts, some[..., None])[programme.treating]
