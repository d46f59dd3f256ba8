"""From terms in time and age to a grid of times and ages: two matrix products, with no call to BLAS."""

from typing import Any

import numpy as np

from hivmodels._jit import compiled
from hivmodels.components.kernel import Kernel


@compiled
def _expand(terms: np.ndarray, in_time: np.ndarray, in_age: np.ndarray) -> np.ndarray:
    """`in_time` is (site, sex, time, term), since each group has its own dates."""
    sites, sexes, time_terms, age_terms = terms.shape
    grid = np.zeros((sites, sexes, in_time.shape[2], len(in_age)))
    for site in range(sites):
        for sex in range(sexes):
            for k in range(time_terms):
                for age in range(len(in_age)):
                    total = 0.0
                    for j in range(age_terms):
                        total += terms[site, sex, k, j] * in_age[age, j]
                    for time in range(in_time.shape[2]):
                        grid[site, sex, time, age] += in_time[site, sex, time, k] * total
    return grid


@compiled
def _expand_adjoint(gradient: np.ndarray, terms: np.ndarray, in_time: np.ndarray, in_age: np.ndarray) -> Any:
    return (_expand(gradient, in_time.transpose(0, 1, 3, 2), in_age.T),)


expand = Kernel(_expand, _expand_adjoint, differentiable=1)
