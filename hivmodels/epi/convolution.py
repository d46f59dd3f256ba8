"""Sums over the age at infection, on an even grid of ages, each with its adjoint.

This module imports Numba, so import it only where it is used.
"""

import numpy as np

from hivmodels._jit import compiled

# No fastmath: its rounding can depend on where arrays lie in memory, and a seed would not fix the draws.
# Instead each inner loop adds to a whole row, which vectorises as it stands.


@compiled
def _sharpen(values: np.ndarray, sharpened: np.ndarray) -> None:
    """Subtracts 1/24 of the second difference, which cancels the midpoint rule's leading error. Self-adjoint."""
    last = len(values) - 1
    for i in range(last + 1):
        sharpened[i] = values[i] - (values[max(i - 1, 0)] - 2 * values[i] + values[min(i + 1, last)]) / 24


@compiled
def after_infection(uninfected: np.ndarray, by_duration: np.ndarray) -> np.ndarray:
    """At each age a, the integral of -d uninfected(x) times by_duration(a - x), over x up to a.

    Both are (group, grid). `uninfected` is given at the grid's ages, and `by_duration` at 1/2, 3/2, ...
    steps. Each step's infections are exact, so a curve that is steep just after debut costs little accuracy.
    """
    groups, size = uninfected.shape
    total, weights = np.zeros((groups, size)), np.empty(size)
    for group in range(groups):
        _sharpen(by_duration[group], weights)
        for start in range(size - 1):
            infections, later = uninfected[group, start] - uninfected[group, start + 1], total[group, start + 1 :]
            for lag in range(len(later)):
                later[lag] += infections * weights[lag]
    return total


@compiled
def after_infection_adjoint(
    gradient: np.ndarray, uninfected: np.ndarray, by_duration: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    groups, size = uninfected.shape
    to_uninfected, to_duration = np.zeros((groups, size)), np.empty((groups, size))
    weights, to_weights, to_infections = np.empty(size), np.empty(size), np.empty(size)
    incoming = np.empty(size)
    for group in range(groups):
        _sharpen(by_duration[group], weights)
        for age in range(size):
            incoming[age], to_weights[age], to_infections[age] = gradient[group, age], 0.0, 0.0
        for skip in range(size - 1):
            # A step's infections and a lag's weight play the same part in the sum.
            infections, weight = uninfected[group, skip] - uninfected[group, skip + 1], weights[skip]
            later = incoming[skip + 1 :]
            for other in range(len(later)):
                to_weights[other] += later[other] * infections
                to_infections[other] += later[other] * weight
        for start in range(size - 1):
            to_uninfected[group, start] += to_infections[start]
            to_uninfected[group, start + 1] -= to_infections[start]
        _sharpen(to_weights, to_duration[group])
    return to_uninfected, to_duration
