"""The compiled twins of epi/art.py, with their adjoints. They leave out deaths, which no likelihood needs.

A map of a year is square here: its rows and columns are the untreated states, the inflow, and started ART.
"""

import numpy as np

from hivmodels._jit import in_place, inner
from hivmodels.components.kernel import InPlaceKernel

# The projection's columns are the untreated states, those on ART, and then these two.
LOG_STARTS_COLUMN, LOG_COULD_START_COLUMN = -2, -1

_TERMS = 8
_LARGEST_STEP = 0.125
_MOST_HALVINGS = 40


@inner
def _add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float) -> None:
    size = len(total)
    for i in range(size):
        for k in range(size):
            if left[i, k] != 0:
                weight = factor * left[i, k]
                for j in range(size):
                    total[i, j] += weight * right[k, j]


@inner
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inner
def _exponential(rates: np.ndarray, direction: np.ndarray, with_change: bool, squares: np.ndarray) -> None:
    """The matrix exponential and its derivative along `direction`, by a Taylor series with squaring.

    They are left in the first two of the four `squares`.
    """
    size, norm, halvings = len(rates), 0.0, 0
    for i in range(size):
        norm = max(norm, -rates[i, i])
    while norm > _LARGEST_STEP * 2.0**halvings and halvings < _MOST_HALVINGS:
        halvings += 1
    value, change, next_value, next_change = squares[0], squares[1], squares[2], squares[3]
    squares[:2].fill(0)
    for i in range(size):
        value[i, i] = 1
    for term in range(_TERMS, -halvings, -1):
        squares[2:4].fill(0)
        # After the last term of the series, each pass squares the result.
        left, left_change, factor = (rates, direction, 0.5**halvings / term) if term > 0 else (value, change, 1.0)
        for i in range(size if term > 0 else 0):
            next_value[i, i] = 1
        _add_product(next_value, left, value, factor)
        if with_change:
            _add_product(next_change, left, change, factor)
            _add_product(next_change, left_change, value, factor)
        _copy(squares[2:4], squares[:2])


@inner
def _monthly_rates(
    pieces: np.ndarray, progression: float, mortality: float, transposed: bool, rates: np.ndarray
) -> None:
    for i in range(len(rates)):
        for j in range(len(rates)):
            rate = progression * pieces[0, i, j] + mortality * pieces[1, i, j] + pieces[2, i, j]
            rates[(j, i) if transposed else (i, j)] = rate


@inner
def _sweep(month: np.ndarray, eligible: np.ndarray, turns: np.ndarray, called: np.ndarray, queued: np.ndarray) -> None:
    """From each boundary between months to the year's end: for those whose turn has come, and those queueing."""
    size, last = len(month), len(turns) - 1
    called.fill(0)
    queued.fill(0)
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


@in_place
def _cd4_maps(
    progression: np.ndarray,
    mortality: np.ndarray,
    pieces: np.ndarray,
    eligible: np.ndarray,
    turns: np.ndarray,
    maps: np.ndarray,
    months: np.ndarray,
    squares: np.ndarray,
    sweeps: np.ndarray,
) -> None:
    """(site, sex x rule, from, to). `pieces` holds each sex's monthly rates of moving, of dying and of entering."""
    size, rules = pieces.shape[2], len(eligible)
    rates, called, queued = squares[4], sweeps[0], sweeps[1]
    for site in range(len(progression)):
        for sex in range(len(pieces)):
            _monthly_rates(pieces[sex], progression[site], mortality[site], False, rates)
            _exponential(rates, rates, False, squares)
            _copy(squares[0], months[site, sex])
            for rule in range(rules):
                _sweep(months[site, sex], eligible[rule], turns, called, queued)
                for i in range(size):
                    for j in range(size):
                        maps[site, sex * rules + rule, i, j] = queued[0, i, j] if eligible[rule, i] else called[0, i, j]


