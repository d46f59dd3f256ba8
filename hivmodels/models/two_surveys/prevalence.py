"""Prevalence in every survey and band of age. It has as many terms as there are bands, so no curve is imposed."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import expit

from hivmodels.inference.estimates import Draws
from hivmodels.models.two_surveys.parameters import PARAMETERS


class PrevalenceGrid:
    """Logit prevalence by round of surveys and by the bands between `edges`, as cosine series in both.

    The terms in age are scaled so that one normal prior on them all is a random walk. Unlike a prior on each
    band, that adds no cases to sparse single years of age, and means the same however ages are grouped.
    """

    def __init__(self, edges: np.ndarray, rounds: int, sites: list[str], paces: np.ndarray) -> None:
        """`paces` is (site, sex, step): each group's time from one round to the next, over the usual time.

        Pooling then shares the change per year, where the terms alone would share the change per round.
        """
        self.edges = edges
        span = edges[-1] - edges[0]
        self.in_age = _cosines(((edges[1:] + edges[:-1]) / 2 - edges[0]) / span)
        self.in_age[:, 1:] *= np.sqrt(span) / (np.pi * np.arange(1, len(edges) - 1))
        self.in_time = _cosines((np.arange(rounds) + 0.5) / rounds)
        self.in_time[:, 1:] /= np.sqrt(rounds)
        stretch = np.cumsum((paces - 1)[..., None] * np.diff(self.in_time, axis=0), axis=2)
        stretch = np.pad(stretch, [(0, 0), (0, 0), (1, 0), (0, 0)])
        # As (site, sex, round, term).
        self.in_own_time = self.in_time + stretch - stretch.mean(axis=2, keepdims=True)
        self._sites = sites

    def coords(self) -> dict[str, range]:
        return {"age_term": range(1, len(self.in_age)), "survey_term": range(1, len(self.in_time))}

    def at_site(self, draws: Draws, position: int, site: str) -> np.ndarray:
        """Prevalence as (sample, sex, round, band). `position` is the site's in the draws."""
        terms = joined_terms({parameter.name: draws[parameter.name][:, position] for parameter in PARAMETERS}, np)
        in_age = (terms.reshape(-1, terms.shape[-1]) @ self.in_age.T).reshape(terms.shape)
        return expit((self.in_own_time[self._sites.index(site)] if site in self._sites else self.in_time) @ in_age)


def _cosines(positions: np.ndarray) -> np.ndarray:
    """A constant, then one wave for each further position in (0, 1), each with a root mean square of one."""
    waves = np.arange(len(positions))
    return np.cos(np.pi * np.outer(positions, waves)) * np.where(waves, np.sqrt(2), 1)


def joined_terms(values: Mapping[str, Any], xp: ModuleType) -> Any:
    """The four parameters as one array of (..., term in time, term in age)."""
    level, shape, survey_level, survey_shape = (values[parameter.name] for parameter in PARAMETERS)
    shared = xp.concatenate([(xp.log(level) - xp.log1p(-level))[..., None], shape], axis=-1)
    own = xp.concatenate([survey_level[..., None], survey_shape], axis=-1)
    return xp.concatenate([shared[..., None, :], own], axis=-2)
