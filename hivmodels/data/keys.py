"""The keys that every table shares, in canonical form.

A key that a table lacks is `all` (site), `both` (sex) or NaN (year and ages). Ages are half-open
ranges of exact age; a point has `age_start == age_end`, and an open band ends at infinity.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hivmodels.errors import Fault, InputError

ALL_SITES = "all"
BOTH_SEXES = "both"
# The finest level of area. Wider levels take the names of their columns in the `sites` table.
SITE_LEVEL = "site"
KEYS = ["site", "sex", "year", "age_start", "age_end"]


def sexes_surveyed(cells: pd.DataFrame) -> list[str]:
    sexes = sorted(set(cells.sex))
    if BOTH_SEXES in sexes and len(sexes) > 1:
        raise InputError(Fault("has rows for both sexes together and rows by sex. Keep one kind.", "survey"))
    return sexes


def group_numbers(rows: pd.DataFrame, sites: list[str], sexes: list[str]) -> np.ndarray:
    """Each row's position in a flattened array of (site, sex)."""
    return pd.Index(sites).get_indexer(rows.site) * len(sexes) + pd.Index(sexes).get_indexer(rows.sex)


def numbered_groups(rows: pd.DataFrame, by: Sequence[str], sort: bool = False) -> np.ndarray:
    """Numbers the rows' groups as they first appear, or in the order of their keys. It is faster than `groupby`."""
    numbers, most = np.zeros(len(rows), np.int64), 1
    for column in by:
        codes, distinct = pd.factorize(rows[column], sort=sort)
        if most * (len(distinct) + 1) > np.iinfo(np.int64).max:
            numbers, most = pd.factorize(numbers, sort=sort)[0], len(rows)
        # A missing key, whose code is -1, comes last.
        numbers, most = numbers * (len(distinct) + 1) + codes % (len(distinct) + 1), most * (len(distinct) + 1)
    return pd.factorize(numbers, sort=sort)[0]


def group_label(site: str, sex: str = BOTH_SEXES, year: float = np.nan) -> str:
    """Words to follow a figure in a message, as in " (North, female, 2016)"; none for a table with no such keys."""
    words = [word for word in (site, sex) if word not in (ALL_SITES, BOTH_SEXES)]
    words += [f"{year // 1:g}"] if np.isfinite(year) else []
    return f" ({', '.join(words)})" if words else ""
