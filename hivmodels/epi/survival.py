"""Weibull survival after infection. Durations are in years, and every argument broadcasts."""

import math
from typing import Any

import numpy as np


def weibull_scale(median: Any, shape: Any) -> Any:
    """Takes tensors as well as arrays."""
    return median / math.log(2) ** (1 / shape)


def weibull_median(scale: Any, shape: Any) -> Any:
    """Takes tensors as well as arrays."""
    return scale * math.log(2) ** (1 / shape)


def weibull_cumulative_hazard(duration: Any, median: Any, shape: Any) -> np.ndarray:
    return math.log(2) * (np.maximum(duration, 0.0) / median) ** shape


def weibull_survival(duration: Any, median: Any, shape: Any) -> np.ndarray:
    """The share alive so long after infection; 1 before it."""
    return np.exp(-weibull_cumulative_hazard(duration, median, shape))
