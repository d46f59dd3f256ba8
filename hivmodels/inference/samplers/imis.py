"""Incremental mixture importance sampling with optimisation (Raftery and Bao 2010), on any density.

The steps are those of Clark, Thomas and Bao (2010), section 4.3, with one more. Centring a Gaussian on the heaviest
point takes that point's weight away, which in many dimensions thins the tails. So the points that built the mixture
are set aside, and the result comes from fresh ones. Parameters are unconstrained.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from hivmodels.errors import InputError

_PRIOR_DRAWS_PER_DIMENSION = 1000
_NEIGHBOURS_PER_DIMENSION = 100
_BATCH = 400
_OPTIMISATIONS = 10
_EVALUATIONS = 100
_BATCHES_AT_ONCE = 10
_DEGREES_OF_FREEDOM = 20


@dataclass(frozen=True)
class Target:
    # (count, rng) to (count, dimension)
    draw_prior: Callable[[int, np.random.Generator], np.ndarray]
    # Normalised; for many points at once.
    log_prior: Callable[[np.ndarray], np.ndarray]
    # Prior times likelihood at one point, with its gradient.
    log_posterior: Callable[[np.ndarray], tuple[float, np.ndarray]]
    dimension: int

    def at_each(self, points: np.ndarray) -> np.ndarray:
        return np.array([self.log_posterior(point)[0] for point in points])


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
        self.centre, self.covariance, self._root = centre, covariance, np.linalg.cholesky(covariance)
        self._whitener = solve_triangular(self._root, np.eye(len(centre)), lower=True).T
        self._log_height = -np.log(np.diag(self._root)).sum() - len(centre) * math.log(2 * math.pi) / 2

    def draw(self, rng: np.random.Generator, count: int = _BATCH) -> np.ndarray:
        return self.centre + rng.standard_normal((count, len(self.centre))) @ self._root.T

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
        self.log_posterior = target.at_each(self.points)
        self.components: list[_Gaussian] = []

    def add(self, component: _Gaussian) -> None:
        new = component.draw(self._rng)
        self.components.append(component)
        gaussians = math.log(_BATCH) + logsumexp([each.log_density(new) for each in self.components], axis=0)
        at_new = np.logaddexp(self._log_prior_draws + self._target.log_prior(new), gaussians)
        at_old = np.logaddexp(self._log_intensity, math.log(_BATCH) + component.log_density(self.points))
        self._log_intensity = np.concatenate([at_old, at_new])
        self.log_posterior = np.concatenate([self.log_posterior, self._target.at_each(new)])
        self.points = np.concatenate([self.points, new])

    def weights(self) -> np.ndarray:
        return _weights(self.log_posterior, self._log_intensity)[0]


def imis(target: Target, size: int, most_iterations: int, rng: np.random.Generator) -> Resample:
    """A resample of `size` points. `most_iterations` limits both the Gaussians added and the fresh batches."""
    mixture = _Mixture(target, rng)
    spread = np.atleast_2d(np.cov(mixture.points.T))
    prior = _Gaussian(mixture.points.mean(axis=0), spread)
    for component in _local_optima(target, mixture.points, mixture.weights(), spread):
        mixture.add(component)
    whitened, iterations = prior.whiten(mixture.points), 0
    while not _enough(weights := mixture.weights(), size) and iterations < most_iterations:
        mixture.add(_around_heaviest(mixture.points, whitened, weights))
        whitened = np.concatenate([whitened, prior.whiten(mixture.points[-_BATCH:])])
        iterations += 1

    batches = []
    for batch in _fresh_batches(target, mixture, rng):
        batches.append(batch)
        points, log_posterior, log_proposal = map(np.concatenate, zip(*batches, strict=True))
        weights, log_evidence = _weights(log_posterior, log_proposal + math.log(len(points)))
        if (converged := _enough(weights, size)) or len(points) >= most_iterations * _BATCH:
            break
    shuffled = rng.permutation(len(weights))
    chosen = np.repeat(shuffled, rng.multinomial(size, weights[shuffled]))
    error = math.sqrt(max((weights**2).sum() - 1 / len(weights), 0))
    return Resample(points[chosen], log_posterior[chosen], log_evidence, error, iterations, converged)


def _weights(log_posterior: np.ndarray, log_intensity: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to one, and the log of the marginal likelihood."""
    with np.errstate(invalid="ignore"):
        log_weights = np.where(np.isfinite(log_posterior), log_posterior - log_intensity, -np.inf)
    if not np.isfinite(highest := log_weights.max()):
        raise InputError("No draw from the priors could have given these data. Widen the priors, or use NUTS.")
    weights = np.exp(log_weights - highest)
    return weights / weights.sum(), float(highest + np.log(weights.sum()))


def _enough(weights: np.ndarray, size: int) -> bool:
    """Step 5c: a resample is expected to hold a share 1 - 1/e of distinct points."""
    return bool((1 - (1 - weights[weights > 1e-15]) ** size).sum() > size * (1 - 1 / math.e))


def _fresh_batches(target: Target, mixture: _Mixture, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, ...]]:
    """Points, with their posterior and proposal densities. Half come from the Gaussians, and half from a t
    with the posterior's moments, whose tails guard against what the Gaussians miss.
    """
    weights, gaussians = mixture.weights(), mixture.components
    mean = weights @ mixture.points
    offsets = mixture.points - mean
    # A trace of the first Gaussian keeps the matrix positive definite when few points have weight.
    shape = (offsets.T * weights) @ offsets + 1e-3 * gaussians[0].covariance
    wide, half = multivariate_t(np.zeros(len(mean)), df=_DEGREES_OF_FREEDOM), _BATCHES_AT_ONCE * _BATCH // 2
    root = np.linalg.cholesky(shape)
    while True:
        counts = rng.multinomial(half, np.full(len(gaussians), 1 / len(gaussians)))
        parts = [gaussian.draw(rng, count) for gaussian, count in zip(gaussians, counts, strict=True)]
        points = np.concatenate([*parts, mean + wide.rvs(half, rng).reshape(half, -1) @ root.T])
        in_gaussians = logsumexp([gaussian.log_density(points) for gaussian in gaussians], axis=0, b=1 / len(gaussians))
        in_wide = wide.logpdf(solve_triangular(root, (points - mean).T, lower=True).T) - np.log(np.diag(root)).sum()
        yield points, target.at_each(points), np.logaddexp(in_gaussians, in_wide) - math.log(2)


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
