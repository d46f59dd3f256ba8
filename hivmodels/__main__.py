"""The `hivmodels` command as a process of its own."""

import gc
import sys

from hivmodels import _memory


def main() -> None:
    if _memory.needs_watching():
        if (status := _memory.run_watched([sys.executable, "-m", "hivmodels", *sys.argv[1:]])) is None:
            print(f"Error: {_memory.advice()}", file=sys.stderr)
        sys.exit(2 if status is None else status)
    # PyMC loads some 300,000 objects that stay for good. By default, Python searches them for garbage many
    # times over while they load, and again on the way out.
    gc.set_threshold(50_000)
    from hivmodels.cli import app

    try:
        app(prog_name="hivmodels")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
