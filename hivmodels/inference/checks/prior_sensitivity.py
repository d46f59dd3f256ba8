"""Which results rest on the priors, by power-scaling in its linear form.

On a scale where a parameter's prior is standard normal, raising that prior to a power changes a result's variance
and mean at rates set by their posterior covariance. No refit is needed, and unlike reweighting the draws, the
noise does not grow with the number of parameters.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, ndtri

from hivmodels._lazy import PyMCModel
from hivmodels.components.priors import Prior
from hivmodels.inference.estimates import Draws, Quantity

# A result is named once the priors supply half its precision, or doubling them would move it by half its SD.
MOSTLY = 0.5
# So many draws place both measures to within about 0.03.
DRAWS_NEEDED = 2000


def prior_scores(model: PyMCModel, draws: Draws) -> dict[str, np.ndarray]:
    """Each stated prior's parameters as (draw, scalar), on that scale. A hierarchy's lower layers are the model's."""
    scores = {}
    for variable in (*model.free_RVs, *model.deterministics):
        if hasattr(variable.tag, "prior"):
            values = draws[variable.name]
            stated = (values[..., variable.tag.elements] if variable.ndim else values).reshape(len(draws), -1)
            scores[variable.name.removesuffix("_average")] = _standard_normal(variable.tag.prior, stated)
    return scores


def _standard_normal(prior: Prior, values: np.ndarray) -> np.ndarray:
    def unbounded(x: np.ndarray) -> np.ndarray:
        logs = [
            sign * np.log(np.maximum(sign * (x - end), 1e-300))
            for sign, end in zip((1, -1), prior.support, strict=True)
            if np.isfinite(end)
        ]
        return np.sum(logs, axis=0) if logs else x

    scores = np.linspace(-4, 4, 81)
    places, distinct = np.unique(unbounded(prior.quantile(ndtr(scores))), return_index=True)
    # Straight lines, which go on beyond the ends when the data have pulled a parameter far from its prior.
    return make_interp_spline(places, scores[distinct], k=1)(unbounded(values))


def power_scaling(quantities: Iterable[Quantity], priors: dict[str, np.ndarray]) -> pd.DataFrame:
    """For each result: `prior_share` of its precision, `shift` in posterior SDs, and the `prior` most at work."""
    if not priors:
        return pd.DataFrame()
    scores = np.hstack(list(priors.values()))
    owner = np.repeat(np.eye(len(priors)), [part.shape[1] for part in priors.values()], axis=1)
    # What a squared covariance comes to by chance alone.
    chance = scores.var(axis=0)[:, None] / len(scores)
    tables = []
    for quantity in quantities:
        keys = quantity.keys
        bands = (keys.age_start != keys.age_end).to_numpy()
        kept = (np.ptp(quantity.draws, axis=0) > 0) & (bands if bands.any() else True)
        if not kept.any():
            continue
        covariance = (_normal_scores(quantity.draws.T[kept]) @ scores).T / len(scores)
        share, shift = owner @ (covariance**2 - chance), -owner @ (covariance * scores.mean(axis=0)[:, None])
        strongest = np.array(list(priors))[np.maximum(share, np.abs(shift)).argmax(axis=0)]
        totals = {"prior_share": share.sum(axis=0).clip(0, 1), "shift": shift.sum(axis=0)}
        tables.append(keys[kept].assign(**totals, prior=strongest))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(sensitive=(table.prior_share > MOSTLY) | (table["shift"].abs() > MOSTLY))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Each row's ranks made normal, so that the answer does not depend on a result's scale or on its tails."""
    scores = np.empty(draws.shape)
    ordered = ndtri((np.arange(draws.shape[1]) + 0.5) / draws.shape[1])
    for row, values in zip(scores, draws, strict=True):
        row[values.argsort()] = ordered
    return scores
