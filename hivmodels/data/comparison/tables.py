"""The inputs as the comparisons see them."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from hivmodels.data.keys import BOTH_SEXES, KEYS

Tables: TypeAlias = Mapping[str, pd.DataFrame]


def keyed(inputs: Tables, name: str, *columns: str) -> bool:
    """Whether the table is there with the shared keys and these columns. A user's own model may shape it otherwise."""
    return name in inputs and len(inputs[name]) > 0 and {*KEYS, *columns} <= set(inputs[name])


def measured(inputs: Tables, sexes: Mapping[str, str | None]) -> dict[str, pd.DataFrame]:
    """The tables that `sexes` names, without recency results, whose people are among those tested for HIV."""
    found = {name: inputs[name] for name in sexes if keyed(inputs, name)}
    found = {name: rows[rows.outcome == "hiv"] if "outcome" in rows else rows for name, rows in found.items()}
    return {
        name: rows.assign(sex=rows.sex if sexes[name] is None else sexes[name])
        for name, rows in found.items()
        if len(rows)
    }


def names_of(data: Tables) -> str:
    return ", ".join(data)


def stacked(data: Tables) -> pd.DataFrame:
    return pd.concat([rows[KEYS] for rows in data.values()], ignore_index=True)


def without_sex_totals(population: pd.DataFrame) -> pd.DataFrame:
    """Without the rows for both sexes, at a site and date that has each sex too."""
    sexes = population.groupby(["site", "year"], dropna=False).sex.transform("nunique")
    return population[(population.sex != BOTH_SEXES) | (sexes < 3)]
