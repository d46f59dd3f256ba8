"""The compiled twins of epi/art.py, with their adjoints. They leave out deaths, which no likelihood needs.

A map of a year is square here: its rows and columns are the untreated states, the inflow, and started ART.
"""

from typing import Any

import numpy as np

from hivmodels._jit import compiled
from hivmodels.components.kernel import Kernel

# Where the projection holds these, after the untreated states.
ON_ART_COLUMN, LOG_STARTS_COLUMN, LOG_COULD_START_COLUMN = -3, -2, -1

_TERMS = 8
_LARGEST_STEP = 0.125
_MOST_HALVINGS = 40


def result_index(shape: tuple[int, int, int], stocks: int) -> np.ndarray:
    """Where each (site, sex, year, column) lies in the flattened result of `project`."""
    sites, sexes, years = shape
    return np.arange(sites * sexes * (years + 1) * (stocks + 2)).reshape(sites, sexes, years + 1, -1)


@compiled
def _add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float) -> None:
    size = len(total)
    for i in range(size):
        for k in range(size):
            if left[i, k] != 0:
                weight = factor * left[i, k]
                for j in range(size):
                    total[i, j] += weight * right[k, j]


@compiled
def _exponential(rates: np.ndarray, direction: np.ndarray) -> Any:
    """The matrix exponential and its derivative along `direction`, by a Taylor series with squaring."""
    size, norm, halvings = len(rates), 0.0, 0
    for i in range(size):
        norm = max(norm, -rates[i, i])
    while norm > _LARGEST_STEP * 2.0**halvings and halvings < _MOST_HALVINGS:
        halvings += 1
    value, change = np.eye(size), np.zeros((size, size))
    for term in range(_TERMS, 0, -1):
        factor = 0.5**halvings / term
        next_value, next_change = np.eye(size), np.zeros((size, size))
        _add_product(next_value, rates, value, factor)
        _add_product(next_change, rates, change, factor)
        _add_product(next_change, direction, value, factor)
        value, change = next_value, next_change
    for _ in range(halvings):
        next_value, next_change = np.zeros((size, size)), np.zeros((size, size))
        _add_product(next_value, value, value, 1.0)
        _add_product(next_change, change, value, 1.0)
        if change.any():
            _add_product(next_change, value, change, 1.0)
        value, change = next_value, next_change
    return value, change


@compiled
def _monthly_rates(pieces: np.ndarray, progression: float, mortality: float, transposed: bool) -> np.ndarray:
    size = pieces.shape[1]
    rates = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            rate = progression * pieces[0, i, j] + mortality * pieces[1, i, j] + pieces[2, i, j]
            rates[(j, i) if transposed else (i, j)] = rate
    return rates


@compiled
def _sweep(month: np.ndarray, eligible: np.ndarray, turns: np.ndarray) -> Any:
    """From each boundary between months to the year's end: for those whose turn has come, and those queueing."""
    size, last = len(month), len(turns) - 1
    called, queued = np.zeros((last + 1, size, size)), np.zeros((last + 1, size, size))
    for step in range(last, -1, -1):
        for i in range(size):
            if eligible[i]:
                called[step, i, size - 1] = 1
            elif step == last:
                called[step, i, i] = 1
            for k in range(size if step < last else 0):
                if month[i, k] != 0:
                    for j in range(size):
                        queued[step, i, j] += month[i, k] * queued[step + 1, k, j]
                    for j in range(0 if eligible[i] else size):
                        called[step, i, j] += month[i, k] * called[step + 1, k, j]
            for j in range(size):
                queued[step, i, j] += turns[step] * called[step, i, j]
    return called, queued


