"""Bands of age, and averages over them."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from hivmodels.errors import Fault, InputError

Band: TypeAlias = tuple[float, float]

BROAD_BANDS: tuple[Band, ...] = ((15, 25), (15, 30), (15, 50))
# Younger children are mostly infected at birth, which the models of adult incidence do not describe.
YOUNGEST_ADULT = 15
# People per year of age added everywhere, so that a band with nobody in it is a plain average.
NOBODY = 1e-9


def age_span(start: np.ndarray, end: np.ndarray) -> Band:
    """The whole years that data cover. Half a year from a multiple of five counts as reaching it."""

    def snap(age: float, outward: Callable[[float], int]) -> float:
        if math.isinf(age):
            return age
        return float(5 * round(age / 5) if abs(age - 5 * round(age / 5)) <= 0.5 else outward(age))

    youngest, oldest = snap(float(np.min(start)), math.floor), snap(float(np.max(end)), math.ceil)
    return youngest, max(oldest, youngest + 1)


def default_bands(span: Band) -> list[Band]:
    """The five-year and broad bands that lie within `span`, and the span itself."""
    youngest, oldest = span
    five_year = [(start, start + 5) for start in range(5 * math.ceil(youngest / 5), int(oldest) - 4, 5)]
    broad = [(start, end) for start, end in BROAD_BANDS if youngest <= start and end <= oldest]
    return list(dict.fromkeys((float(start), float(end)) for start, end in [*five_year, *broad, span]))


def reported_bands(chosen: Sequence[Band] | None, span: Band) -> list[Band]:
    """The user's bands, which must lie within `span`, or else the default ones."""
    for start, end in chosen or ():
        if start < span[0] or end > span[1]:
            message = f"[{start:g}, {end:g}] reaches beyond the ages fitted, {span[0]:g}-{span[1]:g}."
            raise InputError(Fault(message, "options.bands"))
    return list(dict.fromkeys(chosen)) if chosen else default_bands(span)


def age_grid(span: Band, step: float = 0.25) -> np.ndarray:
    return np.linspace(span[0], span[1], math.ceil((span[1] - span[0]) / step) + 1)


def grid_cells(grid: np.ndarray, bands: list[Band]) -> tuple[np.ndarray, np.ndarray]:
    """The range of age in each band that is nearest to each grid point, as (band, point) starts and ends."""
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    first, last = np.array(bands, dtype=float).T[:, :, None]
    return np.clip(edges[:-1], first, last), np.clip(edges[1:], first, last)


def band_quadrature(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre ages and weights, each (band, node), that average a smooth curve over each band."""
    start, width = np.asarray(start, float)[:, None], np.asarray(end - start, float)[:, None]
    widest = width.max()
    nodes, weights = np.polynomial.legendre.leggauss(1 if widest == 0 else 2 + int(widest // 4))
    return start + width * (nodes + 1) / 2, np.tile(weights / 2, (len(start), 1))
