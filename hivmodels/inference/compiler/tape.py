"""A calculation as a list of steps on one flat memory.

An array that depends on the parameters is held as the addresses of its elements. So reshaping, slicing, joining and
broadcasting it cost nothing when the tape runs: they only rearrange the addresses.
"""

import ctypes
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from hivmodels.inference.compiler import steps
from hivmodels.inference.compiler.kernel_calls import Argument, Call
from hivmodels.inference.compiler.machine import machine

CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


class Callback(Protocol):
    """A C function of the type CALLBACK, and what to pass as its last argument."""

    address: int
    header: np.ndarray


@dataclass(frozen=True, eq=False)
class Varying:
    places: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape


# Anything else is a constant.
Operand: TypeAlias = Any


class Tape:
    """The parameters take the first places. A step that is asked for twice is recorded once."""

    def __init__(self, parameters: int) -> None:
        self.parameters = self.used = parameters
        # The size of the memory that kernels work in.
        self.scratch = 0
        self.steps: list[tuple[int, ...]] = []
        self.constants: list[np.ndarray] = []
        self.table: list[np.ndarray | Call] = []
        self._lowest, self._table_length = 0, 0
        self._known: dict[Any, int] = {}

    def places(self, operand: Operand) -> np.ndarray:
        if isinstance(operand, Varying):
            return operand.places
        values = np.asarray(operand, float)
        if (key := ("constant", values.tobytes())) not in self._known:
            self._lowest -= values.size
            self._known[key] = self._lowest
            self.constants.insert(0, values.ravel())
        return _run(self._known[key], values.shape)

    def elementwise(self, kind: int, *operands: Operand) -> Varying:
        shape = np.broadcast_shapes(*(np.shape(operand) for operand in operands))
        return Varying(_run(self._step(kind, int(np.prod(shape)), *(self._start(o, shape) for o in operands)), shape))

    def sum(self, operand: Varying, axes: tuple[int, ...]) -> Operand:
        places = np.moveaxis(operand.places, axes, range(-len(axes), 0))
        shape = places.shape[: places.ndim - len(axes)]
        size, length = int(np.prod(shape)), int(np.prod(places.shape[len(shape) :]))
        if length < 2:
            return Varying(places.reshape(shape)) if length else np.zeros(shape)
        return Varying(_run(self._step(steps.SUM, size, self._start(Varying(places), places.shape), length), shape))

    def kernel(self, kernel: Any, operands: list[Operand], examples: list[np.ndarray], result: np.ndarray) -> Varying:
        """`examples` and `result` are the operands' values at some point, and the kernel's."""
        inputs = [
            Argument(np.array(example, float, order="C"), self._start(operand, operand.shape))
            if isinstance(operand, Varying)
            else Argument(np.array(example, order="C"))
            for operand, example in zip(operands, examples, strict=True)
        ]
        key = kernel, *((a.example.shape, a.example.tobytes() if a.place is None else a.place) for a in inputs)
        if key not in self._known:
            like_result = np.array(result, float, order="C")
            out = self._known[key] = self._reserve(result.size)
            arrays = [*inputs, Argument(like_result, out)]
            for example in kernel.scratch(*(a.example for a in inputs)):
                arrays.append(Argument(example, self.scratch, "scratch"))
                self.scratch += example.size
            gradients = [Argument(like_result, out, "pulls")]
            for a in inputs[: kernel.differentiable]:
                # The gradient of a constant goes where nothing reads it.
                place = self._reserve(a.example.size) if a.place is None or a.place < 0 else a.place
                gradients.append(Argument(np.empty(a.example.shape), place, "pulls"))
            forward, adjoint = kernel.in_place
            calls = (
                Call.of(forward, arrays, kernel.takes_tuple),
                Call.of(adjoint, arrays + gradients, kernel.takes_tuple),
            )
            self.steps.append((steps.KERNEL, result.size, out, *map(self._list, calls), 0))
        return Varying(_run(self._known[key], result.shape))

    def _reserve(self, size: int) -> int:
        self.used += size
        return self.used - size

    def _start(self, operand: Operand, shape: tuple[int, ...]) -> int:
        """Where the operand lies as one run in this shape, once it has been copied there if need be."""
        if not isinstance(operand, Varying):
            operand = np.broadcast_to(operand, shape)
        places = np.broadcast_to(self.places(operand), shape).ravel()
        if not len(places):
            return -1
        if (np.diff(places) == 1).all() and not places[0] < 0 <= places[-1]:
            return int(places[0])
        if (key := ("places", places.tobytes())) not in self._known:
            self._known[key] = self._list(places)
        return self._step(steps.GATHER, len(places), self._known[key])

    def _step(self, kind: int, size: int, *operands: int) -> int:
        if (key := (kind, size, *operands)) not in self._known:
            out = self._known[key] = self._reserve(size)
            self.steps.append((kind, size, out, *operands, *[-1] * (steps.WIDTH - 3 - len(operands))))
        return self._known[key]

    def _list(self, entry: np.ndarray | Call) -> int:
        self.table.append(entry)
        start = self._table_length
        self._table_length += _length(entry)
        return start


class Workspace:
    """The memory in which one thread runs a tape. With a `result`, the gradient of that place is worked out too."""

    def __init__(self, tape: Tape, result: int | None = None) -> None:
        self.address, self._tape = machine().address, tape
        self._memory, self._pulls = np.concatenate([*tape.constants, np.zeros(tape.used + 1)]), np.zeros(tape.used + 1)
        self._zero = len(self._memory) - len(self._pulls)
        self._scratch, self._steps = np.empty(tape.scratch), np.array(tape.steps, np.int64)
        self._table, start = np.zeros(sum(map(_length, tape.table)), np.int64), 0
        memory, pulls = self._memory[self._zero :].ctypes.data, self._pulls.ctypes.data
        for entry in tape.table:
            room, start = self._table[start : start + _length(entry)], start + _length(entry)
            if isinstance(entry, Call):
                entry.describe(room, {"memory": memory, "pulls": pulls, "scratch": self._scratch.ctypes.data})
            else:
                room[:] = entry
        arrays = self._steps.ctypes.data, self._table.ctypes.data, memory, pulls
        self.header = np.array([len(tape.steps), *arrays, tape.used, result or 0, result is not None], np.int64)

    def read(self, places: np.ndarray) -> np.ndarray:
        """What the last run left there."""
        return self._memory[self._zero + places]


def _run(start: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(start, start + int(np.prod(shape))).reshape(shape)


def _length(entry: np.ndarray | Call) -> int:
    return entry.length if isinstance(entry, Call) else len(entry)
