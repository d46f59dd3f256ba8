"""Where the truth falls among a posterior's draws, and whether those places are uniform."""

import numpy as np
import pandas as pd
from scipy import stats

LEVELS = (0.5, 0.8, 0.95)


def fractional_ranks(truth: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exactly uniform on (0, 1) if the truth is one more independent draw. `draws` is (draw, quantity)."""
    below, tied = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    return (below + rng.random(len(truth)) * (tied + 1)) / (len(draws) + 1)


def uniformity(ranks: pd.DataFrame) -> pd.Series:
    """A p-value for each quantity and kind of fault, smallest first. `ranks` has a row for each replicate.

    Each is multiplied by the number of tests (Bonferroni), which holds however the quantities are correlated.
    """
    found = {}
    for quantity, column in ranks.items():
        own = column.dropna().to_numpy()
        scores = stats.norm.ppf(own)
        squares = stats.chi2(len(own))
        found[quantity, "bias"] = 2 * stats.norm.sf(abs(scores.sum()) / np.sqrt(len(own)))
        found[quantity, "width"] = 2 * min(squares.cdf(scores @ scores), squares.sf(scores @ scores))
        found[quantity, "shape"] = stats.kstest(own, "uniform").pvalue
    return (pd.Series(found).sort_values() * len(found)).clip(upper=1)


def coverage(ranks: pd.DataFrame, level: float) -> tuple[float, float]:
    """The share of central intervals that hold the truth, and its standard error over replicates."""
    by_replicate = ((ranks - 0.5).abs() < level / 2).where(ranks.notna()).astype(float).mean(axis="columns")
    return by_replicate.mean(), by_replicate.sem()


def least_covered(ranks: pd.DataFrame) -> tuple[str, float, float]:
    """The quantity whose 95% intervals fall shortest, their coverage, and a one-sided Bonferroni p-value."""
    misses, replicates = ((ranks - 0.5).abs() > 0.95 / 2).sum(), ranks.count()
    chances = pd.Series(stats.binom.sf(misses - 1, replicates, 0.05), ranks.columns)
    worst = chances.idxmin()
    return worst, 1 - misses[worst] / replicates[worst], min(1, len(chances) * chances[worst])
