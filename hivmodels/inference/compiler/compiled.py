"""Compiles a Density to the C callback that nutpie calls, once for each structure."""

import ctypes
import hashlib
import inspect
import sys
import warnings
from typing import Any

import numba
import numpy as np
import pytensor
from numba import types
from numba.extending import intrinsic
from pymc.pytensorf import compile as compile_graph

from hivmodels.inference.compiler import machine_code
from hivmodels.inference.compiler.density import Density
from hivmodels.inference.compiler.machine_code import MachineCode

_DOUBLES = types.CPointer(types.double)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

# nutpie treats a status above zero as a divergence.
_SOURCE = """
def log_density(size, point, gradient, value, layout):
    failed, results = call_graph(point, layout)
    if failed:
        return 1
    value[0] = results[0].item()
    return 0 if np.isfinite(value[0] + {copies}) else 3
"""

_in_process: dict[str, MachineCode] = {}


class CompiledDensity:
    """The density and its gradient. `layout` holds the graph's address, then each input's place and shape."""

    def __init__(self, density: Density, announce: bool = False) -> None:
        self.density = density
        self.size = len(density.parameters.centre)
        places = [*density.parameters.edges[:-1], *(array.ctypes.data for array in density.data)]
        shapes = [*density.parameters.shapes, *(array.shape for array in density.data)]
        self.layout = np.array([0, *(n for place, shape in zip(places, shapes, strict=True) for n in (place, *shape))])
        key = density.fingerprint + hashlib.sha256(inspect.getsource(sys.modules[__name__]).encode()).hexdigest()
        known = _in_process.get(key) or machine_code.load(key)
        self.was_cached = known is not None and self._agrees_with_graph(known)
        if known is None or not self.was_cached:
            if announce:
                print("Compiling first, which takes a minute or two. Later fits reuse the code.", file=sys.stderr)
            known = machine_code.store(key, _compile(density))
        self.code = _in_process[key] = known
        self.layout[0] = known.addresses[0]

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus infinity where the density or its gradient is not finite."""
        return self._call(self.code, point)

    def _call(self, code: MachineCode, point: np.ndarray) -> tuple[float, np.ndarray]:
        graph, callback = code.addresses
        arrays = (np.array(point, float), np.zeros(self.size), np.zeros(1), np.append(graph, self.layout[1:]))
        status = _CALLBACK(callback)(self.size, *(array.ctypes.data for array in arrays))
        return (-np.inf, np.zeros(self.size)) if status else (float(arrays[2][0]), arrays[1])

    def _agrees_with_graph(self, code: MachineCode) -> bool:
        point = self.density.parameters.centre + np.random.default_rng(0).uniform(-0.1, 0.1, self.size)
        value = self._call(code, point)[0]
        return bool(np.isfinite(value) and np.isclose(value, self.density.value(point), rtol=1e-8))


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _copy_and_sum(source: Any, target: Any, start: int) -> float:
    total = 0.0
    # Not `flat`, which Numba gets wrong for some arrays with no axes.
    for i, element in enumerate(source.ravel()):
        target[start + i] = element
        total += element
    return total


# PyTensor orders a fused expression differently on every run. With fastmath, each compilation would then round in
# its own way, and a seed's draws would depend on which one the cache holds.
@pytensor.config.change_flags(numba__fastmath=False)
def _compile(density: Density) -> list[tuple[Any, str]]:
    """The graph and the callback, each as a Numba library and the name of its function.

    The callback reaches the graph by address. Linking the two would have LLVM optimise the whole graph twice.
    """
    with warnings.catch_warnings():
        # About PyTensor's C backend, which is not used here.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        outputs = density.with_gradient()
        jitted = compile_graph(density.inputs, outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    arrays = tuple(types.Array(numba.from_dtype(np.dtype(v.dtype)), v.ndim, "C") for v in density.inputs)
    options = jitted.targetoptions | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    with warnings.catch_warnings():
        # About Numba's own cache; machine_code.store makes the same check for ours.
        warnings.filterwarnings("ignore", "Cannot cache compiled function", numba.NumbaWarning)
        dispatcher = numba.jit(**options)(jitted.py_func)
        dispatcher.get_call_template(arrays, {})
    (graph,) = dispatcher.overloads.values()
    places = np.cumsum([1, *(1 + array.ndim for array in arrays)]).tolist()
    free = len(density.parameters.variables)
    copies = " + ".join(f"copy(results[{i + 1}], gradient, layout[{places[i]}])" for i in range(free))
    namespace = {"call_graph": _caller(graph.signature, arrays, places, free), "copy": _copy_and_sum, "np": np}
    exec(_SOURCE.format(copies=copies), namespace)
    callback = numba.cfunc(_SIGNATURE)(namespace["log_density"])
    return [(graph.library, graph.fndesc.llvm_func_name), (callback._library, callback.native_name)]


def _caller(graph: Any, arrays: tuple[Any, ...], places: list[int], free: int) -> Any:
    """Views the memory that `layout` describes as the graph's inputs, and calls it.

    Written in LLVM because the same in Numba's Python takes longer to compile than the graph itself.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        point, layout = arguments

        def read(position: int) -> Any:
            return builder.load(builder.gep(layout, [context.get_constant(types.intp, position)]))

        inputs = []
        for i, (kind, place) in enumerate(zip(arrays, places, strict=False)):
            array = context.make_array(kind)(context, builder)
            start = builder.gep(point, [read(place)]) if i < free else builder.inttoptr(read(place), array.data.type)
            shape = [read(place + 1 + axis) for axis in range(kind.ndim)]
            steps = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
            for length in reversed(shape[1:]):
                steps.insert(0, builder.mul(steps[0], length))
            context.populate_array(
                array, data=start, shape=shape, strides=steps[: kind.ndim], itemsize=steps[-1], meminfo=None
            )
            inputs.append(array._getvalue())
        if graph.args != arrays:
            # PyTensor wraps a graph that it can cache in a function of *args.
            inputs = [context.make_tuple(builder, graph.args[0], inputs)]
        function_type = context.call_conv.get_function_type(graph.return_type, graph.args)
        function = builder.inttoptr(read(0), function_type.as_pointer())
        status, results = context.call_conv.call_function(builder, function, graph.return_type, graph.args, inputs)
        return context.make_tuple(builder, signature.return_type, [status.is_error, results])

    returned = types.Tuple([types.boolean, graph.return_type])
    return intrinsic(lambda context, point, layout: (returned(point, layout), generate))
