"""The draws of an unfinished fit, kept on disk so that the same fit can resume after an interruption."""

import secrets
import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

import numpy as np

from hivmodels.errors import InputError

# Consecutive draws of one chain: their points and statistics, by name.
Stretch: TypeAlias = dict[str, np.ndarray]

SECONDS_BETWEEN_SAVES = 5.0
# The entry of a stretch that says whether its chain had been started again.
AFTER_RESTART = "after_restart"
_current: ContextVar["Checkpoint | None"] = ContextVar("checkpoint", default=None)


class Checkpoint:
    """A folder with a file for each stretch of each chain. A chain's name changes with all that its draws depend on.

    Failing to write it never stops a fit, and a damaged file costs only the draws from there on.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.is_resuming = folder, False
        # Whether a chain was started again from its last saved draw, and so left the course that its seed set.
        self.has_restarted_a_chain = False
        self._waiting: dict[str, Stretch] = {}
        self._saved_at: float | None = None

    def random_seed(self) -> int:
        """The seed that the interrupted fit chose, or else a new one."""
        saved = self._read("seed")
        self._waiting["seed"] = saved or {"seed": np.array(_new_seed())}
        return int(self._waiting["seed"]["seed"])

    def stretches(self, chain: str) -> list[Stretch]:
        found: list[Stretch] = []
        while stretch := self._read(f"{chain}-{length(found)}"):
            found.append(stretch)
            self.has_restarted_a_chain |= bool(stretch[AFTER_RESTART])
        # Any files beyond a gap followed the draws that were lost, and would not follow new ones.
        with suppress(OSError):
            for file in self.folder.glob(f"{chain}-*.npz"):
                if int(file.stem.rpartition("-")[2]) >= length(found):
                    file.unlink()
        return found

    def add(self, chain: str, first: int, stretch: Stretch) -> None:
        """`first` counts the draws before the stretch. It is written at the next `save`."""
        self._waiting[f"{chain}-{first}"] = stretch
        self.has_restarted_a_chain |= bool(stretch[AFTER_RESTART])

    def is_due(self) -> bool:
        """The clock starts at the first call, so a short fit writes nothing."""
        self._saved_at = self._saved_at or time.monotonic()
        return time.monotonic() - self._saved_at >= SECONDS_BETWEEN_SAVES

    def save(self) -> None:
        self._saved_at, partial = time.monotonic(), self.folder / f"{secrets.token_hex(4)}.partial"
        try:
            for name in list(self._waiting) if self._waiting.keys() - {"seed"} else ():
                self.folder.mkdir(parents=True, exist_ok=True)
                with partial.open("wb") as file:
                    np.savez(file, allow_pickle=False, **self._waiting[name])
                partial.replace(self.folder / f"{name}.npz")
                del self._waiting[name]
        except OSError:
            with suppress(OSError):
                partial.unlink()

    def _read(self, name: str) -> Stretch | None:
        # The archive has a checksum for each array.
        with (
            suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            (self.folder / f"{name}.npz").open("rb") as file,
        ):
            return dict(np.load(file))
        return None


@contextmanager
def kept_in(folder: Path) -> Iterator[Checkpoint]:
    """A fit in this block resumes from the `folder` and adds to it. The folder goes when the block succeeds."""
    outside = _current.set(checkpoint := Checkpoint(folder))
    try:
        yield checkpoint
    except BaseException as error:
        # On a full disk, the little room that is left is better not taken.
        if not isinstance(error, InputError):
            with suppress(MemoryError):
                checkpoint.save()
        if any(folder.glob("*-*.npz")):
            error.add_note("The draws so far are kept. Run the same command again to resume.")
        raise
    else:
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        _current.reset(outside)


def current() -> Checkpoint | None:
    return _current.get()


def random_seed() -> int:
    """For a fit that was given none."""
    return checkpoint.random_seed() if (checkpoint := current()) else _new_seed()


def notes() -> list[str]:
    """What the fit's record must say."""
    text = "The fit was interrupted, and its chains resumed from their last draws, so its seed would give other draws."
    return [text] if (checkpoint := current()) and checkpoint.has_restarted_a_chain else []


def length(stretches: list[Stretch]) -> int:
    return sum(len(stretch["points"]) for stretch in stretches)


def _new_seed() -> int:
    return secrets.randbelow(2**31)
