"""What the studies share."""

import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parent.parent


def shared(path: str) -> Path:
    """A public data set or reference table. The study ends, saying why, where it is absent."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        print(f"Skipped: this study needs {found}, which is not distributed.")
        sys.exit(0)
    return found


def show(title: str, table: pd.DataFrame) -> None:
    """Prints a Markdown table, ready for the docs."""
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, row)) + " |" for row in rows), sep="\n", flush=True)
