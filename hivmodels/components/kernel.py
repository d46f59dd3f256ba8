"""Turns a Numba function and its hand-written adjoint into one differentiable step of a PyTensor graph.

A recursion written this way compiles and runs far faster than the same recursion spelt out in tensors.
This module imports PyTensor, so import it, and modules of kernels, only while a model is being built.
"""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from hivmodels._lazy import Tensor


class Kernel(Op):
    """`forward(*inputs)` returns a new float array with `ndim` axes (by default, as many as the first input).

    `adjoint(output_gradient, *inputs)` returns a tuple of new arrays: the gradients of the first
    `differentiable` inputs. The other inputs are data. Scalars arrive as arrays with no axes.
    With `adjoint_takes_output`, the forward result follows the inputs, and need not be worked out again.
    """

    __props__ = ("name", "differentiable", "ndim")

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
        self._adjoint = _Adjoint(adjoint, differentiable)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        ndim = tensors[0].ndim if self.ndim is None else self.ndim
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=(None,) * ndim)])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.function(*map(np.asarray, inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position < self.differentiable] for position in range(len(node.inputs))]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], gradients: list[Tensor]) -> list[Tensor]:
        found = self._adjoint(gradients[0], *inputs, *outputs[: self.adjoint_takes_output], return_list=True)
        return [*found, *(DisconnectedType()() for _ in inputs[self.differentiable :])]

    if not hasattr(Op, "pullback"):
        # Its name before PyTensor 3.
        L_op = pullback


class _Adjoint(Op):
    __props__ = ("name", "differentiable")

    def __init__(self, function: Any, differentiable: int) -> None:
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}"
        self.differentiable = differentiable

    def make_node(self, *inputs: Tensor) -> Apply:
        shapes = [value.type.shape for value in inputs[1 : 1 + self.differentiable]]
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, gradient in zip(outputs, self.function(*map(np.asarray, inputs)), strict=True):
            output[0] = gradient


def _alike(arrays: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """PyTensor hands over constants read-only, and slices as they lie. A kernel is compiled for plain arrays."""
    return tuple(np.array(array, order="C") for array in arrays)


@overload(_alike)
def _alike_in_numba(arrays):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # Numba wants this signature to match those of the functions that it returns.
    if not len(arrays):
        return lambda arrays: ()
    if arrays[0].mutable and arrays[0].layout == "C":
        return lambda arrays: arrays[:1] + _alike(arrays[1:])
    return lambda arrays: (arrays[0].copy(),) + _alike(arrays[1:])  # noqa: RUF005


@numba_funcify.register(Kernel)
def _forward_in_numba(op: Kernel, **context: Any) -> Any:
    function = op.function
    return numba.njit(lambda *inputs: function(*_alike(inputs)))


@numba_funcify.register(_Adjoint)
def _adjoint_in_numba(op: _Adjoint, **context: Any) -> Any:
    function = op.function
    if op.differentiable > 1:
        return numba.njit(lambda *inputs: function(*_alike(inputs)))
    # PyTensor takes a lone output bare, not in a tuple.
    return numba.njit(lambda *inputs: function(*_alike(inputs))[0])
