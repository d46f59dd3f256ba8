"""Prevalence and the stages of infection along each birth cohort, together: `epi/stages.py` with its gradient.

The two depend on each other. Deaths lower prevalence, and new infections, relative to prevalence, set how many people
are in the early stages. Fields are (group, year, age), as in `lexis_kernels.py`.

A group is worked out in one flat array, with a block for each year and in it a row of ages for each quantity. The rows
lie a fixed distance apart, so the compiler can see that they do not overlap and takes several ages at once.
"""

import math
from typing import Any

import numpy as np

from hivmodels._jit import in_any_order, inlined
from hivmodels.components.kernel import InPlaceKernel
from hivmodels.epi.stages import ADVANCED_MORTALITY, CHURN, FIRST_YEAR_MORTALITY, INTERRUPTION, RETENTION

# The planes of the result.
PREVALENCE, MORTALITY = 0, 1
# The rows of the inputs `by_age` and `by_year`: the odds that are given, a factor of mortality, and a rate.
_GIVEN, _ERROR, _RATE = 0, 1, 2
MOST_AGES = 136

# Where each row starts. The first five are the states' shares of the people with HIV.
_ONE, _TWO, _THREE, _ADVANCED, _STARTED, _ODDS, _DEATHS, _INCIDENCE, _REMOVAL, _FACTOR, _COVERAGE, _MOVING, _ROWS = (
    MOST_AGES * row for row in range(13)
)
# Each quantity's gradient follows in a second set of rows. `_MOVING` needs none, so its row stores the priority's.
_GRADIENT, _YEAR = _ROWS, 2 * _ROWS
# The same cohort, a year older in the next block.
_NEXT = _YEAR + 1

_SURVIVING = math.exp(-ADVANCED_MORTALITY)
# Of those who reach advanced disease during a year, the share alive at its end.
_ARRIVING = (1 - _SURVIVING) / ADVANCED_MORTALITY
_NOBODY = 1e-100
# The states of so many groups are kept for the adjoint. More would leave the cache, so they are worked out again.
_GROUPS_KEPT = 2


@inlined
def _kept_in(group: int, groups: int) -> int:
    """The groups that are not kept share one work array, which therefore stays in the cache."""
    return max(group - groups + _GROUPS_KEPT, 0)


@inlined
def _mean_growth(r: float) -> tuple[float, float]:
    """(exp(r) - 1) / r and its derivative, by series: within 0.0004% for a net rate under a half."""
    mean = 1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))))
    return mean, 1 / 2 + r * (1 / 3 + r * (1 / 8 + r * (1 / 30 + r * (1 / 144))))


@inlined
def _year_of_stages(w: np.ndarray, a: int, new: float, priority: float) -> Any:
    """`new` is the share of the people with HIV who are infected during the year."""
    old, moving, on_art = 1 - new, w[_NEXT + _MOVING + a], w[_COVERAGE + a]
    exposed = old * w[_ONE + a] + new / 2
    one = exposed * (1 - moving) + new / 2
    two = old * w[_TWO + a] * (1 - moving) + exposed * moving
    three = old * (w[_THREE + a] * (1 - moving) + w[_TWO + a] * moving + INTERRUPTION * on_art)
    advanced = old * (w[_ADVANCED + a] * _SURVIVING + w[_THREE + a] * moving * _ARRIVING) + _NOBODY
    retained = old * (on_art * RETENTION - FIRST_YEAR_MORTALITY * w[_STARTED + a])
    everyone = one + two + three + advanced + retained
    net = w[_NEXT + _COVERAGE + a] * everyone - retained
    size = math.sqrt(net * net + (CHURN * retained) ** 2 + _NOBODY)
    starts = (net + size) / 2
    three += starts - net
    early = one + two + three
    linear = early + priority * advanced + (priority - 1) * starts
    product = priority * starts * advanced
    root = math.sqrt(linear * linear - 4 * (priority - 1) * product)
    late = 2 * product / (linear + root + _NOBODY)
    return (one, two, three, advanced), early, everyone, starts, late, (root, size, retained)


@inlined
def _late_deaths(w: np.ndarray, a: int) -> float:
    return ADVANCED_MORTALITY * w[_ADVANCED + a] + FIRST_YEAR_MORTALITY * w[_STARTED + a]


@inlined
def _net_rate(w: np.ndarray, a: int, infection: float) -> float:
    return infection - (w[_REMOVAL + a] + w[_DEATHS + a] + w[_NEXT + _REMOVAL + a] + w[_NEXT + _DEATHS + a]) / 2


