"""How ART coverage rose before it was measured: its odds grow with the square of the time since ART began."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# In UNAIDS's estimates for eastern and southern Africa, coverage is mostly under 2% in 2003 and rises from 2004.
USUAL_START = 2003.0
_YEARS_TO_HALF, _YEARS_BEFORE_SEEN = 10, (0.5, 3)
# Fewer people than this, none of them on ART, do not show that ART had not begun.
_ENOUGH_UNTREATED = 20


def rising_odds(years: ArrayLike, start: float | np.ndarray) -> np.ndarray:
    """The odds of being on ART in a typical programme: zero at its `start`, and even ten years on."""
    return (np.maximum(np.asarray(years, float) - start, 0) / _YEARS_TO_HALF) ** 2


def first_treated(coverage: pd.DataFrame) -> float:
    """Infinite if nobody is ever on ART."""
    return float(np.min(coverage.year[coverage.on_art > 0].to_numpy(float), initial=np.inf))


def likely_start(coverage: pd.DataFrame) -> float:
    """The usual year, unless people are on ART too soon for that, or a later round has nobody on it."""
    if np.isinf(first := first_treated(coverage)):
        return first
    treated, positive = coverage[coverage.year == first][["on_art", "positive"]].sum()
    typical_wait = _YEARS_TO_HALF * np.sqrt(treated / max(positive - treated, 1e-9))
    before = coverage[coverage.year < first].groupby("year").positive.sum()
    # A share that is looked up, and has no sample size, counts as one person.
    shown = before.index[(before >= _ENOUGH_UNTREATED) | (coverage.positive == 1).all()]
    return max([min(USUAL_START, first - float(np.clip(typical_wait, *_YEARS_BEFORE_SEEN))), *shown])


def pace(coverage: pd.DataFrame, start: float) -> float:
    """The odds of ART in these rows over those of a typical programme, by the estimator of Mantel and Haenszel."""
    typical = rising_odds(coverage.year, start)
    treated, untreated = coverage.on_art / (1 + typical), (coverage.positive - coverage.on_art) / (1 + typical)
    return float(treated.sum() / max((untreated * typical).sum(), 1e-3 * treated.sum(), 1e-12))
