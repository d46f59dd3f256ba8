"""Records a PyTensor graph on a tape, by working it out once at some point. What the data alone fix is not recorded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.raise_op import CheckAndRaise

from hivmodels._lazy import Tensor
from hivmodels.components.kernel import Kernel
from hivmodels.inference.compiler.elementwise import Arithmetic
from hivmodels.inference.compiler.interpreter import constants, in_order, perform
from hivmodels.inference.compiler.kernel_calls import CannotRecord
from hivmodels.inference.compiler.stable_forms import StableForms
from hivmodels.inference.compiler.tape import Operand, Tape, Varying

_UNCHANGED = {"ViewOp", "DeepCopyOp", "SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "Reshape"}
# These pick among the elements of their first input, whatever its values.
_SELECTING = {"DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Repeat", "Split"}
_REDUCING = {"Sum": "Add", "Prod": "Mul", "Max": "Maximum", "Min": "Minimum", "All": "AND", "Any": "OR"}
_UPDATING = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


@dataclass(frozen=True)
class Traced:
    """A variable's value at the point of the trace, and what stands for it on the tape."""

    value: Any
    operand: Operand

    @property
    def varies(self) -> bool:
        return isinstance(self.operand, Varying)


def record(
    inputs: Sequence[Tensor], point: Sequence[np.ndarray], outputs: Sequence[Tensor]
) -> tuple[Tape, list[Traced]]:
    """Raises CannotRecord for a graph with an operation that the machine lacks."""
    edges = np.cumsum([0, *(part.size for part in point)])
    given = [
        Traced(part, Varying(start + np.arange(part.size).reshape(part.shape)))
        for start, part in zip(edges, point, strict=False)
    ]
    tracer = _Tracer(Tape(int(edges[-1])))
    with np.errstate(all="ignore"), pytensor.config.change_flags(cxx=""):
        return tracer.tape, tracer.follow(dict(zip(inputs, given, strict=True)), outputs)