@inlined
def _step(w: np.ndarray, ages: int, priority: float) -> None:
    """From the block at the start of `w` to the next."""
    for a in range(ages - 1):
        odds, infection = w[_ODDS + a], (w[_INCIDENCE + a] + w[_NEXT + _INCIDENCE + a]) / 2
        new = infection / (odds + infection + _NOBODY)
        (one, two, three, advanced), early, everyone, starts, late, _ = _year_of_stages(w, a, new, priority)
        each = 1 / everyone
        kept = (1 - (starts - late) / early) * each
        w[_NEXT + _ONE + a], w[_NEXT + _TWO + a], w[_NEXT + _THREE + a] = one * kept, two * kept, three * kept
        w[_NEXT + _ADVANCED + a], w[_NEXT + _STARTED + a] = (advanced - late) * each, late * each
        w[_NEXT + _DEATHS + a] = w[_NEXT + _FACTOR + a] * _late_deaths(w, _NEXT + a)
        rate = _net_rate(w, a, infection)
        w[_NEXT + _ODDS + a] = odds + (infection + rate * odds) * _mean_growth(rate)[0]


@inlined
def _step_adjoint(w: np.ndarray, ages: int, priority: float) -> None:
    """Each line of `_step`, last first. A name that starts with `on_` is the gradient in that quantity."""
    ahead = _NEXT + _GRADIENT
    for a in range(ages - 1):
        odds, infection = w[_ODDS + a], (w[_INCIDENCE + a] + w[_NEXT + _INCIDENCE + a]) / 2
        rate, on_odds, per_person = _net_rate(w, a, infection), w[ahead + _ODDS + a], 1 / (odds + infection + _NOBODY)
        mean, slope = _mean_growth(rate)
        on_rate, new = on_odds * (odds * mean + (infection + rate * odds) * slope), infection * per_person
        on_removal = w[ahead + _REMOVAL + a] - on_rate / 2
        w[ahead + _REMOVAL + a], w[_GRADIENT + _REMOVAL + a] = on_removal, -on_rate / 2
        on_deaths = w[ahead + _DEATHS + a] + on_removal
        w[ahead + _FACTOR + a] = on_deaths * _late_deaths(w, _NEXT + a)
        on_one, on_two, on_three = w[ahead + _ONE + a], w[ahead + _TWO + a], w[ahead + _THREE + a]
        on_sick = w[ahead + _ADVANCED + a] + on_deaths * w[_NEXT + _FACTOR + a] * ADVANCED_MORTALITY
        on_started = w[ahead + _STARTED + a] + on_deaths * w[_NEXT + _FACTOR + a] * FIRST_YEAR_MORTALITY

        (one, two, three, advanced), early, everyone, starts, late, steps = _year_of_stages(w, a, new, priority)
        root, size, retained = steps
        each, each_early = 1 / everyone, 1 / early
        share, on_kept = (starts - late) * each_early, (on_one * one + on_two * two + on_three * three) * each
        on_others = -on_kept * each_early
        on_root = ((on_started - on_sick) * each - on_others) / root
        w[_GRADIENT + _MOVING + a] = on_root * (late - starts) * (late - advanced)
        on_early, kept = -on_others * share - on_root * late, (1 - share) * each
        on_stopped = on_three * kept + on_early
        on_size = (on_others + on_root * (priority * advanced - (priority - 1) * late) + on_stopped) / size
        on_net = on_size * starts - on_stopped
        w[ahead + _COVERAGE + a] += on_net * everyone
        on_everyone = on_net * w[_NEXT + _COVERAGE + a] - each * (
            on_kept * (1 - share) + (on_sick * (advanced - late) + on_started * late) * each
        )
        on_advanced = on_everyone + on_sick * each + on_root * priority * (starts - late)
        on_retained = on_everyone - on_net + on_size * CHURN**2 * retained / 2
        on_one, on_two = on_one * kept + on_early + on_everyone, on_two * kept + on_early + on_everyone
        on_three = on_stopped + on_everyone

        old, moving = 1 - new, w[_NEXT + _MOVING + a]
        on_first = on_one * (1 - moving) + on_two * moving
        on_second = on_two * (1 - moving) + on_three * moving
        on_third = on_three * (1 - moving) + on_advanced * moving * _ARRIVING
        on_last, on_late = on_advanced * _SURVIVING, -on_retained * FIRST_YEAR_MORTALITY
        on_treated = on_three * INTERRUPTION + on_retained * RETENTION
        w[_GRADIENT + _ONE + a], w[_GRADIENT + _TWO + a] = old * on_first, old * on_second
        w[_GRADIENT + _THREE + a], w[_GRADIENT + _ADVANCED + a] = old * on_third, old * on_last
        w[_GRADIENT + _STARTED + a], w[_GRADIENT + _COVERAGE + a] = old * on_late, old * on_treated
        on_old = on_first * w[_ONE + a] + on_second * w[_TWO + a] + on_third * w[_THREE + a]
        on_old += on_last * w[_ADVANCED + a] + on_late * w[_STARTED + a] + on_treated * w[_COVERAGE + a]
        on_new = ((on_first + on_one) / 2 - on_old) * per_person
        w[_GRADIENT + _ODDS + a] += on_odds * (1 + rate * mean) - on_new * new
        on_infection = (on_rate + on_odds * mean + on_new * old) / 2
        w[_GRADIENT + _INCIDENCE + a] = on_infection
        w[ahead + _INCIDENCE + a] += on_infection


