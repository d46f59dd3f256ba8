"""Turns a Numba function and its hand-written adjoint into one differentiable step of a PyTensor graph.

A recursion written this way compiles and runs far faster than the same recursion spelt out in tensors.
This module imports PyTensor, so import it, and modules of kernels, only while a model is being built.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import is_jitted, overload
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from hivmodels._lazy import Tensor


class Kernel(Op):
    """`forward(*inputs)` returns a new float array with `ndim` axes (by default, as many as the first input).

    `adjoint(output_gradient, *inputs)` returns a tuple of new arrays: the gradients of the first
    `differentiable` inputs. The other inputs are data. Scalars arrive as arrays with no axes.
    With `adjoint_takes_output`, the forward result follows the inputs, and need not be worked out again.
    An `InPlaceKernel` is faster, since it allocates nothing while sampling.
    """

    __props__ = ("name", "differentiable", "ndim")
    # Whether the functions of `in_place` take their arrays as one tuple.
    takes_tuple = True

    def __init__(
        self,
        forward: Any,
        adjoint: Any,
        differentiable: int,
        ndim: int | None = None,
        adjoint_takes_output: bool = False,
    ) -> None:
        self.adjoint_takes_output = adjoint_takes_output
        self.function, self.adjoint_function = forward, adjoint
        self.name = f"{forward.__module__}.{forward.__name__}"
        self.differentiable = differentiable
        self.ndim = ndim
        self.is_compiled = is_jitted(forward) and is_jitted(adjoint)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        ndim = tensors[0].ndim if self.ndim is None else self.ndim
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=(None,) * ndim)])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.function(*map(np.asarray, inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position < self.differentiable] for position in range(len(node.inputs))]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], gradients: list[Tensor]) -> list[Tensor]:
        found = _Adjoint(self)(gradients[0], *inputs, *outputs[: self.adjoint_takes_output], return_list=True)
        return [*found, *(DisconnectedType()() for _ in inputs[self.differentiable :])]

    if not hasattr(Op, "pullback"):
        # Its name before PyTensor 3.
        L_op = pullback

    def scratch(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """Arrays like those that the functions of `in_place` work in."""
        return []

    @cached_property
    def in_place(self) -> tuple[Any, Any]:
        """The forward function and its adjoint as an `InPlaceKernel` has them. Numba frees what they allocate."""
        forward, adjoint, count = self.function, self.adjoint_function, self.differentiable
        gradient_at = -count - 1
        inputs_end = gradient_at if self.adjoint_takes_output else gradient_at - 1
        gradients_start = -count

        def write(arrays: Any) -> None:
            arrays[-1].fill(0)
            _add_each(arrays[-1:], (forward(*arrays[:-1]),))

        def add_gradients(arrays: Any) -> None:
            _add_each(arrays[gradients_start:], adjoint(arrays[gradient_at], *arrays[:inputs_end]))

        return numba.njit(write), numba.njit(add_gradients)

    def in_numba(self) -> tuple[Any, Any]:
        """`function` and `adjoint_function`, for compiled code to call."""
        return self.function, self.adjoint_function


class InPlaceKernel(Kernel):
    """A kernel that writes into memory which its caller owns. Compile both functions with `_jit.in_place`.

    Parameters
    ----------
    forward
        `forward(*inputs, result, *scratch)` fills `result`. Neither it nor the scratch arrays start at zero.
    adjoint
        `adjoint(*inputs, result, *scratch, gradient, *input_gradients)` finds the result and the scratch arrays as
        `forward` left them. It only adds to the gradients of the inputs, and may overwrite `gradient` and the scratch.
    allocate
        `allocate(*inputs)` returns a tuple of new float arrays: the result, then the scratch. Their shapes depend only
        on the inputs' shapes and on the data. It is plain Python that Numba could compile.
    differentiable
        How many of the first inputs have a gradient. The others are data. Scalars arrive as arrays with no axes.
    ndim
        The result's number of axes; by default, the first input's.
    """

    takes_tuple = False

    def __init__(
        self, forward: Any, adjoint: Any, allocate: Callable[..., Any], differentiable: int, ndim: int | None = None
    ) -> None:
        super().__init__(*_returning(forward, adjoint, allocate, differentiable), differentiable, ndim)
        self.name = f"{forward.__module__}.{forward.__name__}"
        self.in_place, self._allocate, self.is_compiled = (forward, adjoint), allocate, True

    def scratch(self, *inputs: np.ndarray) -> list[np.ndarray]:
        return list(self._allocate(*inputs)[1:])

    def in_numba(self) -> tuple[Any, Any]:
        forward, adjoint = _returning(*self.in_place, numba.njit(self._allocate), self.differentiable)
        return numba.njit(forward), numba.njit(adjoint)


def _returning(forward: Any, adjoint: Any, allocate: Any, count: int) -> tuple[Any, Any]:
    """The functions of an `InPlaceKernel` as ones that return new arrays. They run in Python or in Numba."""

    def function(*given: Any) -> Any:
        inputs = _alike(given)
        arrays = allocate(*inputs)
        forward(*(inputs + arrays))
        return arrays[0]

    def adjoint_function(gradient: Any, *given: Any) -> Any:
        inputs = _alike(given)
        arrays, found = inputs + allocate(*inputs), _zeros_like(inputs[:count])
        forward(*arrays)
        adjoint(*(arrays + (gradient.copy(),) + found))  # noqa: RUF005
        return found

    return function, adjoint_function


class _Adjoint(Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Tensor) -> Apply:
        shapes = [value.type.shape for value in inputs[1 : 1 + self.kernel.differentiable]]
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, gradient in zip(outputs, self.kernel.adjoint_function(*map(np.asarray, inputs)), strict=True):
            output[0] = gradient


def _alike(arrays: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """PyTensor hands over constants read-only, and slices as they lie. A kernel is compiled for plain arrays."""
    return tuple(np.require(array, requirements=["C", "W"]) for array in arrays)


def _zeros_like(arrays: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return tuple(np.zeros(array.shape) for array in arrays)


def _add_each(targets: tuple[np.ndarray, ...], sources: tuple[np.ndarray, ...]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target += source


# Numba wants each of these signatures to match those of the functions that it returns, so they have no annotations.
@overload(_alike)
def _alike_in_numba(arrays):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if not len(arrays):
        return lambda arrays: ()
    if arrays[0].mutable and arrays[0].layout == "C":
        return lambda arrays: arrays[:1] + _alike(arrays[1:])
    return lambda arrays: (arrays[0].copy(),) + _alike(arrays[1:])  # noqa: RUF005


@overload(_zeros_like)
def _zeros_like_in_numba(arrays):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if not len(arrays):
        return lambda arrays: ()
    return lambda arrays: (np.zeros(arrays[0].shape),) + _zeros_like(arrays[1:])  # noqa: RUF005


@overload(_add_each)
def _add_each_in_numba(targets, sources):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    def add(targets, sources):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if targets[0].size != sources[0].size:
            raise ValueError("A kernel returned an array of another size.")
        for i, value in enumerate(sources[0].flat):
            targets[0].flat[i] += value
        _add_each(targets[1:], sources[1:])

    return add if len(targets) else lambda targets, sources: None


@numba_funcify.register(Kernel)
def _forward_in_numba(op: Kernel, **context: Any) -> Any:
    function = op.in_numba()[0]
    return numba.njit(lambda *inputs: function(*_alike(inputs)))


@numba_funcify.register(_Adjoint)
def _adjoint_in_numba(op: _Adjoint, **context: Any) -> Any:
    function = op.kernel.in_numba()[1]
    if op.kernel.differentiable > 1:
        return numba.njit(lambda *inputs: function(*_alike(inputs)))
    # PyTensor takes a lone output bare, not in a tuple.
    return numba.njit(lambda *inputs: function(*_alike(inputs))[0])
