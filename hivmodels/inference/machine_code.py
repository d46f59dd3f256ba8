"""Keeps compiled log densities in the user's cache folder. Any doubt about an entry means compiling anew."""

import hashlib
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
    address: int
    # Whatever must stay alive for the address to be valid.
    owner: Any


def store(key: str, callback: Any) -> None:
    """Saves a Numba cfunc, unless it holds addresses that are valid in this process only."""
    library = callback._library
    if library.has_dynamic_globals:
        return
    module = library._final_module
    declared = [symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration]
    header = {
        "entry": callback.native_name,
        "needs": [name for name in declared if not name.startswith("llvm.")],
    }
    content = json.dumps(header).encode() + b"\n" + library._get_compiled_object()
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
    header = json.loads(line)
    rtsys.initialize(cpu_target.target_context)
    # An engine of its own: Numba's names for inner functions repeat from one process to the next.
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(llvm.address_of_symbol(name) for name in header["needs"]):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
    engine.finalize_object()
    address = engine.get_function_address(header["entry"])
    return MachineCode(address, engine) if address else None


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
