"""Reads the tables of `RiskFactors`."""

from hivmodels.data.log import DataLog
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_tables
from hivmodels.errors import Faults
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.risk_factors.options import RiskFactorsOptions
from hivmodels.regression import read_people


def read_inputs(tables: Sources, options: RiskFactorsOptions, log: DataLog) -> Inputs:
    faults = Faults()
    with faults.collect():
        people = read_people(
            tables.get("survey"),
            options,
            cohort=tables.get("cohort"),
            formula=options.formula,
            value_groups=options.value_groups,
        )
    others = read_tables(tables, (schemas.POPULATION,), log, faults)
    faults.raise_any()
    return people | others
