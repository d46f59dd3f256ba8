"""One column as its distinct cells, so that a million rows cost little more than their different values."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.cells.spelling import tidy


@dataclass(frozen=True)
class Column:
    header: str
    # Each row's position in `stored`; -1 for a row with nothing in it.
    codes: pd.Series
    stored: list[Any]
    # What the user sees: a stored code's value label, where the file has one.
    shown: list[Any]
    # The positions in `stored` of the codes that the file declares missing.
    missing: frozenset[int] = frozenset()

    @classmethod
    def of(
        cls,
        header: str,
        cells: pd.Series,
        value_labels: Mapping[Any, str] | None = None,
        missing_codes: Sequence[tuple[Any, Any]] = (),
    ) -> "Column":
        try:
            codes, distinct = pd.factorize(cells)
        except (TypeError, NotImplementedError):
            # Lists and the like cannot be hashed; as text they are refused like any other bad cell.
            codes, distinct = pd.factorize(cells.astype(object).map(str))
        if str(distinct.dtype).lower().startswith(("float32", "float[")):
            # In single precision 2.1 is 2.0999999, which would fall on the wrong side of a threshold.
            distinct = pd.Index(distinct.to_numpy("float32").astype(str).astype(float))
        stored = distinct.to_numpy(object).tolist()
        if not set(map(type, stored)) <= {str, int, float}:
            stored = list(map(_built_in, stored))
        shown = _labelled(stored, value_labels) if value_labels else stored
        missing = frozenset(i for low, high in missing_codes for i, cell in enumerate(stored) if low <= cell <= high)
        return cls(header, pd.Series(codes.astype("int32"), cells.index), stored, shown, missing)

    def counts(self, rows: pd.Index) -> np.ndarray:
        """How many of these rows hold each distinct cell."""
        return np.bincount(self.codes.loc[rows].to_numpy() + 1, minlength=len(self.stored) + 1)[1:]

    def spread(self, distinct: list[Any], rows: pd.Index, blank: Any = None) -> pd.Series:
        """A value for each row, from one for each distinct cell."""
        values = pd.Series([*distinct, blank])
        if values.dtype == object and blank is None and all(isinstance(value, float | None) for value in distinct):
            values = values.astype(float)
        return values.take(self.codes.loc[rows].to_numpy()).set_axis(rows)


def _built_in(cell: Any) -> Any:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, pd.Interval):
        return str(cell)
    if isinstance(cell, Decimal | np.floating):
        return float(str(cell))
    return cell.item() if isinstance(cell, np.integer | np.bool_) else cell


def _labelled(stored: list[Any], value_labels: Mapping[Any, str]) -> list[Any]:
    def without_code(code: Any) -> str:
        """Labels often repeat their code, as in "(1) Male" and "1 - Male"."""
        number = re.escape(tidy(code))
        return re.sub(rf"^(?:[(\[]{number}[)\]] ?|{number} ?[-.:=] ?(?=[^\W\d]))", "", tidy(value_labels[code]))

    return [without_code(code) or code if code in value_labels else code for code in stored]


def told_apart(column: Column, cells: list[Any]) -> list[Any]:
    """Two codes with one value label are still two places, so each keeps its code."""
    labelled = [
        shown is not stored and cell is shown
        for cell, shown, stored in zip(cells, column.shown, column.stored, strict=True)
    ]
    uses = Counter(cell for cell, is_label in zip(cells, labelled, strict=True) if is_label)
    return [
        f"{cell} ({tidy(code)})" if is_label and uses[cell] > 1 else cell
        for cell, code, is_label in zip(cells, column.stored, labelled, strict=True)
    ]
