"""Kernels on a grid with yearly nodes. Fields are (group, year, age), so that ages lie side by side in memory."""

import numpy as np

from hivmodels._jit import in_any_order, inlined
from hivmodels.components.kernel import InPlaceKernel

# Up to this net rate the series is as exact as the exponential.
_SERIES_UP_TO = 0.25


@in_any_order
def _curve(coefficients: np.ndarray, positions: np.ndarray, basis: np.ndarray, curves: np.ndarray) -> None:
    """Each row of `basis` is multiplied by the coefficient at its entry of `positions`."""
    curves.fill(0)
    for g in range(len(coefficients)):
        for k in range(len(positions)):
            coefficient = coefficients[g, positions[k]]
            for i in range(basis.shape[1]):
                curves[g, i] += coefficient * basis[k, i]


@in_any_order
def _curve_adjoint(
    coefficients: np.ndarray,
    positions: np.ndarray,
    basis: np.ndarray,
    curves: np.ndarray,
    gradient: np.ndarray,
    by_coefficients: np.ndarray,
) -> None:
    for g in range(len(coefficients)):
        for k in range(len(positions)):
            by_coefficients[g, positions[k]] += dot(basis[k], gradient[g])


@inlined
def dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@inlined
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@in_any_order
def _surface(by_age: np.ndarray, by_year: np.ndarray, age_basis: np.ndarray, field: np.ndarray) -> None:
    """A curve in age, plus rows of `age_basis` whose coefficients `by_year`, as (group, row, year), change in time."""
    groups, rows, years = by_year.shape
    for g in range(groups):
        for t in range(years):
            for a in range(by_age.shape[1]):
                field[g, t, a] = by_age[g, a]
            for k in range(rows):
                add_multiple(field[g, t], by_year[g, k, t], age_basis[k])


@in_any_order
def _surface_adjoint(
    by_age: np.ndarray,
    by_year: np.ndarray,
    age_basis: np.ndarray,
    field: np.ndarray,
    gradient: np.ndarray,
    on_age: np.ndarray,
    on_year: np.ndarray,
) -> None:
    groups, rows, years = by_year.shape
    for g in range(groups):
        for t in range(years):
            add_multiple(on_age[g], 1.0, gradient[g, t])
            for k in range(rows):
                on_year[g, k, t] += dot(age_basis[k], gradient[g, t])


@inlined
def _growth_by_series(r: float) -> tuple[float, float]:
    mean = 1 + r * (
        1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320))))))
    )
    return mean, 1 / 2 + r * (1 / 3 + r * (1 / 8 + r * (1 / 30 + r * (1 / 144 + r * (1 / 840 + r * (1 / 5760))))))


@inlined
def _mean_growth(rate: float) -> tuple[float, float]:
    """(exp(rate) - 1) / rate and its derivative."""
    if abs(rate) <= _SERIES_UP_TO:
        return _growth_by_series(rate)
    mean = np.expm1(rate) / rate
    return mean, (1 + (rate - 1) * mean) / rate


@inlined
def _year_of_rates(incidence: np.ndarray, removal: np.ndarray, t: int, work: np.ndarray) -> None:
    """For each cohort between the years t - 1 and t: its incidence, its net rate, and `_mean_growth` of that."""
    infection, rate, mean, slope = work[0], work[1], work[2], work[3]
    for a in range(len(infection)):
        infection[a] = (incidence[t - 1, a] + incidence[t, a + 1]) / 2
        rate[a] = infection[a] - (removal[t - 1, a] + removal[t, a + 1]) / 2
    # The series can take several ages at once. The few rates that are beyond it follow.
    for a in range(len(rate)):
        mean[a], slope[a] = _growth_by_series(rate[a])
    for a in range(len(rate)):
        if abs(rate[a]) > _SERIES_UP_TO:
            mean[a], slope[a] = _mean_growth(rate[a])


@in_any_order
def _odds(
    incidence: np.ndarray,
    removal: np.ndarray,
    starting: np.ndarray,
    entering: np.ndarray,
    first: np.ndarray,
    odds: np.ndarray,
    work: np.ndarray,
) -> None:
    """Prevalence odds, which obey d(odds) = incidence + (incidence - removal) x odds along each cohort.

    A group has the odds `starting` by age until its year `first`, and after it the odds `entering` at the youngest
    age. Each step is exact for rates that hold through the year.
    """
    groups, years, ages = incidence.shape
    for g in range(groups):
        for t in range(first[g] + 1):
            for a in range(ages):
                odds[g, t, a] = starting[g, a]
        for t in range(first[g] + 1, years):
            _year_of_rates(incidence[g], removal[g], t, work)
            before, after = odds[g, t - 1], odds[g, t]
            after[0] = entering[g, t]
            for a in range(ages - 1):
                after[a + 1] = before[a] + (work[0, a] + work[1, a] * before[a]) * work[2, a]


