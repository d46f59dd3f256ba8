"""The graph of neighbours behind the BYM2 model, and the penalised-complexity prior on its spatial share.

Riebler A, Sorbye SH, Simpson D, Rue H (2016). Statistical Methods in Medical Research 25(4): 1145-1165.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.special import expit, exprel

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components.graph import data
from hivmodels.components.priors import Prior, PriorLike, mark_stated
from hivmodels.errors import InputError

PENALISED_COMPLEXITY = "PenalisedComplexity"


class NeighbourGraph:
    """The structured effect is an intrinsic autoregression in each connected part, scaled to a typical variance of 1.

    It sums to zero in each part, and an island's is standard normal. The sampler needs a proper density, so it is given
    a free effect, in which each part also has the mean that independent effects would have. `constrained` takes
    those means away again, unless `sum_to_zero` is false.
    """

    def __init__(self, sites: list[str], pairs: pd.DataFrame, sum_to_zero: bool = True) -> None:
        ends = np.array([pd.Index(sites).get_indexer(pairs[key]) for key in ("site", "neighbour")])
        ends = ends[:, (ends >= 0).all(axis=0)]
        links = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(sites), len(sites)))
        self.pairs = ends.shape[1]
        self._laplacian = sparse.csr_array(laplacian(links + links.T))
        self.part = connected_components(links, directed=False)[1]
        # Whether each part sums to zero.
        self._is_constrained = (np.bincount(self.part) > 1) & sum_to_zero

    @cached_property
    def _modes(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, float]]:
        """For each part: its sites, its independent patterns, their variances, and the factor that scaled those."""
        found = []
        for own in pd.Series(self.part).groupby(self.part).indices.values():
            roughness, patterns = np.linalg.eigh(self._laplacian[own][:, own].toarray())
            factor = np.exp(np.log((patterns[:, 1:] ** 2 / roughness[1:]).sum(axis=1)).mean()) if len(own) > 1 else 1
            found.append((own, patterns, np.append(1, 1 / (factor * roughness[1:])), float(factor)))
        return found

    @property
    def scaling_factors(self) -> np.ndarray:
        """For each part, the geometric mean of the variances of its unscaled autoregression."""
        return np.array([factor for *_, factor in self._modes])

    @cached_property
    def variances(self) -> np.ndarray:
        """The eigenvalues of the free effect's covariance."""
        return np.concatenate([variances for _, _, variances, _ in self._modes])

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """Structured effects, from standard normal noise whose last two axes are (site, anything)."""
        found = self.draw_free(noise)
        for own in (self.part == part for part in np.flatnonzero(self._is_constrained)):
            found[..., own, :] -= found[..., own, :].mean(axis=-2, keepdims=True)
        return found

    def draw_free(self, noise: np.ndarray) -> np.ndarray:
        found = np.empty(noise.shape)
        for own, patterns, variances, _ in self._modes:
            found[..., own, :] = (patterns * np.sqrt(variances)) @ noise[..., own, :]
        return found

    @cached_property
    def centred_patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the covariance of structured effects less their mean over all sites.

        The first pattern is that mean. Its eigenvalue is -1, which only sets it apart from the others of no variance.
        """
        root = self.draw(np.eye(len(self.part)))
        root -= root.mean(axis=0)
        return np.linalg.eigh(root @ root.T - 1 / len(root))

    def _part_means(self, columns: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The matrices that take flattened effects to the mean of each part, and those means back to the sites."""
        in_part = sparse.csr_array((np.ones(len(self.part)), (np.arange(len(self.part)), self.part)))
        return _for_each((in_part / in_part.sum(axis=0)).T, columns), _for_each(in_part, columns)

    def constrained(self, free: Tensor, shape: list[int]) -> Tensor:
        """The structured effects, apart from their mean over all sites, which the caller takes away."""
        from hivmodels.components.sparse import weighted_sums

        if len(self._is_constrained) == 1 or not self._is_constrained.any():
            return free
        columns = int(np.prod(shape[1:]))
        means, by_site = self._part_means(columns)
        kept = np.repeat(self._is_constrained, columns)
        return free - weighted_sums(by_site[:, kept], weighted_sums(means[kept], free)).reshape(shape)

    def log_density(self, shape: list[int]) -> Callable[[Tensor], Tensor]:
        """Of free effects whose first axis is the sites. Its cost is in proportion to the pairs."""
        from hivmodels.components.sparse import weighted_sums

        columns = int(np.prod(shape[1:]))
        differences = _for_each(sparse.diags_array(self.scaling_factors[self.part]) @ self._laplacian, columns)
        means, by_site = self._part_means(columns)
        constant = 0.5 * np.log(2 * np.pi * self.variances).mean()

        def logp(effect: Tensor) -> Tensor:
            pull = weighted_sums(differences, effect) + weighted_sums(by_site, weighted_sums(means, effect))
            return -0.5 * effect * pull.reshape(shape) - constant

        return logp


