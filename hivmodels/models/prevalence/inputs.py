"""Reads the tables of `Prevalence`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hivmodels.data.log import DataLog
from hivmodels.data.population.open_bands import with_closed_bands
from hivmodels.data.survey import read_survey
from hivmodels.data.survey.cascade import read_cascade
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_tables
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.prevalence.options import PrevalenceOptions


def read_inputs(sources: Sources, options: PrevalenceOptions, log: DataLog) -> Inputs:
    faults = Faults()
    with faults.collect():
        survey = read_survey(sources["survey"], log, keeps_total=True)
    inputs = {}
    if "coverage" in sources:
        with faults.collect():
            inputs["coverage"] = read_cascade(sources["coverage"], log)
    inputs |= read_tables(sources, [schemas.POPULATION], log, faults)
    faults.raise_any()
    sums = with_closed_bands({"survey": survey.sums}, inputs.get("population"), options.ages, log)["survey"]
    return {"survey": replace(survey, sums=sums[_is_fitted(sums, options, log)]).cells()} | inputs


def _is_fitted(rows: pd.DataFrame, options: PrevalenceOptions, log: DataLog) -> pd.Series:
    is_hiv = rows.outcome == "hiv"
    if rows.age_start.isna().all():
        return is_hiv
    youngest, oldest = options.ages or (0, np.inf)
    inside = (rows.age_start >= youngest - 0.5) & (rows.age_end <= oldest + 0.5)
    # An open band has no middle to place on a curve, but one that stands alone needs no curve.
    if rows.age_start[inside].nunique() > 1:
        inside &= np.isfinite(rows.age_end)
    if not (is_hiv & inside).any():
        raise InputError(Fault("has no age group within the ages fitted. Change the option ages.", "survey"))
    if people := rows.people[is_hiv & ~inside].sum():
        log.note(f"survey: {people:,.0f} people left out: outside the ages fitted, or in an open band.")
    return is_hiv & inside
