"""Maximum likelihood for any of the models, to check against the papers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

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


def maximise(model: Any, seed: int = 0) -> tuple[xr.Dataset, float, int, bool]:
    """The best of several starts: its variables as one draw, log-likelihood, dimension and convergence."""
    from scipy.optimize import minimize

    from hivmodels.inference.compiled import CompiledDensity
    from hivmodels.inference.density import Density, Parameters

    parameters = Parameters(model)
    likelihood = CompiledDensity(Density(parameters, model.observedlogp))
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
    runs = [minimize(loss, start[involved], jac=True, method="L-BFGS-B", options=options) for start in starts]
    best = min(runs, key=lambda run: run.fun)
    steps = 1e-5 * np.eye(len(best.x))
    hessian = np.array([loss(best.x + step)[1] - loss(best.x - step)[1] for step in steps]) / 2e-5
    curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    converged = curvature.min() > _FLAT and ((directions.T @ best.jac) ** 2 / curvature).sum() < _REMAINING_GAIN
    return parameters.constrain(whole(best.x)[None, None]), -float(best.fun), len(best.x), bool(converged)