def _for_each(matrix: sparse.sparray, columns: int) -> sparse.csr_array:
    """The `matrix`, applied to each column of an array that has been flattened."""
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(columns)))


class SpatialShare(Prior):
    """Exponential in the distance from a model with no neighbours, so that P(share < `below`) is `probability`."""

    def __init__(self, graph: NeighbourGraph, below: float = 0.5, probability: float = 2 / 3) -> None:
        if not all(isinstance(value, float) and 0 < value < 1 for value in (below, probability)):
            raise InputError(f"{PENALISED_COMPLEXITY}'s below and probability must lie between 0 and 1.")
        self.distribution, self._graph = PENALISED_COMPLEXITY, graph
        self._given = self._parameters = {"below": below, "probability": probability}

    def alternative(self, prior: PriorLike) -> Prior:
        given = prior.to_dict() if isinstance(prior, Prior) else prior
        if not isinstance(given, dict) or given.get("distribution") != PENALISED_COMPLEXITY:
            return Prior.of(prior)
        if set(given) != set(self.to_dict()):
            raise InputError(f"{PENALISED_COMPLEXITY} takes below and probability.")
        return SpatialShare(self._graph, given["below"], given["probability"])

    @property
    def support(self) -> tuple[float, float]:
        return 0, 1

    def _distance(self, share: Any, xp: Any = np) -> Any:
        """The root of twice the Kullback-Leibler divergence from a share of zero."""
        excess = share[..., None] * (self._graph.variances - 1)
        return xp.sqrt((excess - xp.log1p(excess)).sum(axis=-1))

    def _cumulative(self, share: np.ndarray, rate: float) -> np.ndarray:
        """`rate` is per distance to a share of 1, beyond which the exponential is cut off."""
        reach = self._distance(share) / self._distance(np.array(1.0))
        return reach * exprel(-rate * reach) / exprel(-rate)

    @cached_property
    def _rate(self) -> float:
        below, probability = np.array(self._given["below"]), self._given["probability"]
        return brentq(lambda rate: self._cumulative(below, rate) - probability, -600, 1e6)

    def quantile(self, probability: Any) -> np.ndarray:
        shares = np.concatenate([[0], expit(np.linspace(-12, 12, 500)), [1]])
        return np.asarray(np.interp(probability, self._cumulative(shares, self._rate), shares))

    def variable(self, name: str, dims: tuple[str, ...] = ()) -> Tensor:
        excess, furthest = self._graph.variances - 1, float(self._distance(np.array(1.0)))

        def logp(share: Tensor) -> Tensor:
            distance = self._distance(share, pt)
            slope = (share * data(excess**2) / (1 + share * data(excess))).sum() / (2 * distance)
            return pt.log(slope / (furthest * exprel(-self._rate))) - self._rate / furthest * distance

        variable = pm.CustomDist(
            name,
            logp=logp,
            random=lambda rng=None, size=None: self.quantile(rng.random(size)),
            support_point=lambda rv, size: pt.full_like(rv, float(self.quantile(0.5))),
            default_transform=pm.distributions.transforms.logodds,
        )
        return mark_stated(variable, self)
