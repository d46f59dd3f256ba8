"""What a fit says while it runs, in a terminal or a notebook."""

import sys
import time

_SECONDS_BETWEEN_UPDATES = 0.25


class Progress:
    def __init__(self, is_shown: bool) -> None:
        in_notebook = "ipykernel" in type(sys.stdout).__module__
        # A notebook shows standard error as if something had gone wrong.
        self._stream = (sys.stdout if in_notebook else sys.stderr) if is_shown else None
        self.is_live = self._stream is not None and (in_notebook or self._stream.isatty())
        self._line, self._updated = "", 0.0

    def say(self, text: str) -> None:
        self.clear()
        if self._stream:
            print(text, file=self._stream, flush=True)

    def count(self, done: int, total: int) -> None:
        if self.is_live and time.monotonic() - self._updated > _SECONDS_BETWEEN_UPDATES:
            self._line, self._updated = (
                f"  {done:,} of {total:,} draws, with warm-up ({done / total:.0%})",
                time.monotonic(),
            )
            print(f"\r{self._line}", end="", file=self._stream, flush=True)

    def clear(self) -> None:
        if self._line:
            print("\r" + " " * len(self._line), end="\r", file=self._stream, flush=True)
            self._line = ""
