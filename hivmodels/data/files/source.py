"""What reading a file needs to be told."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd


@dataclass(frozen=True, eq=False)
class Source:
    """A file or a DataFrame. `label` names it in messages."""

    label: str
    path: Path | None
    frame: pd.DataFrame | None
    sheet: int | str | None
    header_row: int | None
    catalog: Path | None
    encoding: str | None
    # A last row marked as the total is otherwise left out.
    keeps_total: bool

    def other_file(self, path: Path) -> "Source":
        return replace(self, label=str(path), path=path)
