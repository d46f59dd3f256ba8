"""Reads the tables of `Joint`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import rows_in_ages
from hivmodels.data.population.open_bands import with_closed_bands
from hivmodels.data.survey import read_survey
from hivmodels.data.tables import published, schemas
from hivmodels.data.tables.reader import read_tables
from hivmodels.epi.ages import YOUNGEST_ADULT
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.joint.options import JointOptions

_SCHEMAS = (
    schemas.COHORT,
    schemas.DEATHS,
    published.COVERAGE,
    published.INCIDENCE,
    schemas.EXCESS_MORTALITY,
    schemas.POPULATION,
)
SOURCE_WORDS = {
    "hiv": "survey prevalence",
    "recent": "recency results",
    "anc": "antenatal prevalence",
    "cohort": "cohort seroconversions",
    "incidence": "published incidence",
    "deaths": "deaths",
    "coverage": "ART coverage",
}
# These explain what the others measure, and so have no say in the ages, years or sexes that are reported.
CONTEXT = {"deaths": ("deaths", "person_years"), "coverage": ("on_art", "positive")}


def read_inputs(sources: Sources, options: JointOptions, log: DataLog) -> Inputs:
    faults, inputs, surveys = Faults(), {}, {}
    for name in ("survey", "anc"):
        if name in sources:
            with faults.collect():
                surveys[name] = read_survey(sources[name], log, name, dates_by_site=True, keeps_total=True)
    tables = read_tables(sources, _SCHEMAS, log, faults)
    measured = {name: survey.sums for name, survey in surveys.items()}
    measured |= {name: tables[name] for name in ("cohort", "incidence") if name in tables}
    known_until = tables["excess_mortality"].age_end.fillna(np.inf).max() if "excess_mortality" in tables else np.inf
    measured = with_closed_bands(measured, tables.get("population"), options.ages, log, known_until)
    for name, table in (tables | measured).items():
        with faults.collect():
            rows = table[_within_ages(table, name, options, log)] if name in ("survey", *SOURCE_WORDS) else table
            inputs[name] = replace(surveys[name], sums=rows).cells() if name in surveys else rows
    faults.raise_any()
    if measured and "excess_mortality" in inputs:
        inputs["excess_mortality"] = rows_in_ages(inputs["excess_mortality"], list(measured.values()))
    return inputs


def _within_ages(rows: pd.DataFrame, name: str, options: JointOptions, log: DataLog) -> pd.Series:
    if name == "coverage" and rows.age_start.isna().all():
        log.note("coverage: it has no ages, so it is taken to describe all the ages fitted.")
        return rows.age_start.isna()
    if rows.age_start.isna().any():
        message = 'needs ages. If it covers one band, say which: constants = { age_group = "15-49" }.'
        raise InputError(Fault(message, name))
    youngest, oldest = options.ages or (YOUNGEST_ADULT, 200)
    overlaps = (rows.age_end > youngest) & (rows.age_start < oldest) | (rows.age_start == rows.age_end)
    inside = overlaps & (rows.age_start >= youngest - 0.5) & (rows.age_end <= oldest + 0.5)
    if name in CONTEXT:
        # Their rows are cut to the ages that are measured, once those are known.
        inside = overlaps & (rows.age_end >= youngest) & (rows.age_start <= oldest)
    if not inside.any():
        raise InputError(Fault("has no age group within the ages fitted. Change the option ages.", name))
    if "people" in rows:
        if people := rows.people[~inside & (rows.outcome == "hiv")].sum():
            log.note(f"{name}: {people:,.0f} people left out: outside the ages fitted, or in an open band.")
    else:
        log.left_out(name, int((~inside).sum()), "outside the ages fitted, or in an open band")
    return inside
