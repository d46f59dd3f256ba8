"""Kernels on a grid of age and time with yearly nodes. Arrays are (group, age, time)."""

from typing import Any

import numpy as np

from hivmodels._jit import in_place, inner
from hivmodels.components.kernel import InPlaceKernel


@in_place
def _surface(
    coefficients: np.ndarray,
    terms: np.ndarray,
    by_age: np.ndarray,
    by_time: np.ndarray,
    field: np.ndarray,
    curves: np.ndarray,
) -> None:
    """Each row of `terms` is a coefficient's position, its row of `by_age` and its row of `by_time`."""
    groups, ages, times = len(coefficients), by_age.shape[1], by_time.shape[1]
    field.fill(0)
    for g in range(groups):
        curves.fill(0)
        for n in range(len(terms)):
            for t in range(times):
                curves[terms[n, 1], t] += coefficients[g, terms[n, 0]] * by_time[terms[n, 2], t]
        for k in range(len(by_age)):
            for a in range(ages):
                for t in range(times):
                    field[g, a, t] += by_age[k, a] * curves[k, t]


@in_place
def _surface_adjoint(
    coefficients: np.ndarray,
    terms: np.ndarray,
    by_age: np.ndarray,
    by_time: np.ndarray,
    field: np.ndarray,
    curves: np.ndarray,
    gradient: np.ndarray,
    by_coefficients: np.ndarray,
) -> None:
    times = by_time.shape[1]
    for g in range(len(coefficients)):
        curves.fill(0)
        for k in range(len(by_age)):
            for a in range(by_age.shape[1]):
                for t in range(times):
                    curves[k, t] += by_age[k, a] * gradient[g, a, t]
        for n in range(len(terms)):
            for t in range(times):
                by_coefficients[g, terms[n, 0]] += curves[terms[n, 1], t] * by_time[terms[n, 2], t]


@inner
def _mean_growth(rate: float) -> tuple[float, float]:
    """(exp(rate) - 1) / rate and its derivative; by series where that is as exact and much faster."""
    if abs(rate) > 0.25:
        mean = np.expm1(rate) / rate
        return mean, (1 + (rate - 1) * mean) / rate
    r = rate
    mean = 1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r / 40320))))))
    return mean, 1 / 2 + r * (1 / 3 + r * (1 / 8 + r * (1 / 30 + r * (1 / 144 + r * (1 / 840 + r / 5760)))))


@inner
def year_later(odds: float, infection: float, removal: float) -> float:
    """Exact for rates that hold through the year."""
    rate = infection - removal
    return odds + (infection + rate * odds) * _mean_growth(rate)[0]


@inner
def year_later_adjoint(pull: float, odds: float, infection: float, removal: float) -> tuple[float, float, float]:
    """The pull on the earlier odds, and on each end's incidence and removal, of which the rates are the means."""
    rate = infection - removal
    mean, slope = _mean_growth(rate)
    by_rate = pull * (odds * mean + (infection + rate * odds) * slope) / 2
    return pull * (1 + rate * mean), by_rate + pull * mean / 2, -by_rate


@inner
def boundary_odds(odds: np.ndarray, starting: np.ndarray, entering: np.ndarray, first: np.ndarray) -> None:
    """Fills in the odds that are given.

    A group has the log odds `starting` by age until its time `first`. After that, the log odds at the youngest
    age move as `entering` does.
    """
    groups, ages, times = odds.shape
    for g in range(groups):
        for a in range(ages):
            given = np.exp(starting[g, a, 0])
            for t in range(first[g] + 1):
                odds[g, a, t] = given
        for t in range(first[g] + 1, times):
            odds[g, 0, t] = odds[g, 0, 0] * np.exp(entering[g, 0, t] - entering[g, 0, first[g]])


@inner
def boundary_odds_adjoint(
    carried: np.ndarray, odds: np.ndarray, first: np.ndarray, by_starting: np.ndarray, by_entering: np.ndarray
) -> None:
    groups, ages, times = odds.shape
    for g in range(groups):
        for t in range(times):
            if t > first[g]:
                pull = carried[g, 0, t] * odds[g, 0, t]
                by_starting[g, 0, 0] += pull
                by_entering[g, 0, t] += pull
                by_entering[g, 0, first[g]] -= pull
            else:
                for a in range(ages):
                    by_starting[g, a, 0] += carried[g, a, t] * odds[g, a, t]


