"""From terms in time and age to a grid of times and ages: two matrix products, with no call to BLAS."""

import numpy as np

from hivmodels._jit import in_place
from hivmodels.components.kernel import InPlaceKernel


@in_place
def _expand(terms: np.ndarray, in_time: np.ndarray, in_age: np.ndarray, grid: np.ndarray) -> None:
    """`in_time` is (site, sex, time, term), since each group has its own dates."""
    sites, sexes, time_terms, age_terms = terms.shape
    grid.fill(0)
    for site in range(sites):
        for sex in range(sexes):
            for k in range(time_terms):
                for age in range(len(in_age)):
                    total = 0.0
                    for j in range(age_terms):
                        total += terms[site, sex, k, j] * in_age[age, j]
                    for time in range(in_time.shape[2]):
                        grid[site, sex, time, age] += in_time[site, sex, time, k] * total


@in_place
def _expand_adjoint(
    terms: np.ndarray,
    in_time: np.ndarray,
    in_age: np.ndarray,
    grid: np.ndarray,
    gradient: np.ndarray,
    by_terms: np.ndarray,
) -> None:
    sites, sexes, time_terms, age_terms = terms.shape
    for site in range(sites):
        for sex in range(sexes):
            for k in range(time_terms):
                for age in range(len(in_age)):
                    total = 0.0
                    for time in range(in_time.shape[2]):
                        total += in_time[site, sex, time, k] * gradient[site, sex, time, age]
                    for j in range(age_terms):
                        by_terms[site, sex, k, j] += total * in_age[age, j]


def _allocate(terms: np.ndarray, in_time: np.ndarray, in_age: np.ndarray) -> tuple[np.ndarray]:
    return (np.empty((terms.shape[0], terms.shape[1], in_time.shape[2], len(in_age))),)


expand = InPlaceKernel(_expand, _expand_adjoint, _allocate, differentiable=1)
