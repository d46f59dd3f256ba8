"""The values of any graph, at one point or at many, with nothing to compile."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from hivmodels._internals import InternalsChanged
from hivmodels._lazy import Tensor
from hivmodels.inference.compiler.interpreter import Interpreter
from hivmodels.inference.compiler.kernel_calls import CannotRecord
from hivmodels.inference.compiler.tape import CALLBACK, Workspace
from hivmodels.inference.compiler.tracing import record
from hivmodels.inference.stacks import python_mode

# The reasons for which a graph is run by PyTensor instead.
NOT_ON_TAPE = (CannotRecord, InternalsChanged)


def evaluator(inputs: list[Tensor], outputs: Any) -> Any:
    return pytensor.function(inputs, outputs, mode=python_mode(), on_unused_input="ignore", accept_inplace=True)


def evaluator_of_many(inputs: list[Tensor], outputs: Any) -> Any:
    """For inputs that have one more axis in front."""
    stacked = [pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape)) for variable in inputs]
    return evaluator(stacked, vectorize_graph(outputs, dict(zip(inputs, stacked, strict=True))))


def at_each(inputs: Sequence[Tensor], values: Sequence[np.ndarray], outputs: Sequence[Tensor]) -> list[np.ndarray]:
    """The outputs at each of many points. The `values` of the inputs, and the results, have the points first."""
    try:
        with any_failure_is_the_tapes():
            return _at_each_on_tape(inputs, values, outputs)
    except NOT_ON_TAPE:
        # Nothing is compiled for this either, so the user has no delay to be told of.
        function: Any = evaluator(list(inputs), list(outputs))
    with np.errstate(all="ignore"):
        rows = [function(*point) for point in zip(*values, strict=True)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def _at_each_on_tape(
    inputs: Sequence[Tensor], values: Sequence[np.ndarray], outputs: Sequence[Tensor]
) -> list[np.ndarray]:
    count = len(values[0])
    tape, traced = record(inputs, [np.asarray(value[0], float) for value in values], outputs)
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
    for column, expected in zip(found, Interpreter(inputs, outputs)(*(value[-1] for value in values)), strict=True):
        if not np.allclose(column[-1], expected, rtol=1e-6, atol=1e-6, equal_nan=True):
            raise CannotRecord("its values, which differed from NumPy's")
    return found


@contextmanager
def any_failure_is_the_tapes() -> Iterator[None]:
    """Recording rests on many details of PyTensor and Numba. If the fault is the model's, PyTensor will say so too."""
    try:
        yield
    except (*NOT_ON_TAPE, MemoryError, OSError):
        raise
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        raise CannotRecord(f"its graph ({type(error).__name__}: {first_line})") from error
