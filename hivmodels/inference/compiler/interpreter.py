"""Works out a PyTensor graph with each operation's own NumPy code. Nothing is compiled, so it starts at once."""

from collections.abc import Container, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import graph_inputs

from hivmodels._lazy import Tensor
from hivmodels.inference.compiler.kernel_calls import CannotRecord
from hivmodels.inference.stacks import python_mode

# A model's log density can have more terms than PyTensor will combine without compiling.
_OF_ANY_LENGTH = {"Add": np.add, "Mul": np.multiply}


class Interpreter:
    """Call it with the values of the inputs. What the data alone fix is worked out once."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> None:
        self._inputs, self._outputs = inputs, outputs
        self._fixed = constants(inputs, outputs)
        self._nodes = in_order({*inputs, *self._fixed}, outputs)
        self._inner: dict[Any, Interpreter] = {}

    def __call__(self, *values: np.ndarray) -> list[np.ndarray]:
        known, varying = self._fixed | dict(zip(self._inputs, values, strict=True)), []
        with np.errstate(all="ignore"), pytensor.config.change_flags(cxx=""):
            for node in self._nodes:
                found = dict(zip(node.outputs, self._run(node, [known[v] for v in node.inputs]), strict=True))
                known.update(found)
                if all(variable in self._fixed for variable in node.inputs):
                    self._fixed.update(found)
                else:
                    varying.append(node)
        self._nodes = varying
        return [known[output] for output in self._outputs]

    def _run(self, node: Any, values: list[Any]) -> list[Any]:
        if isinstance(node.op, OpFromGraph):
            if node not in self._inner:
                self._inner[node] = Interpreter(node.op.inner_inputs, node.op.inner_outputs)
            return self._inner[node](*values)
        return perform(node, values)


def constants(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> dict[Any, Any]:
    """The values of the graph's roots, other than its inputs."""
    roots = set(graph_inputs(outputs, list(inputs))) - set(inputs)
    return {root: root.get_value() if isinstance(root, SharedVariable) else root.data for root in roots}


def in_order(known: Container[Any], outputs: Sequence[Tensor]) -> list[Any]:
    """The order depends on the graph alone, so that sums are rounded alike on every run."""
    ordered, seen, waiting = [], set(), [(output.owner, False) for output in outputs if output not in known]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            ordered.append(node)
        elif node not in seen:
            seen.add(node)
            waiting += [(node, True), *((variable.owner, False) for variable in node.inputs if variable not in known)]
    return ordered


def scalar_name(node: Any) -> str | None:
    """The name of an elementwise operation, such as Exp."""
    return type(node.op.scalar_op).__name__ if node and type(node.op).__name__ == "Elemwise" else None


def perform(node: Any, values: list[Any]) -> list[Any]:
    """A node's outputs. As in PyMC, a parameter outside its range makes a density zero."""
    if isinstance(node.op, CheckParameterValue):
        return [np.where(all(map(np.all, values[1:])), values[0], -np.inf)]
    if combine := _OF_ANY_LENGTH.get(scalar_name(node) or ""):
        return [np.asarray(reduce(combine, (np.asarray(value, node.outputs[0].dtype) for value in values)))]
    if hasattr(node.op, "inner_outputs"):
        # A scan has no NumPy code until PyTensor has linked its inner graph.
        inputs = [variable.type() for variable in node.inputs]
        outputs = node.op.make_node(*inputs).outputs
        return pytensor.function(inputs, outputs, mode=python_mode(), on_unused_input="ignore")(*values)
    results: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    try:
        node.op.perform(node, values, results)
    except (NotImplementedError, pytensor.graph.utils.MethodNotDefined):
        raise CannotRecord(f"the operation {node.op}") from None
    return [result for (result,) in results]
