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
from hivmodels.data.tables.sources import spectrum_files
from hivmodels.epi.ages import YOUNGEST_ADULT
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.latent.grid import usual_years
from hivmodels.latent.patterns import PARENTS_AGES, Patterns
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.joint.options import JointOptions
from hivmodels.sources import SOURCES, Source

# Three standard deviations of the prior of the sex difference in ART.
_ODD_BY_SEX = 0.6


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
    inputs["patterns"] = _patterns(tables, options, log).table
    years = usual_years(inputs[name] for name in measured)
    return inputs | ({} if years is None or options.pooling.kind == "none" else {"usual_years": years})


def _patterns(tables: Sources, options: JointOptions, log: DataLog) -> Patterns:
    published, paths = Patterns.published(), spectrum_files(tables)
    if len(paths) > 1:
        log.note("The tables come from several Spectrum files, so the priors are centred on the published patterns.")
    if len(paths) != 1:
        return published
    own = read_patterns(paths[0], PARENTS_AGES)
    is_odd = (own.pattern == "art_sex_difference") & ((own.value - published.art_sex_difference).abs() > _ODD_BY_SEX)
    if is_odd.any() and options.assumptions.art_by_sex:
        log.warn(
            f"{paths[0].name}: women's log odds of being on ART less men's are {own.value[is_odd].item():.2f}, unlike "
            "any survey's. Its numbers may have been split evenly by sex, so the published difference is used. To "
            "use another, give the prior art_sex_difference."
        )
    return published.with_own(own[~is_odd])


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
