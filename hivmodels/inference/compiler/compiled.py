"""A log density with its gradient, as the C callback that nutpie calls; and any graph, at many points."""

import ctypes
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_graph

from hivmodels._lazy import Tensor
from hivmodels.inference.compiler.density import Density, evaluator
from hivmodels.inference.compiler.kernel_calls import CannotRecord
from hivmodels.inference.compiler.tape import CALLBACK, Callback, Workspace
from hivmodels.inference.compiler.tracing import record


class CompiledDensity:
    def __init__(self, density: Density) -> None:
        self.density, parameters = density, density.parameters
        self.size = len(parameters.centre)
        self._fallback: Callback | None = None
        point = parameters.centre + np.random.default_rng(0).uniform(-0.1, 0.1, self.size)
        try:
            self.tape, (result,) = record(parameters.variables, parameters.split(point), [density.log_density])
            self._result = int(self.tape.places(result.operand))
            self._own = self.callback()
            if np.isfinite(value := self(point)[0]) and not np.isclose(value, result.value, rtol=1e-8):
                raise CannotRecord("the tape does not give the graph's value")
        except CannotRecord:
            self._own = self._fallback = _ByPyTensor(density)

    @property
    def is_on_tape(self) -> bool:
        return self._fallback is None

    def callback(self) -> Callback:
        """Each thread needs its own."""
        return self._fallback or Workspace(self.tape, self._result)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus infinity where the density or its gradient is not finite."""
        arrays = np.array(point, float), np.zeros(self.size), np.zeros(1), self._own.header
        status = CALLBACK(self._own.address)(self.size, *(array.ctypes.data for array in arrays))
        return (-np.inf, np.zeros(self.size)) if status else (float(arrays[2][0]), arrays[1])


class _ByPyTensor:
    """For a graph that no tape can hold, such as one with a user's scan. It takes longer to compile, and one core."""

    def __init__(self, density: Density) -> None:
        with warnings.catch_warnings():
            # About PyTensor's C backend and Numba's cache, of which neither is needed.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS|Cannot cache compiled function")
            variables = density.parameters.variables
            self._function = compile_graph(variables, density.with_gradient(), mode="NUMBA", on_unused_input="ignore")
            self._function(*density.parameters.split(density.parameters.centre))
        self._split, self._lock, self._callback = density.parameters.split, threading.Lock(), CALLBACK(self._evaluate)
        self.address, self.header = ctypes.cast(self._callback, ctypes.c_void_p).value or 0, np.zeros(1, np.int64)

    def _evaluate(self, size: int, point: int, gradient: int, value: int, header: int) -> int:
        try:
            with self._lock:
                total, *parts = self._function(*self._split(_array_at(point, size).copy()))
        except Exception:
            # Such as a matrix that is singular at this point. ctypes would report it as a success.
            return 1
        _array_at(value, 1)[0], _array_at(gradient, size)[:] = total, np.concatenate([np.ravel(part) for part in parts])
        return 0 if np.isfinite(total + _array_at(gradient, size).sum()) else 1


def _array_at(address: int, size: int) -> np.ndarray:
    return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))


def at_each(inputs: Sequence[Tensor], values: Sequence[np.ndarray], outputs: Sequence[Tensor]) -> list[np.ndarray]:
    """The outputs at each of many points. The `values` of the inputs, and the results, have the points first."""
    count = len(values[0])
    try:
        tape, traced = record(inputs, [np.asarray(value[0], float) for value in values], outputs)
    except CannotRecord:
        function: Any = evaluator(list(inputs), list(outputs))
        with np.errstate(all="ignore"):
            rows = [function(*(value[i] for value in values)) for i in range(count)]
        return [np.array(column) for column in zip(*rows, strict=True)]
    places = [tape.places(output.operand) for output in traced]
    points = np.ascontiguousarray(np.hstack([value.reshape(count, -1) for value in values]), float)
    space, unused, found = Workspace(tape), np.zeros(1), [np.empty((count, *own.shape)) for own in places]
    run, start, others = (
        CALLBACK(space.address),
        points.ctypes.data,
        (None, unused.ctypes.data, space.header.ctypes.data),
    )
    for i in range(count):
        failed = run(tape.parameters, start + i * points.strides[0], *others)
        for column, own in zip(found, places, strict=True):
            column[i] = np.nan if failed else space.read(own)
    return found
