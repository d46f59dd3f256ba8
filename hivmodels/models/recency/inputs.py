"""Reads the tables of `Recency`."""

import numpy as np
import pandas as pd

from hivmodels.components.windows import survey_form
from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import rows_in_ages
from hivmodels.data.survey import read_survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_tables
from hivmodels.epi.ages import YOUNGEST_ADULT, Band, age_span
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.recency.conventional import domain_counts
from hivmodels.models.recency.options import RecencyOptions

# With no ages the curves are flat, so any span serves; it is never reported.
_NOMINAL_SPAN = (15.0, 50.0)


def read_inputs(sources: Sources, options: RecencyOptions, log: DataLog) -> Inputs:
    faults, form = Faults(), survey_form(options.assay, options.screening, log)
    with faults.collect():
        survey = read_survey(sources["survey"], log, dates_by_site=True, form=form)
    inputs = read_tables(sources, (schemas.EXCESS_MORTALITY, schemas.POPULATION), log, faults)
    faults.raise_any()
    inputs["survey"] = survey.subset(_in_curves(survey.sums, options, log)).cells()
    if "excess_mortality" in inputs:
        inputs["excess_mortality"] = rows_in_ages(inputs["excess_mortality"], [survey.sums])
    span = fitted_span(inputs["survey"], options)
    inputs["conventional"] = domain_counts(survey, options.conventional_bands, inputs.get("population"), span)
    return inputs


def fitted_span(cells: pd.DataFrame, options: RecencyOptions) -> Band:
    if cells.age_start.isna().any():
        return _NOMINAL_SPAN
    youngest, oldest = age_span(cells.age_start.to_numpy(), cells.age_end.to_numpy())
    if options.ages:
        youngest, oldest = max(youngest, options.ages[0]), min(oldest, options.ages[1])
    if youngest >= oldest:
        raise InputError(Fault("the survey only touches this range. Widen it.", "options.ages"))
    return youngest, oldest


def _in_curves(sums: pd.DataFrame, options: RecencyOptions, log: DataLog) -> pd.Series:
    if sums.age_start.isna().all():
        if options.ages or options.bands:
            raise InputError(
                'The survey has no ages. Name its age column, as in columns = { age = "its name" }. '
                f"If it has none, remove the option {'ages' if options.ages else 'bands'}."
            )
        return sums.age_start.isna()
    adults = YOUNGEST_ADULT if (sums.age_end > YOUNGEST_ADULT).any() else 0
    youngest, oldest = options.ages or (adults, np.inf)
    overlaps = (sums.age_end > youngest) & (sums.age_start < oldest) & np.isfinite(sums.age_end)
    inside = overlaps | ((sums.age_start >= youngest) & (sums.age_end <= oldest) & np.isfinite(sums.age_end))
    if not (inside & (sums.outcome == "hiv")).any():
        message = "no age group with an upper limit lies in this range. Change it, or set the table's age_limits."
        raise InputError(Fault(message, "options.ages"))
    if outside := sums.people[~inside & (sums.outcome == "hiv")].sum():
        log.note(f"survey: {outside:,.0f} people outside the curves' ages enter only the conventional estimate.")
    return inside
