"""The mean of each pool over its members, which is most of a gradient's work. Import this only while building."""

from typing import Any

import numpy as np

from hivmodels._jit import in_place
from hivmodels.components.kernel import InPlaceKernel

# `cells` and `patterns` have two columns, whose products are incidence and the odds of long-standing infection.
# `places` has each member's cell, pattern and pool. `means` has each pool's share without HIV, and its infections per
# person.


@in_place
def _pool_means(
    cells: np.ndarray,
    patterns: np.ndarray,
    places: np.ndarray,
    shares: np.ndarray,
    window: np.ndarray,
    means: np.ndarray,
    negative: np.ndarray,
) -> None:
    means[:] = 0.0
    years = window.item()
    for member in range(len(shares)):
        cell, pattern, pool = np.uint64(places[member, 0]), np.uint64(places[member, 1]), np.uint64(places[member, 2])
        incidence = cells[cell, 0] * patterns[pattern, 0]
        negative[member] = own = 1 / (1 + cells[cell, 1] * patterns[pattern, 1] + years * incidence)
        means[0, pool] += shares[member] * own
        means[1, pool] += shares[member] * own * incidence


@in_place
def _pool_means_adjoint(
    cells: np.ndarray,
    patterns: np.ndarray,
    places: np.ndarray,
    shares: np.ndarray,
    window: np.ndarray,
    means: np.ndarray,
    negative: np.ndarray,
    gradient: np.ndarray,
    by_cells: np.ndarray,
    by_patterns: np.ndarray,
) -> None:
    years = window.item()
    for member in range(len(shares)):
        cell, pattern, pool = np.uint64(places[member, 0]), np.uint64(places[member, 1]), np.uint64(places[member, 2])
        of_cell, of_pattern, weight = cells[cell, 0], patterns[pattern, 0], shares[member] * negative[member]
        by_odds = -weight * negative[member] * (gradient[0, pool] + gradient[1, pool] * of_cell * of_pattern)
        by_incidence = weight * gradient[1, pool] + years * by_odds
        by_cells[cell, 0] += by_incidence * of_pattern
        by_patterns[pattern, 0] += by_incidence * of_cell
        by_cells[cell, 1] += by_odds * patterns[pattern, 1]
        by_patterns[pattern, 1] += by_odds * cells[cell, 1]


def _allocate(cells: np.ndarray, patterns: np.ndarray, places: np.ndarray, shares: np.ndarray, window: Any) -> Any:
    return np.empty((2, places[:, 2].max() + 1)), np.empty(len(shares))


pool_means = InPlaceKernel(_pool_means, _pool_means_adjoint, _allocate, differentiable=2)
