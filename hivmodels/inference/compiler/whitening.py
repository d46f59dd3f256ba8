"""A density in coordinates where it is nearly round, which is the same as sampling it with a mass matrix."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from hivmodels._jit import c_callback, inlined_in_any_order, inner
from hivmodels.inference.compiler.machine import SIGNATURE
from hivmodels.inference.compiler.pointers import WORDS_PASSED, call, doubles_at, integers_at, offset
from hivmodels.inference.compiler.tape import Callback


@dataclass(frozen=True)
class Whitening:
    """point = centre + scale x (root @ coordinates), once the coordinates are stretched along any `ridges`.

    The root is symmetric, and is zero outside its `blocks`.
    """

    centre: np.ndarray
    scale: np.ndarray
    # Each lists some parameters, and each parameter is in one.
    blocks: list[np.ndarray]
    roots: list[np.ndarray]
    # Orthonormal rows, and the factor by which each is stretched.
    ridges: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    widths: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * self._times_root(self._stretched(coordinates, self.widths))

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        found = ((points - self.centre) / self.scale).reshape(-1, len(self.centre))
        for block, root in zip(self.blocks, self.roots, strict=True):
            found[:, block] = np.linalg.solve(root, found[:, block].T).T
        return self._stretched(found, 1 / self.widths).reshape(points.shape)

    def slopes(self, gradients: np.ndarray) -> np.ndarray:
        """The gradients in the coordinates, from those in the points."""
        return self._stretched(self._times_root(gradients * self.scale), self.widths)

    def _times_root(self, values: np.ndarray) -> np.ndarray:
        found = np.empty(values.shape)
        for block, root in zip(self.blocks, self.roots, strict=True):
            found[..., block] = values[..., block] @ root
        return found

    def _stretched(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return values + (values @ self.ridges.T * (factors - 1)) @ self.ridges if len(factors) else values


class WhitenedCallback:
    def __init__(self, density: Callback, whitening: Whitening) -> None:
        size, self.address = len(whitening.centre), _whitened().address
        point, gradient, words = np.zeros(size), np.zeros(size), np.zeros(WORDS_PASSED + 1, np.int64)
        value, sums = np.zeros(1), np.zeros(size)
        words[:6] = density.address, size, *(array.ctypes.data for array in (point, gradient, value, density.header))
        lengths = np.array([len(block) for block in whitening.blocks], np.int64)
        order, roots = (
            np.concatenate(whitening.blocks).astype(np.int64),
            np.concatenate([r.ravel() for r in whitening.roots]),
        )
        arrays = words, lengths, order, roots, whitening.centre.copy(), whitening.scale.copy(), sums
        ridges = np.ascontiguousarray(whitening.ridges), whitening.widths - 1
        addresses = (array.ctypes.data for array in (*arrays, *ridges))
        self.header = np.array([len(lengths), *addresses, len(whitening.widths)], np.int64)
        self._keeps_alive = density, arrays, ridges, point, gradient, value


@inner
def _times_root(header: Any, source: Any, target: Any) -> None:
    lengths, order, root, sums = (
        integers_at(header[2]),
        integers_at(header[3]),
        doubles_at(header[4]),
        doubles_at(header[7]),
    )
    for block in range(header[0]):
        length = lengths[block]
        for i in range(length):
            sums[i] = 0.0
        # Four rows at a time, so that the sums are read and written a quarter as often.
        for j in range(0, length - 3, 4):
            a, b, c, d = source[order[j]], source[order[j + 1]], source[order[j + 2]], source[order[j + 3]]
            second, third, fourth = offset(root, length), offset(root, 2 * length), offset(root, 3 * length)
            for i in range(length):
                sums[i] += (a * root[i] + b * second[i]) + (c * third[i] + d * fourth[i])
            root = offset(root, 4 * length)
        for j in range(length - length % 4, length):
            weight = source[order[j]]
            for i in range(length):
                sums[i] += weight * root[i]
            root = offset(root, length)
        for i in range(length):
            target[order[i]] = sums[i]
        order = offset(order, length)


@inlined_in_any_order
def _stretch(header: Any, values: Any, size: int) -> None:
    ridge, excess = doubles_at(header[8]), doubles_at(header[9])
    for row in range(header[10]):
        along = 0.0
        for i in range(size):
            along += ridge[i] * values[i]
        along *= excess[row]
        for i in range(size):
            values[i] += along * ridge[i]
        ridge = offset(ridge, size)


def _evaluate(size: Any, coordinates: Any, gradient: Any, value: Any, header: Any) -> int:
    words, centre, scale = integers_at(header[1]), doubles_at(header[5]), doubles_at(header[6])
    point, pull = doubles_at(words[2]), doubles_at(words[3])
    for i in range(size):
        pull[i] = coordinates[i]
    _stretch(header, pull, np.int64(size))
    _times_root(header, pull, point)
    for i in range(size):
        point[i] = centre[i] + scale[i] * point[i]
    status = call(words[0], offset(words, 1))
    value[0] = doubles_at(words[4])[0]
    for i in range(size):
        pull[i] *= scale[i]
    _times_root(header, pull, gradient)
    _stretch(header, gradient, np.int64(size))
    return status


@cache
def _whitened() -> Any:
    return c_callback(_evaluate, SIGNATURE)
