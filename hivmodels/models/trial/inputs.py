"""Reads the tables of `Trial`."""

from dataclasses import replace

from hivmodels.data.cells import values
from hivmodels.data.log import DataLog
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.sums import are_named_totals
from hivmodels.errors import Faults
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.trial.options import TrialOptions
from hivmodels.regression import read_people
from hivmodels.sources import Cohort


class Arms(Cohort):
    name, description = "arms", "follow-up"


def read_inputs(tables: Sources, options: TrialOptions, log: DataLog) -> Inputs:
    faults, schema = Faults(), Arms.schema()
    schema = replace(
        schema, values={"arm": values.label, **schema.values}, required=("arm", *schema.required), distinct_by=("arm",)
    )
    with faults.collect():
        people = read_people(tables["survey"], options)
    with faults.collect():
        arms = read_table(tables["arms"], schema, log)
    faults.raise_any()
    is_total = are_named_totals(arms.arm, arms[list(Arms.counts)])
    log.left_out("arms", int(is_total.sum()), "a total of the arms")
    return people | {"arms": arms[~is_total].reset_index(drop=True)}