@inlined
def _follow(
    w: np.ndarray, fields: Any, curves: Any, priority: float, progression: np.ndarray, mixes: Any, first: int
) -> None:
    """One group, through all its years."""
    (incidence, coverage), (by_age, by_year) = fields, curves
    years, ages = incidence.shape
    for t in range(years):
        year, error, on_art = w[t * _YEAR :], by_year[_ERROR, t], by_year[_RATE, t]
        for a in range(ages):
            year[_INCIDENCE + a], year[_COVERAGE + a], year[_MOVING + a] = (
                incidence[t, a],
                coverage[t, a],
                progression[a],
            )
        for a in range(ages):
            factor = year[_FACTOR + a] = by_age[_ERROR, a] * error
            year[_REMOVAL + a] = factor * year[_COVERAGE + a] * on_art + by_age[_RATE, a]
        for a in range(ages if t <= first else 1):
            for k in range(5):
                share = mixes[1][t, k] if a == 0 else mixes[0][a, k]
                year[k * MOST_AGES + a] = share * (coverage[t, a] if k == 4 else 1 - coverage[t, a])
            year[_ODDS + a] = by_age[_GIVEN, a] if t <= first else by_year[_GIVEN, t]
            year[_DEATHS + a] = year[_FACTOR + a] * _late_deaths(year, a)
        if t > first:
            _step(w[(t - 1) * _YEAR :], ages, priority)


@in_any_order
def _staged(
    incidence: np.ndarray,
    coverage: np.ndarray,
    by_age: np.ndarray,
    by_year: np.ndarray,
    priority: np.ndarray,
    progression: np.ndarray,
    starting_mix: np.ndarray,
    entering_mix: np.ndarray,
    first: np.ndarray,
    found: np.ndarray,
    work: np.ndarray,
) -> None:
    """Prevalence and excess mortality.

    `by_age` holds the odds of HIV up to a group's `first` year, a factor of mortality, and the net rate of leaving by
    migration. `by_year` holds the odds at the youngest age after that year, another factor of mortality, and the
    mortality on ART. The case mixes are given in the same places as the odds.
    """
    groups, years, ages = incidence.shape
    if ages > MOST_AGES:
        raise ValueError("The grid has more ages than a row holds.")
    for g in range(groups):
        w, mixes = work[_kept_in(g, groups)], (starting_mix[g], entering_mix[g])
        _follow(w, (incidence[g], coverage[g]), (by_age[g], by_year[g]), priority[g, 0], progression, mixes, first[g])
        for t in range(years):
            year, on_art = w[t * _YEAR :], by_year[g, _RATE, t]
            for a in range(ages):
                found[PREVALENCE, g, t, a] = year[_ODDS + a] / (1 + year[_ODDS + a])
            for a in range(ages):
                found[MORTALITY, g, t, a] = year[_DEATHS + a] + year[_FACTOR + a] * year[_COVERAGE + a] * on_art


@inlined
def _start_gradients(
    w: np.ndarray, prevalence: np.ndarray, on_prevalence: np.ndarray, on_mortality: np.ndarray, first: int
) -> None:
    years, ages = prevalence.shape
    for t in range(years):
        year = w[t * _YEAR + _GRADIENT :]
        # Zero the gradients that `_step_adjoint` will not overwrite.
        for row in range(0, _ROWS, MOST_AGES):
            if first <= t < years - 1:
                year[row + ages - 1] = 0
            else:
                year[row : row + ages].fill(0)
        for a in range(ages):
            year[_ODDS + a], year[_DEATHS + a] = on_prevalence[t, a] * (1 - prevalence[t, a]) ** 2, on_mortality[t, a]


