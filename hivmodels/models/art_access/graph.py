"""The PyMC model: uncertain inputs, the projection, the prior on starts, and the three likelihoods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components import likelihoods
from hivmodels.components.graph import data
from hivmodels.epi.art import MONTHS, TURNS, waiting_survival
from hivmodels.models.art_access.programme import Programme
from hivmodels.models.art_access.rates import NaturalHistory
from hivmodels.models.art_access.starts import project_with_uncertain_starts
from hivmodels.models.art_access.tables import ON_ART


def add_programme(
    programme: Programme, values: Mapping[str, Tensor], inputs: Mapping[str, pd.DataFrame], rough_starts: np.ndarray
) -> None:
    """Adds everything but the named priors, which are `values`, to the PyMC model in context."""
    from hivmodels.models.art_access import kernels

    inflow, opening = _inflow(programme, values), _opening(programme, values)
    if not programme.treating.any():
        return
    maps, layout = _maps(programme, values)
    uncertain = [inflow, opening, values["early_retention"], values["retention"], maps]
    result = project_with_uncertain_starts(programme, uncertain, layout, values["starting_art_change_sd"], rough_starts)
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
    """Every site's maps of a year, and the kernel's layout. A sex's first map is that with nobody treated."""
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
