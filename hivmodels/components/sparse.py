"""Averages a curve or a surface over each row of data. Import this only while a model is being built."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.sparse import csr_array

from hivmodels._jit import in_place
from hivmodels._lazy import Tensor
from hivmodels.components.graph import data
from hivmodels.components.kernel import InPlaceKernel


def weighted_sums(matrix: csr_array, values: Tensor) -> Tensor:
    """The matrix times the flattened values."""
    sums = row_sums(values, data(matrix.data), data(matrix.indices), data(matrix.indptr))
    return pt.specify_shape(sums, 1) if matrix.shape[0] == 1 else sums


@in_place
def _row_sums(
    values: np.ndarray, weights: np.ndarray, columns: np.ndarray, row_starts: np.ndarray, sums: np.ndarray
) -> None:
    flat = values.reshape(values.size)
    for row in range(len(sums)):
        total = 0.0
        for entry in range(row_starts[row], row_starts[row + 1]):
            total += weights[entry] * flat[columns[entry]]
        sums[row] = total


@in_place
def _row_sums_adjoint(
    values: np.ndarray,
    weights: np.ndarray,
    columns: np.ndarray,
    row_starts: np.ndarray,
    sums: np.ndarray,
    gradient: np.ndarray,
    by_values: np.ndarray,
) -> None:
    flat = by_values.reshape(values.size)
    for row in range(len(gradient)):
        for entry in range(row_starts[row], row_starts[row + 1]):
            flat[columns[entry]] += weights[entry] * gradient[row]


def _allocate(values: np.ndarray, weights: np.ndarray, columns: np.ndarray, row_starts: np.ndarray) -> Any:
    return (np.empty(len(row_starts) - 1),)


row_sums = InPlaceKernel(_row_sums, _row_sums_adjoint, _allocate, differentiable=1, ndim=1)
