"""Passes numbers to the graph."""

from typing import Any

import numpy as np

from hivmodels._lazy import Tensor, pt


def data(values: Any, name: str | None = None) -> Tensor:
    """Numbers as a constant of the graph: 64-bit integers, which can index a tensor, or else floats.

    Prefer it to a shared variable, which PyMC takes to have changed since sampling, so that it redraws what rests on
    it.

    Parameters
    ----------
    values
        A number, an array or a column of a table.
    name
        Its label in the graph; by default, none.

    Examples
    --------
    >>> weights = constant([0.25, 0.75])
    """
    array = np.array(values)
    return pt.constant(array.astype(np.int64 if array.dtype.kind in "iu" else float), name=name)
