"""A binomial likelihood on the logit scale.

A cubic reaches logits in the hundreds. A likelihood that puts a floor under the probability is flat out there,
and a chain that starts on the flat stays on it. This one is concave in the logit, so it has a single mode.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from hivmodels._lazy import Tensor, pt
from hivmodels.components.graph import data
from hivmodels.components.likelihoods import _binomial_draw, _log_choose, observe


def binomial_on_logit(name: str, cells: pd.DataFrame, logit: Tensor) -> Tensor:
    parameters = [data(cells.trials.astype(float)), logit]
    return observe(name, cells.assign(size=cells.trials), "proportion", parameters, logp=_logp, random=_draw)


def _logp(events: Tensor, trials: Tensor, logit: Tensor) -> Tensor:
    return _log_choose(trials, events) + events * logit - trials * pt.softplus(logit)


def _draw(trials: np.ndarray, logit: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    return _binomial_draw(trials, expit(logit), rng, size)
