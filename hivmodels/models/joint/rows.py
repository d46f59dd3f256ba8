"""The rows that `Joint` observes, by source, and the places and years that they cover."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.population.counted import require_population, totals_within
from hivmodels.data.population.labels import rows_in_years, rows_of_sexes, rows_within
from hivmodels.data.survey.rounds import LONGEST_ROUND
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.latent.grid import LexisGrid
from hivmodels.models.base import Inputs
from hivmodels.sources import Coverage, RecencyResults, Source

Rows: TypeAlias = Mapping[Source, pd.DataFrame]

# Stands in for the date of data that have none; it is never reported.
_NOMINAL_YEAR = 2000.5


def observed_rows(sources: Sequence[Source], inputs: Inputs) -> tuple[Rows, bool]:
    """The rows of each source that has any, and whether they have dates."""
    given = (source for source in sources if source.table_name in inputs)
    rows = {source: own for source in given if len(own := source.select(inputs[source.table_name]))}
    dates = pd.concat([table.year for table in rows.values()] or [pd.Series(dtype=float)])
    sites = set(sample_of(rows)[1].site)
    if dates.max() - dates.min() < LONGEST_ROUND:
        rows |= {s: table.fillna({"year": dates.mean()}) for s, table in rows.items() if s.table_name == Coverage.name}
    undated = [source.name for source, table in rows.items() if table.year.isna().any()]
    if undated and dates.notna().any():
        raise InputError(Fault("has no year, but other tables do. Add one with `constants`.", undated[0]))
    sites |= {*inputs.get("areas", {}).get("site", ()), *inputs.get("levels", {}).get("area", ())}
    for source, table in rows.items():
        if strangers := sorted(set(table.site) - sites - {ALL_SITES}):
            raise InputError(Fault(unknown("site", strangers[0], sites), source.name, None, "site"))
    dated = {source: table.fillna({"year": _NOMINAL_YEAR}).reset_index(drop=True) for source, table in rows.items()}
    return dated, not undated


def sample_of(rows: Rows) -> tuple[Source, pd.DataFrame]:
    """The source whose people weight the averages, and its rows with their sizes."""
    # Recency results are of people with HIV alone.
    source = next((own for own in rows if own.sets_the_grid and not isinstance(own, RecencyResults)), None)
    if source is None:
        raise InputError("Nothing here measures incidence. Give a survey, anc, cohort or incidence table.")
    table, size = rows[source], source.counts[1]
    return source, table if "mass" in table else table.assign(mass=table[size], people=table[size])


def keys_of(rows: Rows) -> pd.DataFrame:
    """The keys of every row, with its `source` and the years that it `looks_back`."""
    tables = (table[KEYS].assign(source=source.name, looks_back=source.looks_back) for source, table in rows.items())
    return pd.concat(list(tables) or [pd.DataFrame({key: [] for key in KEYS})], ignore_index=True)


def on_grid(source: Source, rows: pd.DataFrame, grid: LexisGrid, log: DataLog) -> pd.DataFrame:
    """Rows of mortality or ART, brought to the sexes, ages and years that the other sources measure."""
    name, counts = source.name, source.counts
    if source.is_total:
        return totals_within(name, rows, counts[0], grid.sexes, grid.ages[0], grid.years[grid.first].max(), log)
    # The sexes of a coverage table are questioned for every model, when the tables are compared.
    rows = rows_of_sexes(name, rows, counts, grid.sexes, log, source.table_name == Coverage.name, source.columns)
    rows = rows_within(name, rows, grid.ages[0], grid.ages[-1], log)
    spans = np.column_stack([grid.years[grid.first], [years[-1] + 1 for years in grid.reported]])
    return rows_in_years(name, rows, counts, pd.DataFrame(spans, grid.sites, ["start", "end"]), log)


def check_totals(rows: Rows, population: pd.DataFrame | None, counts_people: bool, sampled: Source) -> None:
    for source, table in rows.items():
        if source.is_total:
            require_population(source.name, table, population if counts_people else None)
            if sampled.fields[0] != "prevalence":
                raise InputError(Fault("needs data on prevalence beside it. Give a survey or anc table.", source.name))
