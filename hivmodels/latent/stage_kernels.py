"""Prevalence and the stages of infection along each birth cohort, together: `epi/stages.py` with its gradient.

The two depend on each other. Deaths lower prevalence, and new infections, relative to prevalence, set how many people
are in the early stages. Fields are (group, age, time), as in `lexis_kernels.py`.

A group is worked out in one flat array, with a block for each year and in it a row of ages for each quantity. The rows
lie a fixed distance apart, so the compiler can see that they do not overlap and takes several ages at once.
"""

import math
from typing import Any

import numpy as np

from hivmodels._jit import in_place, inlined, inner
from hivmodels.components.kernel import InPlaceKernel
from hivmodels.epi.stages import ADVANCED_MORTALITY, CHURN, FIRST_YEAR_MORTALITY, INTERRUPTION, RETENTION
from hivmodels.latent.lexis_kernels import boundary_odds, boundary_odds_adjoint

# The planes of the result.
ODDS, LATE_DEATHS = 0, 1
MOST_AGES = 136

# Where each row starts. The first five are the states' shares of the people with HIV.
_ONE, _TWO, _THREE, _ADVANCED, _STARTED, _ODDS, _DEATHS, _INCIDENCE, _REMOVAL, _FACTOR, _COVERAGE, _MOVING, _ROWS = (
    MOST_AGES * row for row in range(13)
)
# The pull on each quantity follows in a second set of rows. That of `_MOVING` holds the pull on the priority.
_PULL, _YEAR = _ROWS, 2 * _ROWS
# The same cohort, a year older in the next block.
_NEXT = _YEAR + 1

_SURVIVING = math.exp(-ADVANCED_MORTALITY)
# Of those who reach advanced disease during a year, the share alive at its end.
_ARRIVING = (1 - _SURVIVING) / ADVANCED_MORTALITY
_NOBODY = 1e-100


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


@inner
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


@inner
def _step_adjoint(w: np.ndarray, ages: int, priority: float) -> None:
    """Each line of `_step`, last first. A name that starts with `on_` is the pull on that quantity."""
    ahead = _NEXT + _PULL
    for a in range(ages - 1):
        odds, infection = w[_ODDS + a], (w[_INCIDENCE + a] + w[_NEXT + _INCIDENCE + a]) / 2
        rate, on_odds, per_person = _net_rate(w, a, infection), w[ahead + _ODDS + a], 1 / (odds + infection + _NOBODY)
        mean, slope = _mean_growth(rate)
        on_rate, new = on_odds * (odds * mean + (infection + rate * odds) * slope), infection * per_person
        on_removal = w[ahead + _REMOVAL + a] - on_rate / 2
        w[ahead + _REMOVAL + a], w[_PULL + _REMOVAL + a] = on_removal, -on_rate / 2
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
        w[_PULL + _MOVING + a] = on_root * (late - starts) * (late - advanced)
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
        w[_PULL + _ONE + a], w[_PULL + _TWO + a] = old * on_first, old * on_second
        w[_PULL + _THREE + a], w[_PULL + _ADVANCED + a] = old * on_third, old * on_last
        w[_PULL + _STARTED + a], w[_PULL + _COVERAGE + a] = old * on_late, old * on_treated
        on_old = on_first * w[_ONE + a] + on_second * w[_TWO + a] + on_third * w[_THREE + a]
        on_old += on_last * w[_ADVANCED + a] + on_late * w[_STARTED + a] + on_treated * w[_COVERAGE + a]
        on_new = ((on_first + on_one) / 2 - on_old) * per_person
        w[_PULL + _ODDS + a] += on_odds * (1 + rate * mean) - on_new * new
        on_infection = (on_rate + on_odds * mean + on_new * old) / 2
        w[_PULL + _INCIDENCE + a] = on_infection
        w[ahead + _INCIDENCE + a] += on_infection


@inner
def _load(w: np.ndarray, row: int, field: np.ndarray) -> None:
    for t in range(field.shape[1]):
        into = w[t * _YEAR + row :]
        for a in range(field.shape[0]):
            into[a] = field[a, t]


@inner
def _store(w: np.ndarray, row: int, field: np.ndarray) -> None:
    for t in range(field.shape[1]):
        source = w[t * _YEAR + row :]
        for a in range(field.shape[0]):
            field[a, t] = source[a]


@inner
def _add(w: np.ndarray, row: int, field: np.ndarray) -> None:
    for t in range(field.shape[1]):
        source = w[t * _YEAR + row :]
        for a in range(field.shape[0]):
            field[a, t] += source[a]


