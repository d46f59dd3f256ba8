"""Replaces the files of a folder: all of them, or none."""

import hashlib
import os
import platform
import re
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from hivmodels.errors import Fault, InputError, is_full_disk

_PREFIX = ".incomplete-"
_COMPUTER = hashlib.sha256(platform.node().encode()).hexdigest()[:8]
_SECONDS_TO_FINISH = 24 * 3600


class FileInUse(InputError):
    """A file could not be replaced, and its folder is as it was."""


@contextmanager
def staged(folder: Path, removed: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files replace their namesakes in `folder` if the block succeeds: all of them, or none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_stale(folder)
        with tempfile.TemporaryDirectory(prefix=f"{_PREFIX}{_COMPUTER}-{os.getpid()}-", dir=folder) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            for file in files:
                if (folder / file.name).is_dir():
                    raise IsADirectoryError(0, f"{file.name} is a folder")
                with file.open("r+b") as handle:
                    os.fsync(handle.fileno())
            with _uninterrupted():
                _swap_in(Path(scratch), folder, [*(file.name for file in files), *removed])
    except OSError as error:
        remedy = "Make room on its disk, or choose" if is_full_disk(error) else "Choose"
        message = f"cannot be written ({error.strerror or error}). {remedy} another folder."
        raise InputError(Fault(message, str(folder))) from error


def _remove_stale(folder: Path) -> None:
    """A scratch folder's name says who is writing it. Another computer's is left for a day."""
    for scratch in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if owner := re.match(r"([0-9a-f]{8})-(\d{1,9})-", scratch.name.removeprefix(_PREFIX)):
                is_recent = time.time() - scratch.stat().st_mtime < _SECONDS_TO_FINISH
                if is_recent and (owner[1] != _COMPUTER or psutil.pid_exists(int(owner[2]))):
                    continue
            shutil.rmtree(scratch)


def _swap_in(stage: Path, folder: Path, names: Sequence[str]) -> None:
    """A name that the stage lacks is removed. Windows refuses both for a file that another program has open."""
    earlier, done = Path(tempfile.mkdtemp(dir=stage)), []
    try:
        for name in names:
            new, old = stage / name, folder / name
            if old.exists():
                _keep_copy(old, earlier / name)
                new.replace(old) if new.exists() else old.unlink()
            elif new.exists():
                new.rename(old)
            done.append(name)
    except OSError as error:
        for name in done:
            kept = earlier / name
            kept.replace(folder / name) if kept.exists() else (folder / name).unlink(missing_ok=True)
        if not isinstance(error, PermissionError):
            raise
        message = "cannot be replaced. If it is open in another program, such as Excel, close it."
        raise FileInUse(Fault(message, str(old))) from error


def _keep_copy(file: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(file)
    except OSError:
        shutil.copy2(file, copy)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and termination, so that a folder is not left half old and half new."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        kind: signal.signal(kind, lambda kind, _: received.append(kind)) for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        for pending in received:
            signal.raise_signal(pending)
