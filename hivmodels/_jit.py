"""Numba's compiler, with its code kept in the user's cache folder. Any doubt about an entry means compiling anew."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from platformdirs import user_cache_path


def compiled(function: Callable[..., Any]) -> Any:
    """Division by zero gives infinity, as in NumPy."""
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function)
    _keep(dispatcher, function)
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """A function that only compiled code calls."""
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Part of the body of a loop, which the compiler must see whole to take several elements at once."""
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)(function)


def c_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compiled at once."""
    callback = CFunc(function, (signature.args, signature.return_type), locals={}, options={"error_model": "numpy"})
    _keep(callback, function)
    callback.compile()
    return callback


def cache_folder() -> Path:
    """One for each kind of processor, since the machines of a cluster may share a home folder."""
    root = os.environ.get("HIVMODELS_CACHE") or os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("hivmodels")
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    machine = sys.version, numba.__version__, host, numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return Path(root) / hashlib.sha256(repr(machine).encode()).hexdigest()[:16]


@contextmanager
def on_first_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Calls `notify` if anything has to be compiled, and is not merely read from the cache."""

    class Listener(event.Listener):
        told = False

        def on_start(self, started: Any) -> None:
            # A function that PyTensor wrote has no module.
            if not self.told and (started.data["dispatcher"].py_func.__module__ or "").startswith(__package__):
                self.told = True
                notify()

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:
            # A damaged index would also stop the new code from being saved.
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can file one's code under the other's arguments.
        return found if found and tuple(found.signature.args) == tuple(_arguments(signature)) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), _imported(self._py_func.__module__)


def _arguments(signature: Any) -> Any:
    return numba.core.sigutils.normalize_signature(signature)[0]


@cache
def _imported(module: str) -> str:
    """Numba notices changes to a function's own file only, and not to the numbers and functions that it imports."""
    values = vars(sys.modules[module]).items()
    numbers = [(name, value) for name, value in values if isinstance(value, int | float)]
    files = {
        inspect.getfile(value.py_func) for _, value in values if isinstance(value, numba.core.registry.CPUDispatcher)
    }
    return hashlib.sha256(
        repr((numbers, [(file, os.path.getmtime(file)) for file in sorted(files)])).encode()
    ).hexdigest()


def _keep(dispatcher: Any, function: Callable[..., Any]) -> None:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    # Numba raises this where no folder at all can be written. The code is then compiled in each process.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    numba.config.CACHE_DIR = usual
