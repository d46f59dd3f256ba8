"""Reads the tables of `Catalytic`."""

from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_tables
from hivmodels.errors import Faults
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.catalytic.options import CatalyticOptions
from hivmodels.sources import Cohort, Deaths


def read_inputs(sources: Sources, options: CatalyticOptions, log: DataLog) -> Inputs:
    faults, inputs = Faults(), {}
    with faults.collect():
        cells = read_survey(sources["survey"], log).cells()
        inputs["survey"] = cells[cells.outcome == "hiv"].reset_index(drop=True)
    inputs |= read_tables(sources, (Cohort.schema(), Deaths.schema(), schemas.POPULATION), log, faults)
    faults.raise_any()
    return inputs
