"""Keeps compiled log densities in the user's cache folder. Any doubt about an entry means compiling anew."""

import hashlib
import io
import json
import os
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from platformdirs import user_cache_path

_MOST_ENTRIES = 500


@dataclass(frozen=True)
class MachineCode:
    addresses: list[int]
    # Whatever must stay alive for the addresses to be valid.
    owner: Any


def store(key: str, functions: list[tuple[Any, str]]) -> MachineCode:
    """Takes Numba libraries, each with its function's name. Code tied to this process is used but not saved."""
    if not any(library.has_dynamic_globals for library, _ in functions):
        _save(key, functions)
        # Run as every later fit will run it: in Numba's own engine, inner functions may link to other copies.
        if saved := load(key):
            return saved
    return MachineCode([library.get_pointer_to_function(name) for library, name in functions], functions)


def _save(key: str, functions: list[tuple[Any, str]]) -> None:
    header, objects = [], []
    for library, name in functions:
        module = library._final_module
        declared = [symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration]
        objects.append(library._get_compiled_object())
        needs = [symbol for symbol in declared if not symbol.startswith("llvm.")]
        header.append({"entry": name, "needs": needs, "bytes": len(objects[-1])})
    content = json.dumps(header).encode() + b"\n" + b"".join(objects)
    path = _path(key)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(_checksum(path, content) + content)
        os.replace(file.name, path)
        for oldest in sorted(path.parent.glob("*.code"), key=os.path.getmtime)[:-_MOST_ENTRIES]:
            oldest.unlink()


def load(key: str) -> MachineCode | None:
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    path = _path(key)
    try:
        saved = path.read_bytes()
    except OSError:
        return None
    checksum, content = saved[:32], saved[32:]
    if checksum != _checksum(path, content):
        return None
    line, _, object_code = content.partition(b"\n")
    rtsys.initialize(cpu_target.target_context)
    addresses, engines, remaining = [], [], io.BytesIO(object_code)
    for function in json.loads(line):
        # An engine of its own: Numba's names for inner functions repeat from one process to the next.
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        engines.append(engine := llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine))
        if not all(llvm.address_of_symbol(name) for name in function["needs"]):
            return None
        engine.add_object_file(llvm.ObjectFileRef.from_data(remaining.read(function["bytes"])))
        engine.finalize_object()
        addresses.append(engine.get_function_address(function["entry"]))
    return MachineCode(addresses, engines) if all(addresses) else None


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _path(key: str) -> Path:
    machine = (
        sys.version,
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
    )
    folder = Path(os.environ.get("HIVMODELS_CACHE") or user_cache_path("hivmodels"))
    return folder / f"{hashlib.sha256(repr((key, machine)).encode()).hexdigest()}.code"
