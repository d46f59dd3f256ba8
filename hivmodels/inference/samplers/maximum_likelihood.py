"""Maximum likelihood for any of the models, to check against the papers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hivmodels._lazy import PyMCModel, pt

_STARTS = 8
# The gain in log-likelihood that a Newton step may still promise at a maximum.
_REMAINING_GAIN = 1e-6
# Curvature, on the unconstrained scale, below which a direction is a ridge or runs off to infinity.
_FLAT = 1e-4


@dataclass(frozen=True)
class MaximumLikelihood:
    """`converged` is false where the likelihood has no single finite maximum.

    `estimates` has the keys of a fit's, with one `estimate` column. Parameters that the likelihood does
    not involve, such as an assay's, stay at the centre of their priors and are not counted.
    """

    parameters: xr.Dataset
    log_likelihood: float
    n_parameters: int
    converged: bool
    estimates: pd.DataFrame

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood


def maximise(model: PyMCModel, seed: int = 0) -> tuple[xr.Dataset, float, int, bool]:
    """The best of several starts: its variables as one draw, log-likelihood, dimension and convergence."""
    from scipy.optimize import minimize
    from scipy.sparse.csgraph import connected_components

    from hivmodels.inference.compiler.compiled import CompiledDensity
    from hivmodels.inference.compiler.density import Density, Parameters

    parameters = Parameters(model)
    likelihood = CompiledDensity(Density(parameters, pt.as_tensor(model.observedlogp)))
    rng = np.random.default_rng(seed)
    starts = [parameters.centre + spread * rng.uniform(-1, 1, likelihood.size) for spread in np.linspace(0, 1, _STARTS)]
    involved = np.any([likelihood(start)[1] != 0 for start in starts], axis=0)

    def whole(free: np.ndarray) -> np.ndarray:
        point = parameters.centre.copy()
        point[involved] = free
        return point

    def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = likelihood(whole(free))
        return min(-value, 1e300), -gradient[involved]

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000, "maxcor": 50}

    def climb(start: np.ndarray) -> Any:
        return minimize(loss, start, jac=True, method="L-BFGS-B", options=options)

    def hessian(free: np.ndarray) -> np.ndarray:
        rows = np.array([loss(free + step)[1] - loss(free - step)[1] for step in 1e-5 * np.eye(len(free))]) / 2e-5
        return (rows + rows.T) / 2

    runs = [climb(start[involved]) for start in starts]
    best = min(runs, key=lambda run: run.fun)
    # Groups that share no parameter may each have found their highest peak in a different run.
    count, blocks = connected_components(hessian(best.x) != 0)
    if count > 1:
        point = best.x
        for block in range(count):
            point = min((np.where(blocks == block, run.x, point) for run in runs), key=lambda free: loss(free)[0])
        best = min(best, climb(point), key=lambda run: run.fun)
    curvature, directions = np.linalg.eigh(hessian(best.x))
    converged = curvature.min() > _FLAT and ((directions.T @ best.jac) ** 2 / curvature).sum() < _REMAINING_GAIN
    return parameters.constrain(whole(best.x)[None, None]), -float(best.fun), len(best.x), bool(converged)
