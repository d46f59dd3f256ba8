"""The prior on the numbers starting ART: a random walk in their log, in which no more start than could.

The walk's density does not depend on the number who could start. Normalising each step to that ceiling would favour a
low ceiling in every site and year, and together they would overrule the priors on the inflow and the rates.

The steps follow Student's t. The sampler's variable is `log_places`, so the density has a Jacobian; see SHARPNESS.
"""

from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components.graph import data
from hivmodels.models.art_access.programme import SHARPNESS, Programme

# The closed form below is for this value.
STEP_FREEDOM = 4
# A programme's first year steps from all who are said to have arrived by then, and often falls far short of them.
FIRST_STEP = 3.0
# Of the kernel's inputs after `log_places`: inflow, opening stocks, the two retentions and the maps.
_INPUT_AXES = "(site,sex,year),(site,sex,stock),(site),(site),(site,rule,origin,end)"


def project_with_uncertain_starts(
    programme: Programme, inputs: list[Tensor], layout: np.ndarray, step: Tensor, rough_starts: np.ndarray
) -> Tensor:
    """Adds `log_places` to the PyMC model in context, and returns the kernel's projection, flattened."""
    from hivmodels.models.art_access import kernels

    site, sex, year = np.nonzero(programme.treating)
    previous = np.roll(np.arange(len(site)), 1)
    follows = (site == site[previous]) & (sex == sex[previous]) & (year > year[previous])
    index = kernels.result_index(programme.shape, programme.opening.shape[-1])[site, sex, year]
    starts_at, could_start_at = index[:, kernels.LOG_STARTS_COLUMN], index[:, kernels.LOG_COULD_START_COLUMN]
    arrived = programme.opening[..., :-1].sum(axis=-1, keepdims=True) + programme.inflow.cumsum(axis=-1)
    origin = np.log1p(arrived[site, sex, year])
    # One copy of each, so that the prior's projection and the likelihood's are merged into one.
    constants = data(layout), data(SHARPNESS)

    def logp(log_places: Tensor, rough: Tensor, step: Tensor, *inputs: Tensor) -> Tensor:
        result = kernels.project(log_places, *inputs, *constants).ravel()
        log_starts, walks = result[data(starts_at)], data(follows)
        centre = walks * log_starts[data(previous)] + (1 - walks) * data(origin)
        scale = walks * step + (1 - walks) * FIRST_STEP
        walk = _log_density((log_starts - centre) / scale) - pt.log(scale)
        return (walk + constants[1] * (log_starts - log_places)).sum()

    def draw(rough: np.ndarray, step: np.ndarray, *inputs: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        """Each step is cut off in turn. That leaves the other priors as stated, where the density would tilt them."""
        log_places, log_starts = np.zeros((2, len(rough)))
        for now in (year == each for each in np.unique(year)):
            ceiling = kernels.project.function(log_places, *inputs, layout, np.array(SHARPNESS)).flat[could_start_at]
            centre, scale = np.where(follows, log_starts[previous], origin), np.where(follows, step, FIRST_STEP)
            below_ceiling = stdtr(STEP_FREEDOM, (ceiling - centre) / scale)[now] * rng.random(now.sum())
            log_starts[now] = centre[now] + scale[now] * stdtrit(STEP_FREEDOM, below_ceiling)
            log_places[now] = log_starts[now] - np.log(-np.expm1(SHARPNESS * (log_starts - ceiling)[now])) / SHARPNESS
        return log_places

    log_places = pm.CustomDist(
        "log_places",
        data(np.log(rough_starts)),
        step,
        *inputs,
        logp=logp,
        random=draw,
        support_point=lambda rv, size, rough, *others: rough,
        signature=f"(cell),(),{_INPUT_AXES}->(cell)",
        dims="treating_year",
    )
    return kernels.project(log_places, *inputs, *constants).ravel()


def _log_density(t: Tensor) -> Tensor:
    return np.log(3 / 8) - 2.5 * pt.log1p(t**2 / STEP_FREEDOM)
