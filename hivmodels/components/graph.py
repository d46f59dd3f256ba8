"""Passes numbers to the graph."""

from typing import Any

import numpy as np

from hivmodels._lazy import Tensor, pytensor


def data(values: Any, name: str | None = None) -> Tensor:
    """An input to the graph. Its axes of length 1 broadcast, as in NumPy; the others may change length."""
    array = np.array(values)
    array = array.astype(np.int64 if array.dtype.kind in "iu" else float)
    return pytensor.shared(array, name=name, shape=[1 if length == 1 else None for length in array.shape])