@in_any_order
def _odds_adjoint(
    incidence: np.ndarray,
    removal: np.ndarray,
    starting: np.ndarray,
    entering: np.ndarray,
    first: np.ndarray,
    odds: np.ndarray,
    work: np.ndarray,
    gradient: np.ndarray,
    on_incidence: np.ndarray,
    on_removal: np.ndarray,
    on_starting: np.ndarray,
    on_entering: np.ndarray,
) -> None:
    groups, years, ages = incidence.shape
    infection, rate, mean, slope, on_rate, on_infection = work[0], work[1], work[2], work[3], work[4], work[5]
    for g in range(groups):
        for t in range(years - 1, first[g], -1):
            _year_of_rates(incidence[g], removal[g], t, work)
            before, on_before, on_after = odds[g, t - 1], gradient[g, t - 1], gradient[g, t, 1:]
            on_entering[g, t] += gradient[g, t, 0]
            for a in range(ages - 1):
                on_rate[a] = on_after[a] * (before[a] * mean[a] + (infection[a] + rate[a] * before[a]) * slope[a])
            for a in range(ages - 1):
                on_infection[a] = on_rate[a] + on_after[a] * mean[a]
                on_before[a] += on_after[a] * (1 + rate[a] * mean[a])
            for later in range(2):
                add_multiple(on_incidence[g, t - 1 + later, later:], 0.5, on_infection)
                add_multiple(on_removal[g, t - 1 + later, later:], -0.5, on_rate)
        for t in range(first[g] + 1):
            add_multiple(on_starting[g], 1.0, gradient[g, t])


@in_any_order
def _steady(incidence: np.ndarray, removal: np.ndarray, entry: np.ndarray, odds: np.ndarray) -> None:
    """The odds as (group, age), from `entry` at the youngest age, had these rates by age always held."""
    for g in range(len(odds)):
        odds[g, 0] = entry[g, 0]
        for a in range(odds.shape[1] - 1):
            infection = (incidence[g, a] + incidence[g, a + 1]) / 2
            rate = infection - (removal[g, a] + removal[g, a + 1]) / 2
            odds[g, a + 1] = odds[g, a] + (infection + rate * odds[g, a]) * _mean_growth(rate)[0]


@in_any_order
def _steady_adjoint(
    incidence: np.ndarray,
    removal: np.ndarray,
    entry: np.ndarray,
    odds: np.ndarray,
    gradient: np.ndarray,
    on_incidence: np.ndarray,
    on_removal: np.ndarray,
    on_entry: np.ndarray,
) -> None:
    for g in range(len(odds)):
        for a in range(odds.shape[1] - 2, -1, -1):
            infection = (incidence[g, a] + incidence[g, a + 1]) / 2
            rate = infection - (removal[g, a] + removal[g, a + 1]) / 2
            mean, slope = _mean_growth(rate)
            on_rate = gradient[g, a + 1] * (odds[g, a] * mean + (infection + rate * odds[g, a]) * slope)
            for end in range(a, a + 2):
                on_incidence[g, end] += (on_rate + gradient[g, a + 1] * mean) / 2
                on_removal[g, end] -= on_rate / 2
            gradient[g, a] += gradient[g, a + 1] * (1 + rate * mean)
        on_entry[g, 0] += gradient[g, 0]


def _allocate_curve(coefficients: np.ndarray, positions: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray]:
    return (np.empty((len(coefficients), basis.shape[1])),)


def _allocate_surface(by_age: np.ndarray, by_year: np.ndarray, age_basis: np.ndarray) -> tuple[np.ndarray]:
    return (np.empty((len(by_age), by_year.shape[2], by_age.shape[1])),)


def _allocate_odds(incidence: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.empty(incidence.shape), np.empty((6, incidence.shape[2] - 1))


def _allocate_steady(incidence: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray]:
    return (np.empty(incidence.shape),)


curve = InPlaceKernel(_curve, _curve_adjoint, _allocate_curve, differentiable=1)
surface = InPlaceKernel(_surface, _surface_adjoint, _allocate_surface, differentiable=2, ndim=3)
prevalence_odds = InPlaceKernel(_odds, _odds_adjoint, _allocate_odds, differentiable=4)
steady_odds = InPlaceKernel(_steady, _steady_adjoint, _allocate_steady, differentiable=3)