@inlined
def _given_adjoint(year: np.ndarray, a: int, mix: np.ndarray) -> None:
    """At a node whose odds and case mix are given."""
    on_deaths = year[_GRADIENT + _DEATHS + a] + year[_GRADIENT + _REMOVAL + a]
    year[_GRADIENT + _FACTOR + a] = on_deaths * _late_deaths(year, a)
    year[_GRADIENT + _ADVANCED + a] += on_deaths * year[_FACTOR + a] * ADVANCED_MORTALITY
    year[_GRADIENT + _STARTED + a] += on_deaths * year[_FACTOR + a] * FIRST_YEAR_MORTALITY
    for k in range(5):
        year[_GRADIENT + _COVERAGE + a] += year[_GRADIENT + k * MOST_AGES + a] * (mix[k] if k == 4 else -mix[k])


@inlined
def _mortality_adjoint(
    year: np.ndarray, on_mortality: np.ndarray, by_age: np.ndarray, on_art: float
) -> tuple[float, float]:
    """Completes a year's gradients in coverage and the factor. Returns those in the year's factor and in `on_art`."""
    on_error, on_rate = 0.0, 0.0
    for a in range(len(on_mortality)):
        on_treated = year[_GRADIENT + _REMOVAL + a] + on_mortality[a]
        on_factor = year[_GRADIENT + _FACTOR + a] + on_treated * year[_COVERAGE + a] * on_art
        year[_GRADIENT + _FACTOR + a] = on_factor
        year[_GRADIENT + _COVERAGE + a] += on_treated * year[_FACTOR + a] * on_art
        on_error += on_factor * by_age[_ERROR, a]
        on_rate += on_treated * year[_FACTOR + a] * year[_COVERAGE + a]
    return on_error, on_rate


@inlined
def _add_gradient(target: np.ndarray, factor: float, year: np.ndarray, row: int) -> None:
    for a in range(len(target)):
        target[a] += factor * year[_GRADIENT + row + a]


@in_any_order
def _staged_adjoint(
    incidence: np.ndarray,
    coverage: np.ndarray,
    by_age: np.ndarray,
    by_year: np.ndarray,
    priority: np.ndarray,
    progression: np.ndarray,
    starting_mix: np.ndarray,
    entering_mix: np.ndarray,
    first: np.ndarray,
    found: np.ndarray,
    work: np.ndarray,
    gradient: np.ndarray,
    on_incidence: np.ndarray,
    on_coverage: np.ndarray,
    on_age: np.ndarray,
    on_year: np.ndarray,
    on_priority: np.ndarray,
) -> None:
    groups, years, ages = incidence.shape
    for g in range(groups - 1, -1, -1):
        w, mixes = work[_kept_in(g, groups)], (starting_mix[g], entering_mix[g])
        if g < groups - _GROUPS_KEPT:
            _follow(
                w, (incidence[g], coverage[g]), (by_age[g], by_year[g]), priority[g, 0], progression, mixes, first[g]
            )
        _start_gradients(w, found[PREVALENCE, g], gradient[PREVALENCE, g], gradient[MORTALITY, g], first[g])
        for t in range(years - 1, -1, -1):
            year, error = w[t * _YEAR :], by_year[g, _ERROR, t]
            if t > first[g]:
                before = w[(t - 1) * _YEAR :]
                _step_adjoint(before, ages, priority[g, 0])
                on_priority[g, 0] += before[_GRADIENT + _MOVING : _GRADIENT + _MOVING + ages - 1].sum()
                on_year[g, _GIVEN, t] += year[_GRADIENT + _ODDS]
            else:
                _add_gradient(on_age[g, _GIVEN], 1.0, year, _ODDS)
            for a in range(ages if t <= first[g] else 1):
                _given_adjoint(year, a, entering_mix[g, t] if a == 0 else starting_mix[g, a])
            on_error, on_rate = _mortality_adjoint(year, gradient[MORTALITY, g, t], by_age[g], by_year[g, _RATE, t])
            on_year[g, _ERROR, t] += on_error
            on_year[g, _RATE, t] += on_rate
            _add_gradient(on_age[g, _ERROR], error, year, _FACTOR)
            _add_gradient(on_age[g, _RATE], 1.0, year, _REMOVAL)
            _add_gradient(on_incidence[g, t], 1.0, year, _INCIDENCE)
            _add_gradient(on_coverage[g, t], 1.0, year, _COVERAGE)


def _allocate(incidence: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    groups, years, ages = incidence.shape
    return np.empty((2, groups, years, ages)), np.empty((_GROUPS_KEPT, years * _YEAR))


through_stages = InPlaceKernel(_staged, _staged_adjoint, _allocate, differentiable=5, ndim=4)
