"""Compiles a Density to the C callback that nutpie calls, once for each structure."""

import ctypes
import hashlib
import inspect
import sys
import warnings
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from pymc.pytensorf import compile as compile_graph

from hivmodels.inference import machine_code
from hivmodels.inference.density import Density
from hivmodels.inference.machine_code import MachineCode

_DOUBLES = types.CPointer(types.double)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

# One function, since each level of nesting has LLVM optimise the whole graph again; and no loops, on which
# Numba's analysis of a `try` takes exponential time. nutpie treats a status above zero as a divergence.
_SOURCE = """
def log_density(size, point, gradient, value, layout):
    inputs = ({inputs},)
    try:
        results = graph(*inputs)
    except Exception:
        return 1
    value[0] = results[0].item()
    return 0 if np.isfinite(value[0] + {copies}) else 3
"""

_in_process: dict[str, MachineCode] = {}


class CompiledDensity:
    """The density and its gradient. `layout` tells the compiled code where each input lies and its shape."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self.size = len(density.parameters.centre)
        places = [*density.parameters.edges[:-1], *(array.ctypes.data for array in density.data)]
        shapes = [*density.parameters.shapes, *(array.shape for array in density.data)]
        self.layout = np.array([n for place, shape in zip(places, shapes, strict=True) for n in (place, *shape)])
        key = density.fingerprint + hashlib.sha256(inspect.getsource(sys.modules[__name__]).encode()).hexdigest()
        known = _in_process.get(key) or machine_code.load(key)
        self.was_cached = known is not None and self._agrees_with_graph(known)
        if known is None or not self.was_cached:
            callback = _compile(density)
            machine_code.store(key, callback)
            known = MachineCode(callback.address, callback)
        self.code = _in_process[key] = known

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus infinity where the density or its gradient is not finite."""
        return self._call(self.code, point)

    def _call(self, code: MachineCode, point: np.ndarray) -> tuple[float, np.ndarray]:
        arrays = (np.array(point, float), np.zeros(self.size), np.zeros(1), self.layout)
        status = _CALLBACK(code.address)(self.size, *(array.ctypes.data for array in arrays))
        return (-np.inf, np.zeros(self.size)) if status else (float(arrays[2][0]), arrays[1])

    def _agrees_with_graph(self, code: MachineCode) -> bool:
        point = self.density.parameters.centre + np.random.default_rng(0).uniform(-0.1, 0.1, self.size)
        value = self._call(code, point)[0]
        return bool(np.isfinite(value) and np.isclose(value, self.density.value(point), rtol=1e-8))


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@intrinsic
def _offset(context: Any, pointer: Any, elements: Any) -> Any:
    return pointer(pointer, elements), lambda context, builder, signature, args: builder.gep(args[0], [args[1]])


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _copy_and_sum(source: Any, target: Any, start: int) -> float:
    total = 0.0
    # Not `flat`, which Numba gets wrong for some arrays with no axes.
    for i, element in enumerate(source.ravel()):
        target[start + i] = element
        total += element
    return total


def _compile(density: Density) -> Any:
    function = compile_graph(density.inputs, density.with_gradient(), mode="NUMBA", on_unused_input="ignore")
    inputs, copies, position = [], [], 0
    for i, variable in enumerate(density.inputs):
        start = f"_pointer(layout[{position}])"
        if i < len(density.parameters.variables):
            start = f"_offset(point, layout[{position}])"
            copies.append(f"_copy_and_sum(results[{i + 1}], gradient, layout[{position}])")
        shape = "".join(f"layout[{position + 1 + axis}], " for axis in range(variable.ndim))
        inputs.append(f"numba.carray({start}, ({shape}), np.{variable.dtype.replace('bool', 'bool_')})")
        position += 1 + variable.ndim
    namespace = {"graph": function.vm.jit_fn, "np": np, "numba": numba}
    namespace |= {"_pointer": _pointer, "_offset": _offset, "_copy_and_sum": _copy_and_sum}
    exec(_SOURCE.format(inputs=", ".join(inputs), copies=" + ".join(copies)), namespace)
    with warnings.catch_warnings():
        # About Numba's own cache; machine_code.store makes the same check for ours.
        warnings.filterwarnings("ignore", "Cannot cache compiled function", numba.NumbaWarning)
        return numba.cfunc(_SIGNATURE)(namespace["log_density"])
