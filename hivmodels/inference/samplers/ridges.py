"""The directions across sites in which a posterior is much wider, or narrower, than its blocks suggest.

A mass matrix with a block for each site cannot see that all the sites may move together, or against their average. The
few such ridges then set the pace of the whole fit. They are the extreme eigenvectors of the curvature, which Lanczos's
method finds from a few hundred products with it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hivmodels.inference.compiler.whitening import Whitening

_PRODUCTS, _MOST_RIDGES = 200, 100
# The curvature is averaged over so many points, since at any one a scale parameter may bend it the wrong way.
_POINTS, _STEP = 8, 1e-4
# A direction whose width is right to within this factor is not worth its cost in every gradient.
_NEARLY_ROUND = 1.3
_WIDEST = 30.0


def with_ridges(
    blocks: Whitening,
    gradient: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    gradients: np.ndarray,
    rng: np.random.Generator,
) -> Whitening:
    """Adds ridges to a whitening that has none. The `points` and their `gradients` are (chain, draw, parameter)."""
    chosen = points.reshape(-1, points.shape[-1])
    chosen = chosen[np.linspace(0, len(chosen) - 1, _POINTS).astype(int)]
    slope = np.mean([gradient(point) for point in chosen], axis=0)

    def curvature_along(direction: np.ndarray) -> np.ndarray:
        move = _STEP * (blocks.points(direction) - blocks.centre)
        return blocks.slopes(slope - np.mean([gradient(point + move) for point in chosen], axis=0)) / _STEP

    ridges = _eigenvectors(curvature_along, len(slope), rng)
    # The widths come from the draws, so a direction that the curvature misjudges is left much as it was.
    spread, steepness = (
        (values @ ridges.T).var(axis=1).mean(axis=0) + 1e-12
        for values in (blocks.coordinates(points), blocks.slopes(gradients))
    )
    widths = np.clip((spread / steepness) ** 0.25, 1 / _WIDEST, _WIDEST)
    departure = np.abs(np.log(widths))
    kept = np.argsort(-departure)[: min(_MOST_RIDGES, (departure > np.log(_NEARLY_ROUND)).sum())]
    return replace(blocks, ridges=ridges[kept], widths=widths[kept])


def _eigenvectors(times: Callable[[np.ndarray], np.ndarray], size: int, rng: np.random.Generator) -> np.ndarray:
    """As orthonormal rows. Those of the largest and smallest eigenvalues are accurate."""
    basis, products = np.zeros((2, _PRODUCTS, size))
    for row in range(_PRODUCTS):
        # The trace of noise keeps it going where the curvature has few distinct eigenvalues.
        vector = products[row - 1] + 1e-6 * rng.standard_normal(size) if row else rng.standard_normal(size)
        # Twice, since rounding undoes it once.
        for _ in range(2):
            vector = vector - (basis[:row] @ vector) @ basis[:row]
        basis[row] = vector / np.linalg.norm(vector)
        products[row] = times(basis[row])
    projected = basis @ products.T
    return np.linalg.eigh(projected + projected.T)[1].T @ basis
