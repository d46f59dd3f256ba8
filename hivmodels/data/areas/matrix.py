"""An adjacency matrix, with the areas' names across its top and down its side, as a table of pairs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data import limits
from hivmodels.data.cells.notation import bare_number
from hivmodels.data.cells.spelling import BLANK_MARKS, code, plain, skeleton, tidy
from hivmodels.data.files.header import Cells, Wanted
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
    if not (side := _side(cells)):
        return None
    limits.check_sites(len(side), source)
    by_key = {key: name for name in side for key in _keys(name)}
    positions = {by_key[key]: i for i, header in enumerate(cells.headers) if (key := skeleton(header)) in by_key}
    for row, name in zip(cells.rows, side, strict=True):
        if name not in positions:
            message = (
                f"is a matrix, but {name!r:.60} has no column. Write each area alike down the side and across the top."
            )
            raise InputError(Fault(message, source, int(row)))
    weights = [weights_of(cells.columns[i], cells.headers[i], source) for i in positions.values()]
    rows, across = np.nonzero(np.column_stack(weights))
    recode = {code(old): new for old, new in table.recode.get("site", {}).items()}
    top, side = ([recode.get(code(name), name) for name in own] for own in (positions, side))
    pairs = pd.DataFrame({"site": np.array(side, object)[rows], "neighbour": np.array(top, object)[across]})
    alone = pd.DataFrame({"site": side, "neighbour": None, "row": cells.rows})
    return pd.concat([pairs.assign(row=cells.rows[rows]), alone], ignore_index=True)


def _side(cells: Cells) -> list[str]:
    """The area of each row, from an outer column whose labels are also headers; or from the headers of a square."""
    named = [position for position, header in enumerate(cells.headers) if header]
    if len(cells.rows) < 2 or len(named) < len(cells.rows):
        return []
    headers = set(map(skeleton, cells.headers))
    for position in (0, len(cells.headers) - 1):
        labels = [tidy(cell) for cell in cells.columns[position]]
        found = sum(not headers.isdisjoint(_keys(label)) for label in set(labels) - {"", "0"})
        if len(set(labels)) == len(labels) and 2 * found > len(labels):
            return labels
    is_square = len(named) == len(cells.rows) and all(
        plain(cell) in BLANK_MARKS or plain(cell) in _WORDS or bare_number(plain(cell)) is not None
        for cell in cells.columns[named[0]]
    )
    return [cells.headers[position] for position in named] if is_square else []


def _keys(name: str) -> tuple[str, str]:
    """R writes a column for the code 12 as X12, and puts dots for spaces."""
    return skeleton(name), skeleton(f"x{name}")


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
