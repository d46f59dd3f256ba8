"""Checks a tape against its graph before anything is drawn from it.

The quick check compares the tape's value with NumPy's, and its gradient with differences of that value. Any doubt, and
any point where something is not finite, goes to PyTensor's own stabilised value and gradient, which take seconds.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from hivmodels.inference.compiler.density import Density
from hivmodels.inference.compiler.interpreter import Interpreter
from hivmodels.inference.compiler.kernel_calls import CannotRecord

# From a point to the value and gradient there, whether or not they are finite.
Evaluate: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]

# The points lie on both sides of the centre, at these multiples of the distance to a chain's start.
_REACHES = (1, -1)
_VALUE_TOLERANCE, _GRADIENT_TOLERANCE, _DIFFERENCE_TOLERANCE = 1e-7, 1e-5, 1e-3
# Far in the tails, rounding spoils a short step. One of these must agree.
_STEPS, _ROUNDING = (1e-5, 1e-3, 1e-2), 1e-8


def verify(density: Density, tape: Evaluate) -> None:
    """Raises CannotRecord if the tape does not give the density."""
    parameters, rng = density.parameters, np.random.default_rng(0)
    doubtful = []
    for point in (parameters.centre + reach * (parameters.start(0) - parameters.centre) for reach in _REACHES):
        (value, gradient), expected = tape(point), density.value(point)
        is_right = np.isfinite(value) and _is_near(value, expected, _VALUE_TOLERANCE)
        if not (is_right and all(_slopes_agree(tape, point, value, gradient, parameters.edges, rng))):
            doubtful.append((point, value, gradient, is_right))
    if not doubtful:
        return
    stabilised = Interpreter(parameters.variables, density.with_gradient())
    for point, value, gradient, is_right in doubtful:
        total, *parts = stabilised(*parameters.split(point))
        expected = float(total)
        if not np.isfinite(expected) and not np.isfinite(value):
            continue
        if not (is_right or _is_near(value, expected, _VALUE_TOLERANCE)):
            raise CannotRecord(f"its log density, which came out as {value:.8g} where PyTensor gives {expected:.8g}")
        slopes = np.concatenate([np.ravel(part) for part in parts])
        # Where PyTensor's own gradient is not finite, it has nothing better to offer.
        if np.isfinite(slopes).all() and not _is_near(gradient, slopes, _GRADIENT_TOLERANCE):
            raise CannotRecord("its gradient, which differed from PyTensor's")


def _slopes_agree(
    tape: Evaluate, point: np.ndarray, value: float, gradient: np.ndarray, edges: np.ndarray, rng: np.random.Generator
) -> Iterator[bool]:
    """Along a random direction in each variable, so that a steep one cannot hide an error in another."""
    for start, end in pairwise(edges):
        direction = np.zeros(len(point))
        direction[start:end] = rng.standard_normal(end - start)
        with np.errstate(all="ignore"):
            slope, allowed = float(gradient @ direction), _DIFFERENCE_TOLERANCE * np.linalg.norm(gradient * direction)
        differences = ((tape(point + h * direction)[0] - tape(point - h * direction)[0]) / (2 * h) for h in _STEPS)
        yield any(abs(found - slope) <= allowed + _ROUNDING * (1 + abs(value)) < np.inf for found in differences)


def _is_near(found: float | np.ndarray, expected: float | np.ndarray, tolerance: float) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(np.isfinite(expected).all() and np.all(abs(found - expected) <= tolerance * (1 + np.abs(expected))))
