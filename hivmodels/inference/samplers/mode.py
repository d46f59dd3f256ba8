"""Starts the chains near the posterior's mode, with the curvature there as their first mass matrix."""

import numpy as np
from scipy.optimize import minimize

from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.whitening import Whitening
from hivmodels.inference.samplers.chains import Start

_ITERATIONS, _STEP = 120, 1e-5
# No direction starts wider than this, in the units of the sampler's coordinates. The priors are about as wide.
_WIDEST = 1.5
# Stands for minus the log density outside the posterior's range, so that the line search turns back.
_OUT_OF_RANGE = 1e30


def near_modes(density: CompiledDensity, chains: int, rng: np.random.Generator) -> Start | None:
    """Each chain climbs from a random point of its own, so that R-hat can still find a second mode.

    None if a climb fails.
    """
    size = density.size
    starts = [density.density.parameters.start(int(seed)) for seed in rng.integers(2**31, size=chains)]
    if not all(np.isfinite(density(start)[0]) for start in starts):
        return None
    # A climb is slow until it has a curvature to go by, so the first one is made in two stretches.
    whitening, top = Whitening(starts[0], np.ones(size), [np.arange(size)], [np.eye(size)]), starts[0]
    for _ in range(2):
        whitening = _curvature_at(density, top := _climb(density, top, whitening))
    modes = [_climb(density, start, whitening) for start in (top, *starts[1:])]
    whitening = _curvature_at(density, max(modes, key=lambda mode: density(mode)[0]))
    # The mode itself is not a typical point. Half the normal approximation's spread keeps clear of curved ridges.
    points = modes + 0.5 * (whitening.points(rng.standard_normal((chains, size))) - whitening.centre)
    return Start(whitening, points) if all(np.isfinite(density(point)[0]) for point in points) else None


def _climb(density: CompiledDensity, start: np.ndarray, whitening: Whitening) -> np.ndarray:
    (root,) = whitening.roots

    def depth(move: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start + root @ move)
        return min(-value, _OUT_OF_RANGE), -root @ gradient

    limits = {"maxiter": _ITERATIONS, "ftol": 1e-7}
    return start + root @ minimize(depth, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=limits).x


def _curvature_at(density: CompiledDensity, point: np.ndarray) -> Whitening:
    size, slope = len(point), density(point)[1]
    hessian = np.array([slope - density(moved)[1] for moved in point + _STEP * np.eye(size)]) / _STEP
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    root = (directions / np.sqrt(np.maximum(np.abs(curvatures), _WIDEST**-2))) @ directions.T
    return Whitening(point, np.ones(size), [np.arange(size)], [(root + root.T) / 2])
