"""Incremental mixture importance sampling with optimisation (Raftery and Bao 2010), on any density.

The steps are those of Clark, Thomas and Bao (2010), section 4.3. Parameters are unconstrained.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import logsumexp

from hivmodels.errors import InputError

_PRIOR_DRAWS_PER_DIMENSION = 1000
_NEIGHBOURS_PER_DIMENSION = 100
_BATCH = 400
_OPTIMISATIONS = 10
_EVALUATIONS = 100


@dataclass(frozen=True)
class Target:
    # (count, rng) to (count, dimension)
    draw_prior: Callable[[int, np.random.Generator], np.ndarray]
    # Normalised; for many points at once.
    log_prior: Callable[[np.ndarray], np.ndarray]
    # Prior times likelihood at one point, with its gradient.
    log_posterior: Callable[[np.ndarray], tuple[float, np.ndarray]]
    dimension: int


@dataclass(frozen=True)
class Resample:
    """Copies of one point lie side by side, so that R-hat and ESS see how few distinct points there are."""

    points: np.ndarray
    log_posterior: np.ndarray
    log_evidence: float
    log_evidence_se: float
    iterations: int
    converged: bool


class _Gaussian:
    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.centre, self._root = centre, np.linalg.cholesky(covariance)
        self._whitener = solve_triangular(self._root, np.eye(len(centre)), lower=True).T
        self._log_height = -np.log(np.diag(self._root)).sum() - len(centre) * math.log(2 * math.pi) / 2

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.centre + rng.standard_normal((_BATCH, len(self.centre))) @ self._root.T

    def whiten(self, points: np.ndarray) -> np.ndarray:
        whitened = points @ self._whitener
        whitened -= self.centre @ self._whitener
        return whitened

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Mahalanobis's, squared."""
        whitened = self.whiten(points)
        return np.einsum("ij,ij->i", whitened, whitened)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self._log_height - self.distance(points) / 2


class _Mixture:
    """Every point so far, with the density of the mixture of the prior and the Gaussians that drew them."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self.points = target.draw_prior(_PRIOR_DRAWS_PER_DIMENSION * target.dimension, rng)
        self._log_prior_draws = math.log(len(self.points))
        # Each component's density times its number of draws, summed.
        self._log_intensity = self._log_prior_draws + target.log_prior(self.points)
        self.log_posterior = self._evaluate(self.points)
        self._components: list[_Gaussian] = []

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._target.log_posterior(point)[0] for point in points])

    def add(self, component: _Gaussian) -> None:
        new = component.draw(self._rng)
        self._components.append(component)
        gaussians = math.log(_BATCH) + logsumexp([each.log_density(new) for each in self._components], axis=0)
        at_new = np.logaddexp(self._log_prior_draws + self._target.log_prior(new), gaussians)
        at_old = np.logaddexp(self._log_intensity, math.log(_BATCH) + component.log_density(self.points))
        self._log_intensity = np.concatenate([at_old, at_new])
        self.log_posterior = np.concatenate([self.log_posterior, self._evaluate(new)])
        self.points = np.concatenate([self.points, new])

    def weights(self) -> tuple[np.ndarray, float]:
        """Weights that sum to one, and the log of the marginal likelihood."""
        with np.errstate(invalid="ignore"):
            log_weights = np.where(np.isfinite(self.log_posterior), self.log_posterior - self._log_intensity, -np.inf)
        if not np.isfinite(highest := log_weights.max()):
            raise InputError("No draw from the priors could have given these data. Widen the priors, or use NUTS.")
        weights = np.exp(log_weights - highest)
        return weights / weights.sum(), float(highest + np.log(weights.sum()))


def imis(target: Target, size: int, most_iterations: int, rng: np.random.Generator) -> Resample:
    """Adds Gaussians until a resample of `size` is expected to hold a share 1 - 1/e of distinct points."""
    mixture = _Mixture(target, rng)
    spread = np.atleast_2d(np.cov(mixture.points.T))
    prior = _Gaussian(mixture.points.mean(axis=0), spread)
    for component in _local_optima(target, mixture.points, mixture.weights()[0], spread):
        mixture.add(component)
    whitened = prior.whiten(mixture.points)
    for iteration in range(most_iterations + 1):
        weights, log_evidence = mixture.weights()
        converged = (1 - (1 - weights[weights > 1e-15]) ** size).sum() > size * (1 - 1 / math.e)
        if converged or iteration == most_iterations:
            break
        mixture.add(_around_heaviest(mixture.points, whitened, weights))
        whitened = np.concatenate([whitened, prior.whiten(mixture.points[-_BATCH:])])
    shuffled = rng.permutation(len(weights))
    chosen = np.repeat(shuffled, rng.multinomial(size, weights[shuffled]))
    error = math.sqrt(max((weights**2).sum() - 1 / len(weights), 0))
    return Resample(mixture.points[chosen], mixture.log_posterior[chosen], log_evidence, error, iteration, converged)


def _local_optima(target: Target, points: np.ndarray, weights: np.ndarray, spread: np.ndarray) -> list[_Gaussian]:
    """Steps 2 to 4. The posterior is maximised, since the likelihood alone may have no finite maximum."""

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target.log_posterior(point)
        return min(-value, 1e300), -gradient

    found, remaining = [], np.arange(len(points))
    prior_precision = np.linalg.inv(spread)
    for _ in range(_OPTIMISATIONS):
        start = remaining[weights[remaining].argmax()]
        best = minimize(loss, points[start], jac=True, method="L-BFGS-B", options={"maxfun": _EVALUATIONS})
        steps = 1e-5 * np.eye(target.dimension)
        hessian = np.array([loss(best.x + step)[1] - loss(best.x - step)[1] for step in steps]) / 2e-5
        precision = (hessian + hessian.T) / 2
        if np.linalg.eigvalsh(precision).min() <= 1e-8:
            precision = prior_precision + np.outer(best.jac, best.jac)
        found.append(_Gaussian(best.x, np.linalg.inv(precision)))
        remaining = remaining[remaining != start]
        nearest_first = np.argsort(found[-1].distance(points[remaining]))
        remaining = remaining[nearest_first[len(points) // _OPTIMISATIONS - 1 :]]
    return found


def _around_heaviest(points: np.ndarray, whitened: np.ndarray, weights: np.ndarray) -> _Gaussian:
    """Step 5b. `whitened` measures distance by the prior's covariance."""
    heaviest, count = weights.argmax(), _NEIGHBOURS_PER_DIMENSION * points.shape[1]
    distance = np.einsum("ij,ij->i", whitened, whitened) - 2 * (whitened @ whitened[heaviest])
    near = np.argpartition(distance, count)[:count]
    offsets, share = points[near] - points[heaviest], weights[near] + 1 / len(points)
    return _Gaussian(points[heaviest], (offsets.T * share) @ offsets / share.sum())
