"""Which results rest on the priors, by power-scaling (Kallioinen et al. 2024) in its derivative form.

Raising the priors to a power alpha changes the mean of any quantity at a rate equal to its posterior
covariance with the log prior. No refit is needed.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hivmodels._lazy import pm
from hivmodels.inference.estimates import Draws, Quantity

# A result is named once the priors supply half its precision, or doubling them would move it by half its SD.
MOSTLY = 0.5


def log_priors(model: Any, draws: Draws) -> dict[str, np.ndarray]:
    """The log density of each stated prior at each draw. The lower layers of a hierarchy are part of the model."""
    from hivmodels.inference.density import evaluator

    stated = [rv for rv in model.free_RVs if hasattr(rv.tag, "prior")]
    densities = evaluator([], [pm.logp(rv, draws[rv.name], warn_rvs=False) for rv in stated])()
    found: dict[str, np.ndarray] = {}
    for rv, density in zip(stated, densities, strict=True):
        # On the sampler's scale, where a lognormal prior is normal and scaling it does not move its centre.
        for bound in filter(np.isfinite, rv.tag.prior.support):
            density = density + np.log(np.maximum(np.abs(draws[rv.name] - bound), 1e-300))
        name = rv.name.removesuffix("_average")
        found[name] = found.get(name, 0) + density.reshape(len(draws), -1).sum(axis=1)
    return found


def power_scaling(quantities: Iterable[Quantity], priors: dict[str, np.ndarray]) -> pd.DataFrame:
    """For each result: `prior_share` of its precision, `shift` in posterior SDs, and the `prior` most at work."""
    if not priors:
        return pd.DataFrame()
    centred = np.array([density - density.mean() for density in priors.values()]) / len(next(iter(priors.values())))
    tables = []
    for quantity in quantities:
        keys = quantity.keys
        bands = (keys.age_start != keys.age_end).to_numpy()
        kept = (np.ptp(quantity.draws, axis=0) > 0) & (bands if bands.any() else True)
        if not kept.any():
            continue
        scores = _normal_scores(quantity.draws[:, kept])
        shift, share = centred @ scores, -centred @ scores**2
        strongest = np.array(list(priors))[np.maximum(share, np.abs(shift)).argmax(axis=0)]
        tables.append(
            keys[kept].assign(prior_share=share.sum(axis=0).clip(0, 1), shift=shift.sum(axis=0), prior=strongest)
        )
    table = pd.concat(tables, ignore_index=True)
    return table.assign(sensitive=(table.prior_share > MOSTLY) | (table["shift"].abs() > MOSTLY))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Ranks made normal, so that the answer does not depend on a result's scale or on its tails."""
    scores = np.empty(draws.shape)
    ordered = ndtri((np.arange(len(draws)) + 0.5) / len(draws))
    np.put_along_axis(scores, np.argsort(draws, axis=0), ordered[:, None], axis=0)
    return scores
