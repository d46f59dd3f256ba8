"""Passes numbers to the graph."""

from typing import Any

import numpy as np

from hivmodels._lazy import Tensor, pt


def data(values: Any, name: str | None = None) -> Tensor:
    """A constant. PyMC takes a shared variable to have changed since sampling, and would redraw what rests on it."""
    array = np.array(values)
    return pt.constant(array.astype(np.int64 if array.dtype.kind in "iu" else float), name=name)
