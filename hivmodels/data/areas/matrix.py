"""An adjacency matrix, with the areas' names across its top and down its side, as a table of pairs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data import limits
from hivmodels.data.cells.notation import bare_number
from hivmodels.data.cells.spelling import BLANK_MARKS, code, plain, skeleton, tidy
from hivmodels.data.files.header import Wanted
from hivmodels.data.tables.sources import cells_of
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, InputError

_WORDS = {"true": 1.0, "yes": 1.0, "x": 1.0, "false": 0.0, "no": 0.0, "na": 0.0}


class _EveryColumn(Wanted):
    def positions(self, headers: Sequence[Any]) -> list[int]:
        return list(range(len(headers)))

    def header_score(self, row: list[Any]) -> int:
        """Names differ from one another, even where they are numbers. The cells below them do not."""
        return len({tidy(cell) for cell in row} - {"", "0", "1"})


def read_matrix(table: Table) -> pd.DataFrame | None:
    """The `site`, `neighbour` and `row` of each cell that is not zero, and each site; None if this is no matrix."""
    source, frame = table.label("neighbours"), table.frame
    if frame is not None and frame.shape[0] == frame.shape[1]:
        side = frame.columns if isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0 else frame.index
        table = Table(frame.set_axis(side).rename_axis("area").reset_index(allow_duplicates=True))
    cells = cells_of(table, "neighbours", _EveryColumn([], set()))
    columns = [cells.columns[position] for position in range(len(cells.headers))]
    if len(columns) - len(cells.rows) not in (0, 1) or len(cells.rows) < 2:
        return None
    has_side = len(columns) > len(cells.rows)
    top = [tidy(header) for header in cells.headers[has_side:]]
    side = [tidy(cell) for cell in columns[0]] if has_side else top
    limits.check_sites(len(side), source)
    # R writes a column for the code 12 as X12, and puts dots for spaces.
    keys = {key: name for name in side for key in (skeleton(name), skeleton(f"x{name}"))}
    if len(set(side)) < len(side) or {keys.get(skeleton(name)) for name in top} != set(side):
        return None
    recode = {code(old): new for old, new in table.recode.get("site", {}).items()}
    top, side = ([recode.get(code(name), name) for name in own] for own in ([keys[skeleton(n)] for n in top], side))
    rows, across = np.nonzero(
        np.column_stack([weights_of(c, h, source) for c, h in zip(columns[has_side:], top, strict=True)])
    )
    pairs = pd.DataFrame({"site": np.array(side, object)[rows], "neighbour": np.array(top, object)[across]})
    alone = pd.DataFrame({"site": side, "neighbour": None, "row": cells.rows})
    return pd.concat([pairs.assign(row=cells.rows[rows]), alone], ignore_index=True)


def weights_of(column: pd.Series, header: str, source: str) -> np.ndarray:
    """Zero or a blank means no border. Anything above zero is one, as in a matrix whose rows add up to 1."""
    codes, distinct = pd.factorize(column)
    weights = []
    for position, cell in enumerate(distinct):
        text = plain(cell)
        weight = 0.0 if text in BLANK_MARKS else _WORDS.get(text, bare_number(text.replace(",", ".")))
        if weight is None or weight < 0:
            message = f"{tidy(cell)!r:.40} does not say whether two areas are neighbours. Write 1 or 0."
            raise InputError(Fault(message, source, int(column.index[codes == position][0]), header))
        weights.append(weight)
    return np.array([*weights, 0.0])[codes]
