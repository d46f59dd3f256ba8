"""The projection of `epi.projection` for all sites at once, compiled, with its adjoint."""

import numpy as np

from hivmodels._jit import in_place, inner
from hivmodels.components.kernel import InPlaceKernel

_SEXES, _STATES, _AGES = 2, 5, 17
# Births are counted from the mean of the women at the two ends of a five-year step.
_HALF_STEP = 2.5


@inner
def _births(before: np.ndarray, after: np.ndarray, fertility: np.ndarray, relative: np.ndarray) -> tuple[float, float]:
    """The births in one step to all women, and to those with HIV."""
    to_uninfected, to_infected = 0.0, 0.0
    for age in range(_AGES):
        if fertility[age] > 0:
            rate = _HALF_STEP * fertility[age]
            to_uninfected += rate * relative[0, age] * (before[0, 0, age] + after[0, 0, age])
            for state in range(1, _STATES):
                to_infected += rate * relative[state, age] * (before[0, state, age] + after[0, state, age])
    return to_uninfected + to_infected, to_infected


@in_place
def _project(
    hazard: np.ndarray,
    relative: np.ndarray,
    transmission: np.ndarray,
    base: np.ndarray,
    survival: np.ndarray,
    children: np.ndarray,
    fertility: np.ndarray,
    state_survival: np.ndarray,
    people: np.ndarray,
) -> None:
    sites, steps = hazard.shape[:2]
    people.fill(0)
    for site in range(sites):
        for sex in range(_SEXES):
            for age in range(_AGES):
                people[site, 0, sex, 0, age] = base[site, sex, age]
        for step in range(steps):
            before, after = people[site, step], people[site, step + 1]
            for sex in range(_SEXES):
                for age in range(_AGES):
                    older, alive = min(age + 1, _AGES - 1), survival[site, step, sex, age]
                    force = hazard[site, step, sex, older]
                    escape = np.exp(-force) if force != 0 else 1.0
                    after[sex, 0, older] += before[sex, 0, age] * alive * escape
                    after[sex, 1, older] += before[sex, 0, age] * alive * (1 - escape) * state_survival[1, older]
                    for state in range(1, _STATES):
                        later = min(state + 1, _STATES - 1)
                        after[sex, later, older] += before[sex, state, age] * alive * state_survival[later, older]
            births, exposed = _births(before, after, fertility[site, step], relative)
            infected = exposed * transmission.item()
            for sex in range(_SEXES):
                after[sex, 0, 0] = children[site, step, sex] * (births - infected)
                after[sex, 1, 0] = children[site, step, sex] * infected * state_survival[1, 0]


@in_place
def _project_adjoint(
    hazard: np.ndarray,
    relative: np.ndarray,
    transmission: np.ndarray,
    base: np.ndarray,
    survival: np.ndarray,
    children: np.ndarray,
    fertility: np.ndarray,
    state_survival: np.ndarray,
    people: np.ndarray,
    by_people: np.ndarray,
    by_hazard: np.ndarray,
    by_relative: np.ndarray,
    by_transmission: np.ndarray,
) -> None:
    for site in range(hazard.shape[0]):
        for step in range(hazard.shape[1] - 1, -1, -1):
            before, after = people[site, step], people[site, step + 1]
            by_before, by_after = by_people[site, step], by_people[site, step + 1]
            by_birth, by_infection = 0.0, 0.0
            for sex in range(_SEXES):
                share = children[site, step, sex]
                by_birth += share * by_after[sex, 0, 0]
                by_infection += share * (state_survival[1, 0] * by_after[sex, 1, 0] - by_after[sex, 0, 0])
            by_transmission[()] += by_infection * _births(before, after, fertility[site, step], relative)[1]
            for state in range(_STATES):
                adjoint = _HALF_STEP * (by_birth + (by_infection * transmission.item() if state else 0.0))
                for age in range(_AGES):
                    by_woman = adjoint * fertility[site, step, age]
                    by_relative[state, age] += by_woman * (before[0, state, age] + after[0, state, age])
                    by_before[0, state, age] += by_woman * relative[state, age]
                    by_after[0, state, age] += by_woman * relative[state, age]
            for sex in range(_SEXES):
                for age in range(_AGES):
                    older, alive = min(age + 1, _AGES - 1), survival[site, step, sex, age]
                    force = hazard[site, step, sex, older]
                    escape = np.exp(-force) if force != 0 else 1.0
                    spared, caught = by_after[sex, 0, older], by_after[sex, 1, older] * state_survival[1, older]
                    by_before[sex, 0, age] += alive * (escape * spared + (1 - escape) * caught)
                    by_hazard[site, step, sex, older] += before[sex, 0, age] * alive * escape * (caught - spared)
                    for state in range(1, _STATES):
                        later = min(state + 1, _STATES - 1)
                        by_before[sex, state, age] += alive * state_survival[later, older] * by_after[sex, later, older]


def _allocate_people(hazard: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray]:
    return (np.empty((hazard.shape[0], hazard.shape[1] + 1, _SEXES, _STATES, _AGES)),)


# People by (site, date, sex, state, age). The hazard, base and vital rates have sites in front.
projected_people = InPlaceKernel(_project, _project_adjoint, _allocate_people, differentiable=3, ndim=5)