@in_place
def _cd4_maps_adjoint(
    progression: np.ndarray,
    mortality: np.ndarray,
    pieces: np.ndarray,
    eligible: np.ndarray,
    turns: np.ndarray,
    maps: np.ndarray,
    months: np.ndarray,
    squares: np.ndarray,
    sweeps: np.ndarray,
    gradient: np.ndarray,
    by_progression: np.ndarray,
    by_mortality: np.ndarray,
) -> None:
    size, rules = pieces.shape[2], len(eligible)
    by_rates, rates, by_month = squares[1], squares[4], squares[5]
    for site in range(len(progression)):
        for sex in range(len(pieces)):
            month = months[site, sex]
            by_month.fill(0)
            for rule in range(rules):
                _sweep_adjoint(gradient[site, sex * rules + rule], month, eligible[rule], turns, sweeps, by_month)
            _monthly_rates(pieces[sex], progression[site], mortality[site], True, rates)
            _exponential(rates, by_month, True, squares)
            for i in range(size):
                for j in range(size):
                    by_progression[site] += by_rates[i, j] * pieces[sex, 0, i, j]
                    by_mortality[site] += by_rates[i, j] * pieces[sex, 1, i, j]


@inner
def _sweep_adjoint(
    gradient: np.ndarray,
    month: np.ndarray,
    eligible: np.ndarray,
    turns: np.ndarray,
    sweeps: np.ndarray,
    by_month: np.ndarray,
) -> None:
    size, called, queued, by_called, by_queued = len(month), sweeps[0], sweeps[1], sweeps[2], sweeps[3]
    _sweep(month, eligible, turns, called, queued)
    sweeps[2:].fill(0)
    for i in range(size):
        for j in range(size):
            (by_queued if eligible[i] else by_called)[0, i, j] = gradient[i, j]
    for step in range(len(turns) - 1):
        for i in range(size):
            for j in range(size):
                by_called[step, i, j] += turns[step] * by_queued[step, i, j]
            # A transition with probability zero has it for all values of the factors, so it needs no gradient.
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


@inner
def _reach(log_places: float, could_start: float, sharpness: float) -> tuple[float, float]:
    """The log of the share of those who could start who do, and its derivative in `log_places`."""
    gap = sharpness * (np.log(could_start) - log_places)
    softplus = max(gap, 0.0) + np.log1p(np.exp(-abs(gap)))
    return -softplus / sharpness, np.exp(gap - softplus)


@in_place
def _project(
    log_places: np.ndarray,
    inflow: np.ndarray,
    opening: np.ndarray,
    early_retention: np.ndarray,
    retention: np.ndarray,
    maps: np.ndarray,
    layout: np.ndarray,
    sharpness: np.ndarray,
    result: np.ndarray,
    people: np.ndarray,
) -> None:
    """(site, sex, year, column). `layout` gives each year's two maps and its place in `log_places`, or -1."""
    (sites, sexes, years), states = inflow.shape, opening.shape[2] - 1
    result.fill(0)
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


@in_place
def _project_adjoint(
    log_places: np.ndarray,
    inflow: np.ndarray,
    opening: np.ndarray,
    early_retention: np.ndarray,
    retention: np.ndarray,
    maps: np.ndarray,
    layout: np.ndarray,
    sharpness: np.ndarray,
    result: np.ndarray,
    people: np.ndarray,
    by_result: np.ndarray,
    by_places: np.ndarray,
    by_inflow: np.ndarray,
    by_opening: np.ndarray,
    by_early: np.ndarray,
    by_retention: np.ndarray,
    by_maps: np.ndarray,
) -> None:
    (sites, sexes, years), states = inflow.shape, opening.shape[2] - 1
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
                    by_place = (by_log_starts + by_reached * reached) * slope
                    by_places[cell] += by_place
                    by_could_start = (by_own[year, states + 2] + by_log_starts - by_place) / could_start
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
                        by_inflow[site, sex, year] += total
            for i in range(states + 1):
                by_opening[site, sex, i] += by_own[0, i]


def _allocate_maps(
    progression: np.ndarray, mortality: np.ndarray, pieces: np.ndarray, eligible: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, ...]:
    sites, sexes, size = len(progression), len(pieces), pieces.shape[2]
    maps, months = np.empty((sites, sexes * len(eligible), size, size)), np.empty((sites, sexes, size, size))
    return maps, months, np.empty((6, size, size)), np.empty((4, len(turns), size, size))


def _allocate_result(
    log_places: np.ndarray, inflow: np.ndarray, opening: np.ndarray, *others: np.ndarray
) -> tuple[np.ndarray, ...]:
    (sites, sexes, years), stocks = inflow.shape, opening.shape[2]
    return np.empty((sites, sexes, years + 1, stocks + 2)), np.empty(stocks)


cd4_maps = InPlaceKernel(_cd4_maps, _cd4_maps_adjoint, _allocate_maps, differentiable=2, ndim=4)
project = InPlaceKernel(_project, _project_adjoint, _allocate_result, differentiable=6, ndim=4)