@inner
def _follow(w: np.ndarray, fields: Any, priority: float, progression: np.ndarray, mixes: Any, first: int) -> None:
    """One group. `fields` are those of the rows from `_INCIDENCE` on, then the odds where they are given."""
    for i in range(4):
        _load(w, _INCIDENCE + i * MOST_AGES, fields[i])
    ages, times = fields[0].shape
    for t in range(times):
        year = w[t * _YEAR :]
        for a in range(ages):
            year[_MOVING + a] = progression[a]
        for a in range(ages if t <= first else 1):
            for k in range(5):
                share, coverage = mixes[1][t, k] if a == 0 else mixes[0][a, k], year[_COVERAGE + a]
                year[k * MOST_AGES + a] = share * (coverage if k == 4 else 1 - coverage)
            year[_ODDS + a], year[_DEATHS + a] = fields[4][a, t], year[_FACTOR + a] * _late_deaths(year, a)
        if t > first:
            _step(w[(t - 1) * _YEAR :], ages, priority)


@in_place
def _staged(
    incidence: np.ndarray,
    removal: np.ndarray,
    starting: np.ndarray,
    entering: np.ndarray,
    factor: np.ndarray,
    coverage: np.ndarray,
    priority: np.ndarray,
    progression: np.ndarray,
    starting_mix: np.ndarray,
    entering_mix: np.ndarray,
    first: np.ndarray,
    found: np.ndarray,
    w: np.ndarray,
) -> None:
    """Deaths in advanced disease and the first year of ART, times `factor`, are added to the other `removal`.

    The case mix is given by age up to a group's `first` time, and by time at the youngest age.
    """
    groups, ages, _ = incidence.shape
    if ages > MOST_AGES:
        raise ValueError("The grid has more ages than a row holds.")
    odds = found[ODDS]
    boundary_odds(odds, starting, entering, first)
    for g in range(groups):
        fields = incidence[g], removal[g], factor[g], coverage[g], odds[g]
        _follow(w, fields, priority[g], progression, (starting_mix[g], entering_mix[g]), first[g])
        _store(w, _ODDS, odds[g])
        _store(w, _DEATHS, found[LATE_DEATHS, g])


@in_place
def _staged_adjoint(
    incidence: np.ndarray,
    removal: np.ndarray,
    starting: np.ndarray,
    entering: np.ndarray,
    factor: np.ndarray,
    coverage: np.ndarray,
    priority: np.ndarray,
    progression: np.ndarray,
    starting_mix: np.ndarray,
    entering_mix: np.ndarray,
    first: np.ndarray,
    found: np.ndarray,
    w: np.ndarray,
    gradient: np.ndarray,
    on_incidence: np.ndarray,
    on_removal: np.ndarray,
    on_starting: np.ndarray,
    on_entering: np.ndarray,
    on_factor: np.ndarray,
    on_coverage: np.ndarray,
    on_priority: np.ndarray,
) -> None:
    groups, ages, times = incidence.shape
    odds, on_fields = found[ODDS], (on_incidence, on_removal, on_factor, on_coverage)
    for g in range(groups - 1, -1, -1):
        # The forward pass left the last group's states in `w`.
        if g < groups - 1:
            fields = incidence[g], removal[g], factor[g], coverage[g], odds[g]
            _follow(w, fields, priority[g], progression, (starting_mix[g], entering_mix[g]), first[g])
        for t in range(times):
            # A step writes the pulls on all but the oldest age of the year that it leaves.
            youngest = ages - 1 if first[g] <= t < times - 1 else 0
            for row in range(t * _YEAR + _PULL, (t + 1) * _YEAR, MOST_AGES):
                for a in range(youngest, ages):
                    w[row + a] = 0
        _load(w, _PULL + _ODDS, gradient[ODDS, g])
        _load(w, _PULL + _DEATHS, gradient[LATE_DEATHS, g])
        for t in range(times - 1, -1, -1):
            year = w[t * _YEAR :]
            if t > first[g]:
                before = w[(t - 1) * _YEAR :]
                _step_adjoint(before, ages, priority[g])
                for a in range(ages - 1):
                    on_priority[g] += before[_PULL + _MOVING + a]
            for a in range(ages if t <= first[g] else 1):
                on_deaths = year[_PULL + _DEATHS + a] + year[_PULL + _REMOVAL + a]
                year[_PULL + _FACTOR + a] = on_deaths * _late_deaths(year, a)
                year[_PULL + _ADVANCED + a] += on_deaths * year[_FACTOR + a] * ADVANCED_MORTALITY
                year[_PULL + _STARTED + a] += on_deaths * year[_FACTOR + a] * FIRST_YEAR_MORTALITY
                for k in range(5):
                    share = entering_mix[g, t, k] if a == 0 else starting_mix[g, a, k]
                    year[_PULL + _COVERAGE + a] += year[_PULL + k * MOST_AGES + a] * (share if k == 4 else -share)
        for i in range(4):
            _add(w, _PULL + _INCIDENCE + i * MOST_AGES, on_fields[i][g])
        _store(w, _PULL + _ODDS, gradient[ODDS, g])
    boundary_odds_adjoint(gradient[ODDS], odds, first, on_starting, on_entering)


def _allocate(incidence: np.ndarray, *others: np.ndarray) -> Any:
    groups, ages, times = incidence.shape
    return np.empty((2, groups, ages, times)), np.empty(times * _YEAR)


staged_odds = InPlaceKernel(_staged, _staged_adjoint, _allocate, differentiable=7, ndim=4)
