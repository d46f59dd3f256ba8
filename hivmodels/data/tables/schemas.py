"""The value columns of each kind of table. Every table may also have the keys site, sex, year and age."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from hivmodels.data.cells.values import Parser, non_negative, rate
from hivmodels.data.tables.sheet import Sheet


@dataclass(frozen=True)
class Schema:
    name: str
    values: Mapping[str, Parser]
    # These columns must exist; a row that is blank in one is left out.
    required: tuple[str, ...] = ()
    # False where a year names a calendar year or a period, not a moment within it.
    mid_year: bool = True
    # Columns beyond the keys that tell rows apart; None where rows may repeat, as people do.
    distinct_by: tuple[str, ...] | None = ()
    # Columns whose rows may overlap those of one another, so that each is checked alone.
    independent: tuple[str, ...] = ()
    # (part, whole): the first column may not exceed the second.
    at_most: tuple[tuple[str, str], ...] = ()
    # True for a table that is looked up, never summed, so that rows for all sites or both sexes can stand by the rest.
    totals_allowed: bool = False
    # True for measurements, whose dates cannot lie before the first HIV test or in the future, as a projection's can.
    is_measured: bool = False
    # The column that counts events over `person_years`.
    events: str | None = None
    # The column of deaths per person-year, which reports often print per 100 or per 1,000.
    death_rate: str | None = None
    # For a table with other forms: their columns, and what turns a sheet into the `values` of its rows.
    other_columns: tuple[str, ...] = ()
    convert: Callable[[Sheet, pd.DataFrame], pd.DataFrame] | None = None


EXCESS_MORTALITY = Schema(
    "excess_mortality",
    {"excess_mortality": rate},
    ("excess_mortality",),
    totals_allowed=True,
    death_rate="excess_mortality",
)
POPULATION = Schema("population", {"population": non_negative}, ("population",), totals_allowed=True)