class _Tracer:
    def __init__(self, tape: Tape) -> None:
        self.tape, self._arithmetic = tape, Arithmetic(tape)

    def follow(self, known: dict[Any, Traced], outputs: Sequence[Tensor]) -> list[Traced]:
        known |= {root: Traced(value, value) for root, value in constants(list(known), outputs).items()}
        stable = StableForms(self._arithmetic, lambda variable: known[variable].operand)
        for node in in_order(known, outputs):
            inputs = [known[variable] for variable in node.inputs]
            if isinstance(node.op, OpFromGraph):
                found = self.follow(dict(zip(node.op.inner_inputs, inputs, strict=True)), node.op.inner_outputs)
            else:
                found = self._traced(node, inputs, stable)
            known.update(zip(node.outputs, found, strict=True))
        return [known[output] for output in outputs]

    def _traced(self, node: Any, inputs: list[Traced], stable: StableForms) -> list[Traced]:
        values = perform(node, [traced.value for traced in inputs])
        if type(node.op).__name__ in ("Shape", "Shape_i") or not any(traced.varies for traced in inputs):
            return [Traced(value, value) for value in values]
        operands = stable.of(node) or self._operands(node, inputs, np.asarray(values[0]))
        return [
            Traced(*pair) for pair in zip(values, operands if isinstance(operands, list) else [operands], strict=True)
        ]

    def _operands(self, node: Any, inputs: list[Traced], value: np.ndarray) -> Operand:
        op, name, operands = node.op, type(node.op).__name__, [traced.operand for traced in inputs]
        first, tape = operands[0], self.tape
        if isinstance(op, Kernel):
            if not (op.is_compiled and value.dtype == float):
                raise CannotRecord(f"the kernel {op.name}, which is not a Numba function that returns floats")
            if any(traced.varies for traced in inputs[op.differentiable :]):
                raise CannotRecord(f"the kernel {op.name}, whose data depend on the parameters")
            return tape.kernel(op, operands, [traced.value for traced in inputs], value)
        if name == "Elemwise":
            return self._elementwise(node, operands)
        if isinstance(op, CheckParameterValue):
            return self._checked(*operands)
        if name in _REDUCING:
            axes = tuple(range(len(first.shape)) if op.axis is None else op.axis)
            if name not in ("All", "Any"):
                return self._arithmetic.reduce(_REDUCING[name], first, axes)
            zeros = self._arithmetic.negate(first)
            total = tape.sum(zeros if name == "All" else self._arithmetic.negate(zeros), axes)
            return self._arithmetic.apply("EQ" if name == "All" else "GT", total, 0)
        if name == "CumOp" and op.mode == "add" and op.axis is not None:
            return self._cumulative_sum(first, op.axis)
        if name == "MakeVector":
            return Varying(np.array([tape.places(operand) for operand in operands]))
        if name == "Join":
            axis, parts = (op.axis, operands) if hasattr(op, "axis") else (int(first), operands[1:])
            return Varying(np.concatenate([tape.places(part) for part in parts], axis))
        if name == "Dot" or (name == "Blockwise" and type(op.core_op).__name__ == "Dot"):
            return self._product(first, operands[1], value.shape)
        if any(traced.varies for traced in inputs[1 + (name in _UPDATING) :]):
            raise CannotRecord(f"the operation {name}")
        if name in _UNCHANGED or isinstance(op, CheckAndRaise):
            return Varying(first.places.reshape(value.shape))
        if name == "Alloc":
            return self._arithmetic.broadcast(first, value.shape)
        if name in _SELECTING:
            return [Varying(np.asarray(part, np.int64)) for part in perform(node, [first.places * 1.0, *operands[1:]])]
        if name in _UPDATING:
            return self._updated(node, *operands)
        raise CannotRecord(f"the operation {name}")

    def _elementwise(self, node: Any, operands: list[Operand]) -> Operand:
        name, given = type(node.op.scalar_op).__name__, node.inputs[0].dtype
        if name == "Cast" and (node.outputs[0].dtype == "float64" or given == "bool"):
            return operands[0]
        if name == "Add" and node.outputs[0].dtype == "bool":
            name = "OR"
        if name in ("AND", "OR", "Invert") and given != "bool":
            raise CannotRecord(f"{name} of integers")
        return self._arithmetic.apply(name, *operands)

    def _cumulative_sum(self, operand: Varying, axis: int) -> Varying:
        """Each pass doubles the number of terms in every sum."""
        places = np.moveaxis(operand.places, axis, 0)
        for shift in 2 ** np.arange((len(places) - 1).bit_length()):
            later = self._arithmetic.add(Varying(places[shift:]), Varying(places[:-shift]))
            places = np.concatenate([places[:shift], later.places])
        return Varying(np.moveaxis(places, 0, axis))

    def _product(self, left: Operand, right: Operand, shape: tuple[int, ...]) -> Operand:
        rows, columns = self.tape.places(left), self.tape.places(right)
        columns = columns[:, None] if columns.ndim == 1 else columns
        terms = self._arithmetic.multiply(Varying(np.atleast_2d(rows)[..., None]), Varying(columns[..., None, :, :]))
        return Varying(self.tape.places(self.tape.sum(terms, (len(terms.shape) - 2,))).reshape(shape))

    def _updated(self, node: Any, old: Operand, new: Operand, *index: Any) -> Operand:
        places = self.tape.places(new)
        if node.op.set_instead_of_inc:
            return Varying(perform(node, [self.tape.places(old) * 1.0, places * 1.0, *index])[0].astype(np.int64))
        count, landing = (
            perform(node, [np.zeros(np.shape(old)), part, *index])[0] for part in (places * 0 + 1.0, places * 1.0)
        )
        if count.max(initial=0) > 1:
            raise CannotRecord("several increments of one element")
        return self._arithmetic.add(old, Varying(np.where(count, landing, self.tape.places(0)).astype(np.int64)))

    def _checked(self, density: Operand, *conditions: Operand) -> Operand:
        """A parameter outside its range makes the density zero."""
        for condition in conditions:
            density = self._arithmetic.where(condition, density, -np.inf)
        return density
