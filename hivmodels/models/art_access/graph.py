"""The PyMC model: uncertain inputs, the projection, the prior on starts, and the three likelihoods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components import likelihoods
from hivmodels.components.fields import field
from hivmodels.components.graph import data
from hivmodels.components.priors import Priors
from hivmodels.epi.art import MONTHS, TURNS, waiting_survival
from hivmodels.models.art_access.conflicts import at_medians
from hivmodels.models.art_access.layout import ArtAccessLayout
from hivmodels.models.art_access.parameters import RETENTION
from hivmodels.models.art_access.programme import SHARPNESS, Programme
from hivmodels.models.art_access.rates import NaturalHistory
from hivmodels.models.art_access.tables import ON_ART
from hivmodels.sources import Coverage

# The degrees of freedom of the random walk's steps. The constants in `_log_density` hold only for 4.
STEP_FREEDOM = 4
# The scale of the walk's first step. That step is from the log of the whole inflow so far, and is often large.
FIRST_STEP = 3.0
# The axes of the kernel's inputs after `log_places`: inflow, opening stocks, the two retentions and the maps.
_INPUT_AXES = "(site,sex,year),(site,sex,stock),(site),(site),(site,rule,origin,end)"
# Roughly how well one site's reports of both starts and stocks fix the logit of its retention.
_RETENTION_ERROR = 0.2
_BY_YEAR, _BY_DATE = ("site", "sex", "year"), ("site", "sex", "date")
# The least denominator of a proportion, which is then zero where there is nobody.
_NOBODY = 1e-100


def build(layout: ArtAccessLayout) -> None:
    from hivmodels.models.art_access import kernels

    programme, inputs = layout.programme, layout.inputs
    errors = {RETENTION.name: _RETENTION_ERROR} if {"starting_art", ON_ART} <= inputs.keys() else {}
    values = {
        p.name: layout.hierarchy.variable(p, layout.priors, errors.get(p.name, 1e3)) for p in layout.site_parameters
    }
    values |= {name: layout.priors.variable(name) for name in layout.shared_parameters}
    inflow, opening = _inflow(programme, values), _opening(programme, values)
    inflow = field("new_infections" if programme.history else "becoming_eligible", inflow, _BY_YEAR)
    maps, schedule = _maps(programme, values)
    uncertain = [inflow, opening, values["early_retention"], values["retention"], maps]
    if not programme.treating.any():
        _add_fields(programme, kernels.project(data(np.zeros(0)), *uncertain, data(schedule), data(SHARPNESS)))
        return
    step, rough_starts = values["starting_art_change_sd"], _rough_starts(programme, layout.priors)
    result = _project_with_uncertain_starts(programme, uncertain, schedule, step, rough_starts)
    people, starts = _add_fields(programme, result)
    if len(rows := inputs.get("starting_art", ())):
        cells = np.ravel_multi_index(programme.positions(rows), programme.shape)
        _observe_reports("starting_art", rows, starts.ravel()[cells], values["starting_art_rse"])
    if len(rows := inputs.get(ON_ART, ())):
        cells = _positions(programme, len(programme.stocks))[programme.positions(rows)][:, -1]
        _observe_reports(ON_ART, rows, people.ravel()[cells], values["on_art_rse"])
    if len(rows := inputs.get(Coverage.name, ())):
        terms, treated, everyone = _survey_terms(programme, rows)
        spanned = people.ravel()[data(terms)]
        share = (spanned * data(treated)).sum(axis=1) / (spanned * data(everyone)).sum(axis=1)
        Coverage.described(likelihoods.binomial(Coverage.name, rows, share))


def _add_fields(programme: Programme, result: Tensor) -> tuple[Tensor, Tensor]:
    """Names the parts of the kernel's `result`, and returns the two that data observe. A `date` is a year's start."""
    from hivmodels.models.art_access.kernels import LOG_STARTS_COLUMN

    dates = np.append(programme.years, programme.years[-1] + 1)
    people = field("people", result[..., :LOG_STARTS_COLUMN], (*_BY_DATE, "state"), date=dates, state=programme.stocks)
    starts = field("starts", pt.exp(result[:, :, :-1, LOG_STARTS_COLUMN]) * data(programme.treating), _BY_YEAR)
    on_art, unmet_need = people[..., -1], (people[..., :-1] * data(programme.in_need)).sum(axis=-1)
    field("art_coverage", on_art / pt.maximum(on_art + unmet_need, _NOBODY), _BY_DATE)
    if programme.history:
        field("treated_share", on_art / pt.maximum(people.sum(axis=-1), _NOBODY), _BY_DATE)
    return people, starts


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
    treated = data(np.eye(len(programme.stocks))[-1])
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


def _observe_reports(name: str, rows: pd.DataFrame, truth: Tensor, error: Tensor) -> None:
    parameters = [pt.log(truth), error]
    likelihoods.observe(name, rows.assign(size=1.0), "people", parameters, logp=_report_logp, random=_report_draw)


def _report_logp(report: Tensor, log_truth: Tensor, error: Tensor) -> Tensor:
    return -0.5 * ((pt.log(report) - log_truth) / error) ** 2 - pt.log(error) - pt.log(report * np.sqrt(2 * np.pi))


def _report_draw(log_truth: np.ndarray, error: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    return rng.lognormal(log_truth, error, size)


def _positions(programme: Programme, columns: int) -> np.ndarray:
    """Where each (site, sex, date, column) lies in an array of that shape, once it is flattened."""
    sites, sexes, years = programme.shape
    return np.arange(sites * sexes * (years + 1) * columns).reshape(sites, sexes, years + 1, columns)


def _survey_terms(programme: Programme, rows: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """For each survey: the stocks that it spans, and their weights in its numerator and denominator.

    Stocks change linearly within a year, and need follows that year's rule.
    """
    index = _positions(programme, len(programme.stocks))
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
    """Adds `log_places` to the PyMC model in context, and returns the kernel's projection.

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
    index = _positions(programme, len(programme.stocks) + 2)[site, sex, year]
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
        """Draws each year's step truncated at those who could start, so that the other priors stay as stated."""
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
    return kernels.project(log_places, *inputs, *constants)


def _log_density(t: Tensor) -> Tensor:
    return np.log(3 / 8) - 2.5 * pt.log1p(t**2 / STEP_FREEDOM)


def _rough_starts(programme: Programme, priors: Priors) -> np.ndarray:
    starts = np.reshape([run.wanted for run in at_medians(programme, priors)[1]], programme.shape)
    some = 0.01 * (programme.inflow.mean(axis=-1) + programme.opening.sum(axis=-1))
    return np.where(starts > 0, starts, some[..., None])[programme.treating]
