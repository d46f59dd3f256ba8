"""Averages a curve or a surface over each row of data. Import this only while a model is being built."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.sparse import csr_array

from hivmodels._jit import in_any_order
from hivmodels._lazy import Tensor
from hivmodels.components.graph import data
from hivmodels.components.kernel import InPlaceKernel


def weighted_sums(matrix: csr_array, values: Tensor) -> Tensor:
    """The matrix times the flattened values."""
    sums = row_sums(values, data(matrix.data), data(matrix.indices), data(matrix.indptr))
    return pt.specify_shape(sums, 1) if matrix.shape[0] == 1 else sums


@in_any_order
def _row_sums(
    values: np.ndarray, weights: np.ndarray, columns: np.ndarray, row_starts: np.ndarray, sums: np.ndarray
) -> None:
    # Numba need not test an unsigned index for wrapping around.
    flat = values.reshape(values.size)
    for row in range(len(sums)):
        total = 0.0
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            total += weights[entry] * flat[np.uint64(columns[entry])]
        sums[row] = total


@in_any_order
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
        on_sum = gradient[row]
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            flat[np.uint64(columns[entry])] += weights[entry] * on_sum


def _allocate(values: np.ndarray, weights: np.ndarray, columns: np.ndarray, row_starts: np.ndarray) -> Any:
    return (np.empty(len(row_starts) - 1),)


row_sums = InPlaceKernel(_row_sums, _row_sums_adjoint, _allocate, differentiable=1, ndim=1)
