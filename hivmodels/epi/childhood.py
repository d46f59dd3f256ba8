"""Whether a survey shows people who already had HIV at 15, from the shape of prevalence at 15-24."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from hivmodels.epi.ages import YOUNGEST_ADULT

_YEARS_USED, _YOUNGEST_GROUP, _ROUNDS = 10, 5, 8
# The deviance that a one-sided test at 5% would just notice, and the least share of the youngest group that matters.
_NOTICEABLE, _NOTABLE_SHARE = 2.71, 0.25


def prevalence_before_debut(cells: pd.DataFrame) -> float:
    """Prevalence at exact age 15, or zero unless the `events` and `trials` show it to be substantial.

    Infections after 15 make prevalence grow along a line or a rising parabola from zero. What is left is a constant.
    """
    young = cells[(cells.age_start >= YOUNGEST_ADULT - 0.5) & (cells.age_end <= YOUNGEST_ADULT + _YEARS_USED + 0.5)]
    bands = young.groupby(["age_start", "age_end"], as_index=False)[["events", "trials"]].sum().query("trials > 0")
    if len(bands) < 2 or not bands.events.any() or bands.age_start.min() > YOUNGEST_ADULT + 1:
        return 0.0
    start, end = (np.maximum(bands[edge].to_numpy() - YOUNGEST_ADULT, 0) for edge in ("age_start", "age_end"))
    terms = np.column_stack([np.ones(len(bands)), (start + end) / 2, (start**2 + start * end + end**2) / 3])
    events, trials = bands.events.to_numpy(), bands.trials.to_numpy()
    # With two bands there is no telling a line from a parabola, and the line leaves the least.
    (constant, *_), with_it = _fitted(terms[:, : len(bands)], events, trials)
    youngest = start < _YOUNGEST_GROUP
    is_notable = constant * trials[youngest].sum() > _NOTABLE_SHARE * events[youngest].sum()
    return float(constant) * bool(is_notable and 2 * (with_it - _fitted(terms[:, 1:], events, trials)[1]) > _NOTICEABLE)


def _fitted(terms: np.ndarray, events: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients of greatest binomial likelihood that are not negative, and that log-likelihood."""
    from scipy.optimize import nnls

    shares = (events + 0.5) / (trials + 1)
    for _ in range(_ROUNDS):
        weights = np.sqrt(trials / (shares * (1 - shares)))
        coefficients = nnls(terms * weights[:, None], events / trials * weights)[0]
        shares = np.clip(terms @ coefficients, 1e-6, 1 - 1e-6)
    return coefficients, float((xlogy(events, shares) + xlogy(trials - events, 1 - shares)).sum())
