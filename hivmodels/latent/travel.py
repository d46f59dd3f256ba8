"""Where the residents of each site go for ART: at home, or in a bordering site, as in Naomi."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels._lazy import Tensor, pt
from hivmodels.components.graph import data


@dataclass(frozen=True, eq=False)
class Travel:
    """Each route leads from an `origin` to a `destination`. The first lead from each site to itself."""

    origin: np.ndarray
    destination: np.ndarray

    @classmethod
    def between(cls, sites: list[str], neighbours: pd.DataFrame | None) -> "Travel":
        home, borders = np.arange(len(sites)), np.zeros((2, 0), int)
        if neighbours is not None:
            ends = np.array([pd.Index(sites).get_indexer(neighbours[key]) for key in ("site", "neighbour")])
            ends = ends[:, (ends >= 0).all(axis=0) & (ends[0] != ends[1])]
            borders = np.unique(np.hstack([ends, ends[::-1]]), axis=1)
        return cls(np.append(home, borders[0]), np.append(home, borders[1]))

    @property
    def is_away(self) -> np.ndarray:
        return self.origin != self.destination

    def shares(self, odds: Tensor, attraction: Tensor) -> Tensor:
        """By route, the share of its origin's patients. A site's log `attraction` adds to the log `odds` of going."""
        from hivmodels.components.sparse import weighted_sums

        going = odds * pt.exp(attraction)[data(self.destination)]
        weights = data(1.0 - self.is_away) + data(1.0 * self.is_away) * going
        return weights / weighted_sums(self.leaving, weights)[data(self.origin)]

    def attending(self, odds: np.ndarray, attraction: np.ndarray, residents: np.ndarray) -> np.ndarray:
        """The patients of each site, from its `residents` on ART. These are (draw, ..., site)."""
        weights = np.where(self.is_away, odds[:, None] * np.exp(attraction)[:, self.destination], 1.0)
        shares = weights / (weights @ self.leaving.T)[:, self.origin]
        found = np.zeros(residents.shape)
        for origin, destination, share in zip(self.origin, self.destination, shares.T, strict=True):
            found[..., destination] += (residents[..., origin].T * share).T
        return found

    @property
    def leaving(self) -> sparse.csr_array:
        """(site, route)."""
        return _by_route(self.origin)

    @property
    def arriving(self) -> sparse.csr_array:
        """(site, route)."""
        return _by_route(self.destination)


def _by_route(sites: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(sites)), (sites, np.arange(len(sites)))))
