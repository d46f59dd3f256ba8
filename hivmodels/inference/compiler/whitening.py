"""A density in coordinates where it is nearly round, which is the same as sampling it with a mass matrix."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hivmodels._jit import c_callback, inner
from hivmodels.inference.compiler.machine import SIGNATURE
from hivmodels.inference.compiler.pointers import WORDS_PASSED, call, doubles_at, integers_at, offset
from hivmodels.inference.compiler.tape import Callback


@dataclass(frozen=True)
class Whitening:
    """point = centre + scale x (root @ coordinates). The root is symmetric, and is zero outside its `blocks`."""

    centre: np.ndarray
    scale: np.ndarray
    # Each lists some parameters, and each parameter is in one.
    blocks: list[np.ndarray]
    roots: list[np.ndarray]

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        found = np.empty(coordinates.shape)
        for block, root in zip(self.blocks, self.roots, strict=True):
            found[..., block] = coordinates[..., block] @ root
        return self.centre + self.scale * found

    def coordinates(self, point: np.ndarray) -> np.ndarray:
        found = (point - self.centre) / self.scale
        for block, root in zip(self.blocks, self.roots, strict=True):
            found[block] = np.linalg.solve(root, found[block])
        return found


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
        self.header = np.array([len(lengths), *(array.ctypes.data for array in arrays)], np.int64)
        self._keeps_alive = density, arrays, point, gradient, value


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


def _evaluate(size: Any, coordinates: Any, gradient: Any, value: Any, header: Any) -> int:
    words, centre, scale = integers_at(header[1]), doubles_at(header[5]), doubles_at(header[6])
    point, pull = doubles_at(words[2]), doubles_at(words[3])
    _times_root(header, coordinates, point)
    for i in range(size):
        point[i] = centre[i] + scale[i] * point[i]
    status = call(words[0], offset(words, 1))
    value[0] = doubles_at(words[4])[0]
    for i in range(size):
        pull[i] *= scale[i]
    _times_root(header, pull, gradient)
    return status


@cache
def _whitened() -> Any:
    return c_callback(_evaluate, SIGNATURE)
