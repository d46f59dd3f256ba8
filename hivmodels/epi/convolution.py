"""Sums over the age at infection, on an even grid of ages, each with its adjoint.

This module imports Numba, so import it only where it is used.
"""

import numpy as np

from hivmodels._jit import in_place, inner

# No fastmath: its rounding can depend on where arrays lie in memory, and a seed would not fix the draws.
# Instead each inner loop adds to a whole row, which vectorises as it stands.


@inner
def _sharpen(values: np.ndarray, sharpened: np.ndarray) -> None:
    """Subtracts 1/24 of the second difference, which cancels the midpoint rule's leading error. Self-adjoint."""
    last = len(values) - 1
    for i in range(last + 1):
        sharpened[i] = values[i] - (values[max(i - 1, 0)] - 2 * values[i] + values[min(i + 1, last)]) / 24


def after_infection(uninfected: np.ndarray, by_duration: np.ndarray) -> np.ndarray:
    """At each age a, the integral of -d uninfected(x) times by_duration(a - x), over x up to a.

    Both are (group, grid). `uninfected` is given at the grid's ages, and `by_duration` at 1/2, 3/2, ...
    steps. Each step's infections are exact, so a curve that is steep just after debut costs little accuracy.
    """
    inputs = np.require(uninfected, float, ["C", "W"]), np.require(by_duration, float, ["C", "W"])
    total, rows = allocate(*inputs)
    convolve(*inputs, total, rows)
    return total


def allocate(uninfected: np.ndarray, by_duration: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The result of `convolve`, and the rows that it and its adjoint work in."""
    return np.empty(uninfected.shape), np.empty((3, uninfected.shape[1]))


@in_place
def convolve(uninfected: np.ndarray, by_duration: np.ndarray, total: np.ndarray, rows: np.ndarray) -> None:
    """Writes `after_infection` into `total`."""
    (groups, size), weights = uninfected.shape, rows[0]
    total.fill(0)
    for group in range(groups):
        _sharpen(by_duration[group], weights)
        for start in range(size - 1):
            infections, later = uninfected[group, start] - uninfected[group, start + 1], total[group, start + 1 :]
            for lag in range(len(later)):
                later[lag] += infections * weights[lag]


@in_place
def convolve_adjoint(
    uninfected: np.ndarray,
    by_duration: np.ndarray,
    total: np.ndarray,
    rows: np.ndarray,
    gradient: np.ndarray,
    to_uninfected: np.ndarray,
    to_duration: np.ndarray,
) -> None:
    """Adds to the gradients of `convolve`'s two inputs."""
    (groups, size), weights, to_weights, to_infections = uninfected.shape, rows[0], rows[1], rows[2]
    for group in range(groups):
        rows.fill(0)
        _sharpen(by_duration[group], weights)
        for skip in range(size - 1):
            # A step's infections and a lag's weight play the same part in the sum.
            infections, weight = uninfected[group, skip] - uninfected[group, skip + 1], weights[skip]
            later = gradient[group, skip + 1 :]
            for other in range(len(later)):
                to_weights[other] += later[other] * infections
                to_infections[other] += later[other] * weight
        for start in range(size - 1):
            to_uninfected[group, start] += to_infections[start]
            to_uninfected[group, start + 1] -= to_infections[start]
        _sharpen(to_weights, weights)
        for lag in range(size):
            to_duration[group, lag] += weights[lag]