@in_place
def _odds(
    incidence: np.ndarray,
    removal: np.ndarray,
    starting: np.ndarray,
    entering: np.ndarray,
    first: np.ndarray,
    odds: np.ndarray,
) -> None:
    """Prevalence odds, which obey d(odds) = incidence + (incidence - removal) x odds along each cohort."""
    groups, ages, times = incidence.shape
    boundary_odds(odds, starting, entering, first)
    for g in range(groups):
        for a in range(1, ages):
            for t in range(first[g] + 1, times):
                infection = (incidence[g, a - 1, t - 1] + incidence[g, a, t]) / 2
                leaving = (removal[g, a - 1, t - 1] + removal[g, a, t]) / 2
                odds[g, a, t] = year_later(odds[g, a - 1, t - 1], infection, leaving)


@in_place
def _odds_adjoint(
    incidence: np.ndarray,
    removal: np.ndarray,
    starting: np.ndarray,
    entering: np.ndarray,
    first: np.ndarray,
    odds: np.ndarray,
    carried: np.ndarray,
    by_incidence: np.ndarray,
    by_removal: np.ndarray,
    by_starting: np.ndarray,
    by_entering: np.ndarray,
) -> None:
    groups, ages, times = incidence.shape
    for g in range(groups):
        for a in range(ages - 1, 0, -1):
            for t in range(first[g] + 1, times):
                infection = (incidence[g, a - 1, t - 1] + incidence[g, a, t]) / 2
                leaving = (removal[g, a - 1, t - 1] + removal[g, a, t]) / 2
                pulls = year_later_adjoint(carried[g, a, t], odds[g, a - 1, t - 1], infection, leaving)
                carried[g, a - 1, t - 1] += pulls[0]
                for end in range(2):
                    by_incidence[g, a - end, t - end] += pulls[1]
                    by_removal[g, a - end, t - end] += pulls[2]
    boundary_odds_adjoint(carried, odds, first, by_starting, by_entering)


@in_place
def _steady(incidence: np.ndarray, removal: np.ndarray, entry: np.ndarray, first: np.ndarray, odds: np.ndarray) -> None:
    """The odds at each age, from `entry` at the youngest, had the rates of the time `first` always held."""
    groups, ages, _ = incidence.shape
    for g in range(groups):
        t, odds[g, 0, 0] = first[g], entry[g, 0, 0]
        for a in range(1, ages):
            infection = (incidence[g, a - 1, t] + incidence[g, a, t]) / 2
            leaving = (removal[g, a - 1, t] + removal[g, a, t]) / 2
            odds[g, a, 0] = year_later(odds[g, a - 1, 0], infection, leaving)


@in_place
def _steady_adjoint(
    incidence: np.ndarray,
    removal: np.ndarray,
    entry: np.ndarray,
    first: np.ndarray,
    odds: np.ndarray,
    gradient: np.ndarray,
    by_incidence: np.ndarray,
    by_removal: np.ndarray,
    by_entry: np.ndarray,
) -> None:
    groups, ages, _ = incidence.shape
    for g in range(groups):
        t, pull = first[g], gradient[g, ages - 1, 0]
        for a in range(ages - 1, 0, -1):
            infection = (incidence[g, a - 1, t] + incidence[g, a, t]) / 2
            leaving = (removal[g, a - 1, t] + removal[g, a, t]) / 2
            pulls = year_later_adjoint(pull, odds[g, a - 1, 0], infection, leaving)
            for end in range(2):
                by_incidence[g, a - end, t] += pulls[1]
                by_removal[g, a - end, t] += pulls[2]
            pull = gradient[g, a - 1, 0] + pulls[0]
        by_entry[g, 0, 0] += pull


def _allocate_steady(incidence: np.ndarray, removal: np.ndarray, entry: np.ndarray, first: np.ndarray) -> Any:
    return (np.empty((incidence.shape[0], incidence.shape[1], 1)),)


def _allocate_surface(coefficients: np.ndarray, terms: np.ndarray, by_age: np.ndarray, by_time: np.ndarray) -> Any:
    times = by_time.shape[1]
    return np.empty((len(coefficients), by_age.shape[1], times)), np.empty((len(by_age), times))


def _allocate_odds(
    incidence: np.ndarray, removal: np.ndarray, starting: np.ndarray, entering: np.ndarray, first: np.ndarray
) -> Any:
    return (np.empty(incidence.shape),)


steady_odds = InPlaceKernel(_steady, _steady_adjoint, _allocate_steady, differentiable=3)
surface = InPlaceKernel(_surface, _surface_adjoint, _allocate_surface, differentiable=1, ndim=3)
prevalence_odds = InPlaceKernel(_odds, _odds_adjoint, _allocate_odds, differentiable=4)