@compiled
def _cd4_maps(
    progression: np.ndarray, mortality: np.ndarray, pieces: np.ndarray, eligible: np.ndarray, turns: np.ndarray
) -> np.ndarray:
    """(site, sex x rule, from, to). `pieces` holds each sex's monthly rates of moving, of dying and of entering."""
    size, rules = pieces.shape[2], len(eligible)
    maps = np.empty((len(progression), len(pieces) * rules, size, size))
    for site in range(len(progression)):
        for sex in range(len(pieces)):
            rates = _monthly_rates(pieces[sex], progression[site], mortality[site], False)
            month = _exponential(rates, np.zeros((size, size)))[0]
            for rule in range(rules):
                called, queued = _sweep(month, eligible[rule], turns)
                for i in range(size):
                    for j in range(size):
                        maps[site, sex * rules + rule, i, j] = queued[0, i, j] if eligible[rule, i] else called[0, i, j]
    return maps


@compiled
def _cd4_maps_adjoint(
    gradient: np.ndarray,
    progression: np.ndarray,
    mortality: np.ndarray,
    pieces: np.ndarray,
    eligible: np.ndarray,
    turns: np.ndarray,
) -> Any:
    size, rules = pieces.shape[2], len(eligible)
    by_progression, by_mortality = np.zeros(len(progression)), np.zeros(len(mortality))
    for site in range(len(progression)):
        for sex in range(len(pieces)):
            rates = _monthly_rates(pieces[sex], progression[site], mortality[site], False)
            month, by_month = _exponential(rates, np.zeros((size, size)))[0], np.zeros((size, size))
            for rule in range(rules):
                _sweep_adjoint(gradient[site, sex * rules + rule], month, eligible[rule], turns, by_month)
            rates = _monthly_rates(pieces[sex], progression[site], mortality[site], True)
            by_rates = _exponential(rates, by_month)[1]
            for i in range(size):
                for j in range(size):
                    by_progression[site] += by_rates[i, j] * pieces[sex, 0, i, j]
                    by_mortality[site] += by_rates[i, j] * pieces[sex, 1, i, j]
    return by_progression, by_mortality


@compiled
def _sweep_adjoint(
    gradient: np.ndarray, month: np.ndarray, eligible: np.ndarray, turns: np.ndarray, by_month: np.ndarray
) -> None:
    size = len(month)
    called, queued = _sweep(month, eligible, turns)
    by_called, by_queued = np.zeros(called.shape), np.zeros(called.shape)
    for i in range(size):
        for j in range(size):
            (by_queued if eligible[i] else by_called)[0, i, j] = gradient[i, j]
    for step in range(len(turns) - 1):
        for i in range(size):
            for j in range(size):
                by_called[step, i, j] += turns[step] * by_queued[step, i, j]
            # A step that nobody can take stays so whatever the factors, and needs no gradient.
            for k in range(size):
                if month[i, k] != 0:
                    total = 0.0
                    for j in range(size):
                        total += by_queued[step, i, j] * queued[step + 1, k, j]
                        by_queued[step + 1, k, j] += month[i, k] * by_queued[step, i, j]
                    for j in range(0 if eligible[i] else size):
                        total += by_called[step, i, j] * called[step + 1, k, j]
                        by_called[step + 1, k, j] += month[i, k] * by_called[step, i, j]
                    by_month[i, k] += total


@compiled
def _reach(log_places: float, could_start: float, sharpness: float) -> Any:
    """The log of the share of those who could start who do, and its derivative in `log_places`."""
    gap = sharpness * (np.log(could_start) - log_places)
    softplus = max(gap, 0.0) + np.log1p(np.exp(-abs(gap)))
    return -softplus / sharpness, np.exp(gap - softplus)


