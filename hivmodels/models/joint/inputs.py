"""Reads the tables of `Joint`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import rows_in_ages
from hivmodels.data.population.open_bands import with_closed_bands
from hivmodels.data.publishers.spectrum.patterns import read_patterns
from hivmodels.data.survey.design import Survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_tables
from hivmodels.data.tables.sources import spectrum_file
from hivmodels.epi.ages import YOUNGEST_ADULT
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.latent.grid import usual_years
from hivmodels.latent.patterns import PARENTS_AGES, Patterns
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.joint.options import JointOptions
from hivmodels.sources import SOURCES, Source


def read_inputs(tables: Sources, options: JointOptions, log: DataLog, own: Sequence[Source] = ()) -> Inputs:
    faults, read = Faults(), {}
    readers = readers_of([*SOURCES, *own], tables)
    for name, source in readers.items():
        with faults.collect():
            read[name] = source.read(tables[name], log)
    inputs = read_tables(tables, (schemas.EXCESS_MORTALITY, schemas.POPULATION), log, faults)
    rows = {name: table.sums if isinstance(table, Survey) else table for name, table in read.items()}
    measured = {name: table for name, table in rows.items() if readers[name].sets_the_grid}
    known_until = inputs["excess_mortality"].age_end.fillna(np.inf).max() if "excess_mortality" in inputs else np.inf
    measured = with_closed_bands(measured, inputs.get("population"), options.ages, log, known_until)
    for name, table in (rows | measured).items():
        with faults.collect():
            kept, whole = table[_within_ages(table, readers[name], options, log)], read[name]
            inputs[name] = replace(whole, sums=kept).cells() if isinstance(whole, Survey) else kept
    faults.raise_any()
    if measured and "excess_mortality" in inputs:
        inputs["excess_mortality"] = rows_in_ages(inputs["excess_mortality"], list(measured.values()))
    patterns = Patterns.published()
    if path := spectrum_file(tables):
        patterns = patterns.with_own(read_patterns(path, PARENTS_AGES))
    inputs["patterns"] = patterns.table
    years = usual_years(inputs[name] for name in measured)
    return inputs | ({} if years is None or options.pooling.kind == "none" else {"usual_years": years})


def readers_of(sources: Sequence[Source], tables: Sources) -> dict[str, Source]:
    """For each table that is given, the first source that observes it."""
    readers: dict[str, Source] = {}
    for source in sources:
        if source.table_name in tables:
            readers.setdefault(source.table_name, source)
    return readers


def _within_ages(rows: pd.DataFrame, source: Source, options: JointOptions, log: DataLog) -> pd.Series:
    name = source.table_name
    if not source.needs_ages and rows.age_start.isna().all():
        log.note(f"{name}: it has no ages, so it is taken to describe all the ages fitted.")
        return rows.age_start.isna()
    if rows.age_start.isna().any():
        message = 'needs ages. If it covers one band, say which: constants = { age_group = "15-49" }.'
        raise InputError(Fault(message, name))
    youngest, oldest = options.ages or (YOUNGEST_ADULT, 200)
    overlaps = (rows.age_end > youngest) & (rows.age_start < oldest) | (rows.age_start == rows.age_end)
    inside = overlaps & (rows.age_start >= youngest - 0.5) & (rows.age_end <= oldest + 0.5)
    if not source.sets_the_grid:
        # Its rows are cut to the ages that are measured, once those are known.
        inside = overlaps & (rows.age_end >= youngest) & (rows.age_start <= oldest)
    if not inside.any():
        raise InputError(Fault("has no age group within the ages fitted. Change the option ages.", name))
    if "outcome" in rows:
        if people := rows.people[~inside & (rows.outcome == "hiv")].sum():
            log.note(f"{name}: {people:,.0f} people left out: outside the ages fitted, or in an open band.")
    else:
        log.left_out(name, int((~inside).sum()), "outside the ages fitted, or in an open band")
    return inside
