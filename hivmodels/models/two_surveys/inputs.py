"""Reads the tables of `TwoSurveys`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import rows_in_ages
from hivmodels.data.survey import Dating, read_survey
from hivmodels.data.survey.coverage import KNOWN_COVERAGE
from hivmodels.data.survey.design import Survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table, read_tables
from hivmodels.data.tables.table import Table
from hivmodels.epi.ages import Band
from hivmodels.epi.cohorts import DEBUT
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.two_surveys.options import TwoSurveysOptions
from hivmodels.sources import Deaths


def read_inputs(sources: Sources, options: TwoSurveysOptions, log: DataLog) -> Inputs:
    faults, inputs = Faults(), {}
    if "deaths" in sources and "excess_mortality" in sources:
        faults.add("deaths and excess_mortality both give the mortality of people with HIV. Keep one.", "data")
    with faults.collect():
        survey = read_survey(sources["survey"], log, dating=Dating(by_site=True, needs_two=True))
        inputs["survey"] = _survey_cells(survey, options.ages or (DEBUT, np.inf), log)
    inputs |= read_tables(sources, (schemas.EXCESS_MORTALITY, schemas.POPULATION, Deaths.schema()), log, faults)
    if "coverage" in sources:
        with faults.collect():
            inputs["coverage"] = _coverage(sources["coverage"], log)
    faults.raise_any()
    looked_up = inputs.keys() & {"excess_mortality", "deaths", "coverage"}
    return inputs | {name: rows_in_ages(inputs[name], [survey.sums]) for name in looked_up}


def _survey_cells(survey: Survey, ages: Band, log: DataLog) -> pd.DataFrame:
    survey = survey.subset(survey.sums.outcome == "hiv")
    if missing := [key for key, column in (("year", "year"), ("age", "age_start")) if survey.sums[column].isna().any()]:
        message = "cohorts cannot be followed without this column. Name it with `columns`, or add it with `constants`."
        raise InputError(Fault(message, "survey", None, key) for key in missing)
    exact = survey.sums.age_start == survey.sums.age_end
    start = survey.sums.age_start.mask(exact, np.floor)
    sums = survey.sums.assign(age_start=start, age_end=survey.sums.age_end.mask(exact, start + 1))
    inside = (sums.age_end > ages[0]) & (sums.age_start < ages[1]) & np.isfinite(sums.age_end)
    if not inside.any():
        message = f"no age group with an upper limit lies between {ages[0]:g} and {ages[1]:g}. Set options.ages."
        raise InputError(Fault(message, "survey"))
    if outside := sums.people[~inside].sum():
        log.note(f"survey: {outside:,.0f} people are outside the ages fitted, or in a group with no upper limit.")
    return replace(survey, sums=sums).subset(inside).cells()


def _coverage(source: list[Table], log: DataLog) -> pd.DataFrame:
    rows = read_table(source, KNOWN_COVERAGE, log)
    if not (rows.positive > 0).any():
        raise InputError(Fault("has no row with anyone who has HIV. Check the column positive.", "coverage"))
    log.left_out("coverage", int((rows.positive == 0).sum()), "nobody with HIV")
    return rows[rows.positive > 0].reset_index(drop=True)