@compiled
def _project(
    log_places: np.ndarray,
    inflow: np.ndarray,
    opening: np.ndarray,
    early_retention: np.ndarray,
    retention: np.ndarray,
    maps: np.ndarray,
    layout: np.ndarray,
    sharpness: np.ndarray,
) -> np.ndarray:
    """(site, sex, year, column). `layout` gives each year's two maps and its place in `log_places`, or -1."""
    (sites, sexes, years), states = inflow.shape, opening.shape[2] - 1
    result, people = np.zeros((sites, sexes, years + 1, states + 3)), np.empty(states + 1)
    for site in range(sites):
        for sex in range(sexes):
            own = result[site, sex]
            for i in range(states + 1):
                own[0, i] = opening[site, sex, i]
            for year in range(years):
                nobody, everybody = maps[site, layout[site, sex, year, 0]], maps[site, layout[site, sex, year, 1]]
                cell, could_start, reached = layout[site, sex, year, 2], 0.0, 0.0
                for i in range(states + 1):
                    people[i] = own[year, i] if i < states else inflow[site, sex, year]
                    could_start += people[i] * everybody[i, states + 1]
                if cell >= 0:
                    log_reached = _reach(log_places[cell], could_start, sharpness.item())[0]
                    reached = np.exp(log_reached)
                    own[year, states + 2] = np.log(could_start)
                    own[year, states + 1] = log_reached + own[year, states + 2]
                for i in range(states + 1):
                    for j in range(states):
                        own[year + 1, j] += people[i] * ((1 - reached) * nobody[i, j] + reached * everybody[i, j])
                starts = reached * could_start
                own[year + 1, states] = retention[site] * own[year, states] + early_retention[site] * starts
    return result


@compiled
def _project_adjoint(
    gradient: np.ndarray,
    log_places: np.ndarray,
    inflow: np.ndarray,
    opening: np.ndarray,
    early_retention: np.ndarray,
    retention: np.ndarray,
    maps: np.ndarray,
    layout: np.ndarray,
    sharpness: np.ndarray,
) -> Any:
    result = _project(log_places, inflow, opening, early_retention, retention, maps, layout, sharpness)
    (sites, sexes, years), states = inflow.shape, opening.shape[2] - 1
    by_places, by_inflow, by_opening = np.zeros(log_places.shape), np.zeros(inflow.shape), np.zeros(opening.shape)
    by_early, by_retention, by_maps = np.zeros(sites), np.zeros(sites), np.zeros(maps.shape)
    by_result, people = gradient.copy(), np.empty(states + 1)
    for site in range(sites):
        for sex in range(sexes):
            own, by_own = result[site, sex], by_result[site, sex]
            for year in range(years - 1, -1, -1):
                first, second = layout[site, sex, year, 0], layout[site, sex, year, 1]
                nobody, everybody = maps[site, first], maps[site, second]
                cell, could_start, by_reached = layout[site, sex, year, 2], 0.0, 0.0
                for i in range(states + 1):
                    people[i] = own[year, i] if i < states else inflow[site, sex, year]
                    could_start += people[i] * everybody[i, states + 1]
                    for j in range(states):
                        by_reached += by_own[year + 1, j] * people[i] * (everybody[i, j] - nobody[i, j])
                by_on_art, reached, by_could_start = by_own[year + 1, states], 0.0, 0.0
                by_retention[site] += by_on_art * own[year, states]
                by_own[year, states] += by_on_art * retention[site]
                if cell >= 0:
                    log_reached, slope = _reach(log_places[cell], could_start, sharpness.item())
                    reached = np.exp(log_reached)
                    by_early[site] += by_on_art * reached * could_start
                    by_log_starts = by_own[year, states + 1] + by_on_art * early_retention[site] * reached * could_start
                    by_places[cell] = (by_log_starts + by_reached * reached) * slope
                    by_could_start = (by_own[year, states + 2] + by_log_starts - by_places[cell]) / could_start
                for i in range(states + 1):
                    total = by_could_start * everybody[i, states + 1]
                    by_maps[site, second, i, states + 1] += by_could_start * people[i]
                    for j in range(states):
                        total += by_own[year + 1, j] * ((1 - reached) * nobody[i, j] + reached * everybody[i, j])
                        by_maps[site, first, i, j] += by_own[year + 1, j] * people[i] * (1 - reached)
                        by_maps[site, second, i, j] += by_own[year + 1, j] * people[i] * reached
                    if i < states:
                        by_own[year, i] += total
                    else:
                        by_inflow[site, sex, year] = total
            for i in range(states + 1):
                by_opening[site, sex, i] = by_own[0, i]
    return by_places, by_inflow, by_opening, by_early, by_retention, by_maps


cd4_maps = Kernel(_cd4_maps, _cd4_maps_adjoint, differentiable=2, ndim=4)
project = Kernel(_project, _project_adjoint, differentiable=6, ndim=4)
