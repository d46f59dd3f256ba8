"""Working under a limit on memory, as `ulimit` and some clusters set on Linux.

At the limit, compiled libraries abort or retry for ever, and Python cannot catch either. So a fit stops short of it,
and the command is watched by a second process.
"""

import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path

_MB = 2**20
# In bytes: what a new chain's threads and a few library buffers take, and what one buffer of OpenBLAS does.
_NEEDED, _EXHAUSTED = 100 * _MB, 40 * _MB
# A library that fails to load asks for up to this much.
_LARGEST_LIBRARY = 300 * _MB
_SECONDS_BETWEEN_LOOKS, _LOOKS_WHILE_STUCK = 0.1, 30
_IS_WATCHED = "HIVMODELS_IS_WATCHED"
# By default these reserve addresses that they never use, which count against the limit.
_FRUGAL = {"MALLOC_ARENA_MAX": "1", "ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1"}
_PR_SET_PDEATHSIG = 1


def room(process: int | str = "self") -> float:
    """The bytes that a process with our limits may still take."""
    if not (limits := _limits()):
        return float("inf")
    try:
        lines = Path(f"/proc/{process}/status").read_text().splitlines()
        used = {line.partition(":")[0]: line.split()[1] for line in lines if line.startswith("Vm")}
        return min(limit - 1024 * int(used[name]) for name, limit in limits.items())
    except (OSError, KeyError):
        # It has just ended.
        return float("inf")


def require_room() -> None:
    """Raises MemoryError while there is still enough to report it."""
    if room() < _NEEDED:
        raise MemoryError(advice())


def is_the_cause(error: BaseException) -> bool:
    """Near the limit, libraries fail to load and threads to start, with errors that do not mention memory."""
    return isinstance(error, MemoryError) or room() < _LARGEST_LIBRARY


def advice() -> str:
    limit = f"under its limit of {min(limits.values()) / _MB:,.0f} MB" if (limits := _limits()) else "on this computer"
    return f"There is not enough memory {limit}. Allow it more, or fit fewer sites or draws."


def needs_watching() -> bool:
    return bool(_limits()) and _IS_WATCHED not in os.environ


def run_watched(command: list[str]) -> int | None:
    """The command's exit status; or None if it aborted, or was stopped because it was stuck at the limit."""
    ends_with_us = ctypes.CDLL(None).prctl
    # In a group of its own, it gets Ctrl-C once, from us.
    child = subprocess.Popen(
        command,
        env=_FRUGAL | dict(os.environ) | {_IS_WATCHED: "1"},
        process_group=0,
        preexec_fn=lambda: ends_with_us(_PR_SET_PDEATHSIG, signal.SIGKILL),
    )
    for kind in (signal.SIGINT, signal.SIGTERM):
        signal.signal(kind, lambda kind, _: child.send_signal(kind))
    stuck_for, last_room = 0, float("inf")
    while stuck_for < _LOOKS_WHILE_STUCK:
        try:
            status = child.wait(_SECONDS_BETWEEN_LOOKS)
        except subprocess.TimeoutExpired:
            last_room = now if (now := room(child.pid)) < float("inf") else last_room
            stuck_for = stuck_for + 1 if last_room < _EXHAUSTED else 0
            continue
        # OpenBLAS exits with status 1, and Rust and C++ abort.
        has_crashed = status in (1, -signal.SIGABRT, -signal.SIGSEGV)
        return None if has_crashed and last_room < _LARGEST_LIBRARY else status if status >= 0 else 128 - status
    child.kill()
    child.wait()
    return None


def _limits() -> dict[str, int]:
    """By the name of the quantity that each bounds. Other systems do not enforce them."""
    if sys.platform != "linux":
        return {}
    import resource

    limits = {
        "VmSize": resource.getrlimit(resource.RLIMIT_AS)[0],
        "VmData": resource.getrlimit(resource.RLIMIT_DATA)[0],
    }
    return {name: limit for name, limit in limits.items() if limit != resource.RLIM_INFINITY}
