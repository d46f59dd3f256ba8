"""Numba's compiler, with its code kept in the user's cache folder. Any doubt about an entry means compiling anew."""

import hashlib
import inspect
import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import event
from platformdirs import user_cache_path

from hivmodels._internals import InternalsChanged
from hivmodels._internals import numba as internals

# Division by zero gives infinity, as in NumPy.
_AS_NUMPY = {"error_model": "numpy"}
_BARE = internals.NO_ALLOCATION | internals.NO_C_WRAPPER


def compiled(function: Callable[..., Any]) -> Any:
    """A function that Python may call, and that may make new arrays."""
    return _kept(_njit(function, internals.NO_C_WRAPPER), function)


def in_place(function: Callable[..., Any]) -> Any:
    """A function that Python may call, and that writes only into the arrays it is given. It cannot allocate."""
    return _kept(_njit(function, _BARE), function)


def in_any_order(function: Callable[..., Any]) -> Any:
    """As `in_place`, but it and what it calls may reorder and fuse arithmetic, to add several terms at once.

    What it calls must be `inlined`. A separate function is rounded in one way when newly compiled, and in another when
    read from the cache, so a computer's first fit would not repeat.
    """
    return _kept(_njit(function, _BARE, fastmath={"reassoc", "contract"}), function)


def inner(function: Callable[..., Any]) -> Any:
    """A function that only compiled code calls. It cannot allocate."""
    return _njit(function, _BARE | internals.NO_PYTHON_WRAPPER)


def inlined(function: Callable[..., Any]) -> Any:
    """Part of the body of a loop, which the compiler must see whole to take several elements at once."""
    return _njit(function, _BARE | internals.NO_PYTHON_WRAPPER | {"forceinline": True})


def inlined_in_any_order(function: Callable[..., Any]) -> Any:
    """As `inlined`, with the freedom of `in_any_order` whatever calls it."""
    options = _BARE | internals.NO_PYTHON_WRAPPER | {"forceinline": True}
    return _njit(function, options, fastmath={"reassoc", "contract"})


def c_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compiled at once. It cannot allocate."""
    options = _AS_NUMPY | internals.known_options(internals.NO_ALLOCATION)
    callback = _kept(internals.uncompiled_callback(function, signature, options), function)
    callback.compile()
    return callback


def cache_folder() -> Path:
    """One for each kind of processor, since the machines of a cluster may share a home folder."""
    root = os.environ.get("HIVMODELS_CACHE") or os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("hivmodels")
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    settings = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.BOUNDSCHECK
    return Path(root) / _digest(repr((sys.version, numba.__version__, host, settings)).encode()).hex()[:16]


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


def _njit(function: Callable[..., Any], options: dict[str, Any], **public: Any) -> Any:
    return numba.njit(**_AS_NUMPY, **public, **internals.known_options(options))(function)


def _kept(compiler: Any, function: Callable[..., Any]) -> Any:
    try:
        internals.keep_in(_Entries(function), compiler)
    except InternalsChanged as error:
        warnings.warn(f"{error}, so every run compiles again. Upgrade hivmodels.", stacklevel=1)
    return compiler


class _Entries:
    """A function's files in the cache. Each starts with a checksum of its code and of the source that gave it.

    Damaged machine code would crash the process that ran it, so none is read before its checksum is verified.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load(self, types: str) -> bytes | None:
        with suppress(OSError):
            content = self._path(types).read_bytes()
            checksum, code = content[:32], content[32:]
            return code if checksum == self._checksum(types, code) else None
        return None

    def save(self, types: str, code: bytes) -> None:
        path = self._path(types)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._checksum(types, code) + code)
            partial.replace(path)
        except OSError:
            with suppress(OSError):
                partial.unlink()

    def _path(self, types: str) -> Path:
        place = f"{inspect.getfile(self._function)} {self._function.__qualname__} {types}"
        return cache_folder() / f"{self._function.__name__}-{_digest(place.encode()).hex()[:16]}.nbc"

    def _checksum(self, types: str, code: bytes) -> bytes:
        return _digest(_source_digest(self._function.__module__) + types.encode() + code)


@cache
def _source_digest(name: str) -> bytes:
    """Of all that is compiled into a module's functions: its source, and the numbers and functions that it imports."""
    waiting, parts = [name, __name__], {}
    while waiting:
        if (module := sys.modules[waiting.pop()]).__name__ in parts:
            continue
        values = vars(module).items()
        numbers = [(key, value) for key, value in values if isinstance(value, int | float)]
        parts[module.__name__] = Path(inspect.getfile(module)).read_bytes(), numbers
        waiting += filter(None, (_compiled_from(value) for _, value in values))
    return _digest(repr(sorted(parts.items())).encode())


def _compiled_from(value: Any) -> str | None:
    """The module behind a name that compiled code may use: one of ours, or that of a Numba function or intrinsic."""
    if isinstance(value, ModuleType):
        return value.__name__ if value.__name__.startswith(f"{__package__}.") else None
    is_numbas = type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")
    return value.__wrapped__.__module__ if is_numbas else None


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
