"""R-hat and effective sample sizes for thousands of parameters at once.

These are the rank-normalised diagnostics of Vehtari et al. (2021, Bayesian Analysis 16: 667-718). They give
ArviZ's numbers, against which they are tested; ArviZ takes the parameters one by one.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

_TAILS = (0.05, 0.95)
# Few enough to stay in the processor's cache.
_VALUES_AT_ONCE = 2**17


class Mixing(NamedTuple):
    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """Of each scalar in `draws`, which is (chain, draw, scalar). One with a NaN among its draws gets NaN."""
    step = max(_VALUES_AT_ONCE // (draws.shape[0] * draws.shape[1]), 1)
    chunks = (np.moveaxis(draws[..., start : start + step], -1, 0) for start in range(0, draws.shape[-1], step))
    with np.errstate(all="ignore"):
        return Mixing(*np.hstack([_of_chunk(np.ascontiguousarray(chunk, float)) for chunk in chunks]))


def _of_chunk(draws: np.ndarray) -> np.ndarray:
    """From here on, arrays are (scalar, chain, draw)."""
    halves = _split(draws)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    rhat = np.fmax(_rhat(bulk), _rhat(folded)) if draws.shape[1] > 1 else np.full(len(draws), np.nan)
    tails = [_ess((halves <= edge).astype(float)) for edge in np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)]
    return np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, [rhat, _ess(bulk), np.minimum(*tails)])


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Equal draws, which a rejected step leaves, share their average rank."""
    rows = draws.reshape(len(draws), -1)
    size = rows.shape[1]
    order = (rows.argsort(axis=1) + size * np.arange(len(rows))[:, None]).ravel()
    ordered = rows.ravel()[order]
    starts_run = np.append(True, ordered[1:] != ordered[:-1])
    starts_run[::size] = True
    first = np.flatnonzero(starts_run)
    lengths = np.diff(first, append=rows.size)
    by_half_rank = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(rows.size)
    scores[order] = np.repeat(by_half_rank[2 * (first % size) + lengths - 1], lengths)
    return scores.reshape(draws.shape)


def _rhat(draws: np.ndarray) -> np.ndarray:
    between, within = draws.mean(axis=2).var(axis=1, ddof=1), draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def _ess(draws: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence: sums autocorrelations in pairs, for as long as the pairs are positive."""
    scalars, chains, length = draws.shape
    means, padded = draws.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - means[..., None], padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1
    lags = 2 * max((length - 1) // 2, 1)
    even, pairs = correlation[:, :lags:2], correlation[:, :lags:2] + correlation[:, 1:lags:2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    # The even lag of the first pair left out still counts, which steadies the estimate for antithetic chains.
    end = np.arange(scalars), counted.sum(axis=1)
    last = np.where((even[end] > 0) | (pairs[end] >= 0), even[end], 0)
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=counted) - 1 + last
    total = chains * length
    return np.where(np.ptp(draws, axis=(1, 2)) > 0, total / np.maximum(time, 1 / np.log10(total)), total)
