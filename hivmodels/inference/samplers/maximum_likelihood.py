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
# The step of the delta method, in standard errors. An estimate has a standard error only if a step along the flat
# directions moves it by less than `_UNMOVED` times that error.
_STEP, _UNMOVED = 1e-3, 0.01


@dataclass(frozen=True)
class MaximumLikelihood:
    """What `Model.maximum_likelihood` returns.

    Standard errors come from the curvature of the likelihood by the delta method, and are blank for what the data do
    not fix. Parameters that the likelihood does not involve, such as an assay's, stay at the centre of their priors
    and are not counted. Their priors' spread is part of the standard errors.

    Attributes
    ----------
    parameters, std_errors
        The parameters at the maximum, and their standard errors.
    log_likelihood
        At the maximum.
    n_parameters
        The number estimated.
    converged
        False where the likelihood has no single finite maximum.
    estimates
        The keys of a fit's estimates, with an `estimate` and its `std_error`.
    """

    parameters: xr.Dataset
    log_likelihood: float
    n_parameters: int
    converged: bool
    estimates: pd.DataFrame
    std_errors: xr.Dataset | None = None

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.n_parameters - 2 * self.log_likelihood


@dataclass(frozen=True)
class Maximum:
    """`points` is one chain: the maximum, then a small step along each principal axis of the curvature."""

    points: xr.Dataset
    log_likelihood: float
    n_parameters: int
    converged: bool
    # For each axis, whether the likelihood is level along it.
    is_flat: np.ndarray

    def std_error(self, values: np.ndarray) -> np.ndarray:
        """Of anything that has been worked out at each of the `points`, on its first axis."""
        if len(values) == 1:
            return np.full(values.shape[1:], np.nan)
        slopes = (values[1:] - values[0]) / _STEP
        fixed, loose = (np.sqrt((slopes[axes] ** 2).sum(axis=0)) for axes in (~self.is_flat, self.is_flat))
        return np.where(loose <= _UNMOVED * fixed, fixed, np.nan)

    def parameter_errors(self) -> xr.Dataset:
        chain = self.points.isel(chain=0, drop=True)
        first = chain.isel(draw=0, drop=True)
        return first.copy(data={name: self.std_error(values.to_numpy()) for name, values in chain.items()})


def maximise(model: PyMCModel) -> Maximum:
    """The best of several starts."""
    from scipy.optimize import minimize
    from scipy.sparse.csgraph import connected_components

    from hivmodels.inference.compiler.compiled import value_and_gradient
    from hivmodels.inference.compiler.density import Density, Parameters

    parameters = Parameters(model)
    likelihood = value_and_gradient(Density(parameters, pt.as_tensor(model.observedlogp)))
    rng, size = np.random.default_rng(0), len(parameters.centre)
    starts = [parameters.centre + spread * rng.uniform(-1, 1, size) for spread in np.linspace(0, 1, _STARTS)]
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
    point, axes, is_flat = whole(best.x), np.zeros((size,) * 2), np.zeros(size, bool)
    is_flat[involved] = curvature <= _FLAT
    axes[np.ix_(involved, involved)] = (directions / np.sqrt(np.where(curvature > _FLAT, curvature, 1))).T
    prior = value_and_gradient(Density(parameters, pt.as_tensor(model.varlogp)))
    for i in np.flatnonzero(~involved):
        step = 1e-5 * (np.arange(len(point)) == i)
        bend = (prior(point - step)[1][i] - prior(point + step)[1][i]) / 2e-5
        is_flat[i], axes[i, i] = bend <= _FLAT, 1 / np.sqrt(bend if bend > _FLAT else 1)
    points = parameters.constrain(np.vstack([point, point + _STEP * axes])[None])
    return Maximum(points, -float(best.fun), len(best.x), bool(converged), is_flat)
