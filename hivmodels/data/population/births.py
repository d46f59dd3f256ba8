"""The pregnant women among a row's people."""

import numpy as np
import pandas as pd

# Fertility falls in a straight line to nothing at these ages.
_CHILDBEARING_AGES = (13.0, 50.0)
# Added to all fertility, so that a row beyond those ages is a plain average.
_TRACE = 1e-9


def weighted_by_births(cells: pd.DataFrame, ages: np.ndarray, fertility: np.ndarray) -> pd.DataFrame:
    """The frame's `cells`, weighted within each row by their births. `fertility` is that at the exact `ages`."""
    first, last = min(_CHILDBEARING_AGES[0], ages[0] - 1), max(_CHILDBEARING_AGES[1], ages[-1] + 1)
    births = cells.weight * (np.interp(cells.age, [first, *ages, last], [0, *fertility, 0]) + _TRACE)
    return cells.assign(weight=births / births.groupby(cells.row).transform("sum"))
