"""Numba's private names: its options for bare machine code, its cache, and its calling convention."""

import pickle
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol

import numba
import numpy as np
from llvmlite import ir

from hivmodels._internals import InternalsChanged, assuming

# A call's words start with where to put the function's result, and where to put an exception.
LEADING_WORDS = 2
# Without its run-time library, Numba counts no references and refuses to compile anything that allocates.
NO_ALLOCATION = {"_nrt": False}
# Each wrapper that is left out saves time in compiling.
NO_C_WRAPPER, NO_PYTHON_WRAPPER = {"no_cfunc_wrapper": True}, {"no_cpython_wrapper": True}


class Store(Protocol):
    """Where the machine code of one function is kept, by the types of its arguments."""

    def load(self, types: str) -> bytes | None: ...

    def save(self, types: str, code: bytes) -> None: ...


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this Numba has. Compiled code gives the same results without the others."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def keep_in(store: Store, compiler: Any) -> None:
    """Makes a Numba function, or a C callback, look in `store` before it compiles."""
    with assuming("Numba's cache"):
        if not hasattr(compiler._cache, "load_overload"):
            raise AttributeError("load_overload")
        compiler._cache = _cache_class()(store)


@cache
def _cache_class() -> type:
    from numba.core import caching, compiler, serialize, sigutils

    def types_of(signature: Any) -> str:
        return repr(tuple(sigutils.normalize_signature(signature)[0]))

    class Cache(caching.NullCache):
        def __init__(self, store: Store) -> None:
            self._store = store

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                context.refresh()
                code = self._store.load(types_of(signature))
                return code and compiler.CompileResult._rebuild(context, *pickle.loads(code))
            except Exception:
                # Whatever the cause, compiling gives the right code.
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            try:
                # Such code holds addresses, which differ in the next process.
                if not result.library.has_dynamic_globals:
                    self._store.save(types_of(signature), serialize.dumps(result._reduce()))
            except Exception:
                return

    return Cache


def uncompiled_callback(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """What `numba.cfunc` returns, before its `compile` is called, so that it can be given a store."""
    with assuming("Numba's C callback"):
        from numba.core.ccallback import CFunc

        return CFunc(function, (signature.args, signature.return_type), locals={}, options=options)


def address_of(function: Any, arrays: list[np.ndarray], as_tuple: bool) -> int:
    """Compiles a function that returns nothing, for arrays like these, given one by one or as one tuple.

    The machine code at this address takes `LEADING_WORDS` and then the `words_of` each array. It returns zero unless
    it raised.
    """
    kinds = tuple(numba.typeof(array) for array in arrays)
    kinds = (numba.types.Tuple(kinds),) if as_tuple else kinds
    function.compile(kinds)
    with assuming("Numba's calling convention"):
        code = function.overloads[kinds]
        machine_type = code.target_context.call_conv.get_function_type(code.signature.return_type, kinds)
        expected = [True] * LEADING_WORDS
        for array in arrays:
            expected += [True, True, False, False, True, *[False] * 2 * array.ndim]
        if (
            code.signature.return_type != numba.types.none
            or machine_type.return_type != ir.IntType(32)
            or [isinstance(word, ir.PointerType) for word in machine_type.args] != expected
            or not all(isinstance(word, ir.PointerType) or word == ir.IntType(64) for word in machine_type.args)
        ):
            raise InternalsChanged("Numba's calling convention has changed")
        if not (address := code.library.get_pointer_to_function(code.fndesc.llvm_func_name)):
            raise InternalsChanged("Numba no longer gives a function's address")
        return int(address)


def words_of(array: np.ndarray, data: int) -> list[int]:
    """An array like this one, whose numbers are at the address `data`.

    The first two words are its owner and its Python object. It has neither, so no reference to it is counted.
    """
    return [0, 0, array.size, array.itemsize, data, *array.shape, *array.strides]
