"""Prevalence in every survey and band of age. It has as many terms as there are bands, so no curve is imposed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from hivmodels._lazy import Tensor, pt
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteParameter, logit_standard_error, site_spread
from hivmodels.components.priors import Prior

_WALK = "step of logit prevalence over a year of age, as a random walk"
PARAMETERS = [
    SiteParameter(
        "prevalence_level",
        "typical prevalence",
        Prior("LogitNormal", mu=-2, sigma=2),
        site_spread(0.4),
        ("sex",),
        "unit",
    ),
    SiteParameter("prevalence_shape", _WALK, Prior("Normal", mu=0, sigma=1), site_spread(0.1), ("sex", "age_term")),
    SiteParameter(
        "survey_level",
        "how one survey departs from the rest in logit prevalence",
        Prior("Normal", mu=0, sigma=2),
        site_spread(0.15),
        ("sex", "survey_term"),
    ),
    SiteParameter(
        "survey_shape",
        f"how one survey departs from the rest in the {_WALK}",
        Prior("Normal", mu=0, sigma=0.5),
        site_spread(0.07),
        ("sex", "survey_term", "age_term"),
    ),
]


class PrevalenceGrid:
    """Logit prevalence by round of surveys and by the bands between `edges`, as cosine series in both.

    The terms in age are scaled so that one normal prior on them all is a random walk. Unlike a prior on each
    band, that adds no cases to sparse single years of age, and means the same however ages are grouped.
    """

    def __init__(self, edges: np.ndarray, rounds: int) -> None:
        self.edges = edges
        span = edges[-1] - edges[0]
        self._in_age = _cosines(((edges[1:] + edges[:-1]) / 2 - edges[0]) / span)
        self._in_age[:, 1:] *= np.sqrt(span) / (np.pi * np.arange(1, len(edges) - 1))
        self._in_time = _cosines((np.arange(rounds) + 0.5) / rounds)
        self._in_time[:, 1:] /= np.sqrt(rounds)

    def coords(self) -> dict[str, Any]:
        return {"age_term": range(1, len(self._in_age)), "survey_term": range(1, len(self._in_time))}

    def at_site(self, draws: Any, position: int) -> np.ndarray:
        """Prevalence as (sample, sex, round, band)."""
        terms = _joined({parameter.name: draws[parameter.name][:, position] for parameter in PARAMETERS}, np)
        in_age = (terms.reshape(-1, terms.shape[-1]) @ self._in_age.T).reshape(terms.shape)
        return expit(self._in_time @ in_age)

    def in_cells(self, values: Mapping[str, Tensor], cells: pd.DataFrame) -> Tensor:
        """Each cell's prevalence: the average over the bands that it covers."""
        from hivmodels.models.two_surveys.expansion import expand

        logits = expand(_joined(values, pt), data(self._in_time), data(self._in_age)).ravel()
        first, last = (np.searchsorted(self.edges, cells[edge])[:, None] for edge in ("age_start", "age_end"))
        bands = first + np.arange((last - first).max())
        inside, bands = bands < last, np.minimum(bands, last - 1)
        widths = np.diff(self.edges)[bands] * inside
        survey = (cells.group * len(self._in_time) + cells["round"]).to_numpy()[:, None]
        shares = pt.sigmoid(logits[data((survey * len(self._in_age) + bands).ravel())])
        if bands.shape[1] == 1:
            return shares
        return (shares.reshape((len(cells), -1)) * data(widths / widths.sum(axis=1, keepdims=True))).sum(axis=1)

    def standard_error(self, parameter: SiteParameter, cells: pd.DataFrame) -> float:
        """Roughly how well a typical site and sex fix a typical term of the parameter alone."""
        error = logit_standard_error(cells)
        for dim, basis in (("age_term", self._in_age), ("survey_term", self._in_time)):
            if dim in parameter.dims:
                error /= np.median(basis[:, 1:].std(axis=0))
        return error


def _cosines(positions: np.ndarray) -> np.ndarray:
    """A constant, then one wave for each further position in (0, 1), each with a root mean square of one."""
    waves = np.arange(len(positions))
    return np.cos(np.pi * np.outer(positions, waves)) * np.where(waves, np.sqrt(2), 1)


def _joined(values: Mapping[str, Any], xp: Any) -> Any:
    """The four parameters as one array of (..., term in time, term in age)."""
    level, shape, survey_level, survey_shape = (values[parameter.name] for parameter in PARAMETERS)
    shared = xp.concatenate([(xp.log(level) - xp.log1p(-level))[..., None], shape], axis=-1)
    own = xp.concatenate([survey_level[..., None], survey_shape], axis=-1)
    return xp.concatenate([shared[..., None, :], own], axis=-2)
