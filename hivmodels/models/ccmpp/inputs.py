"""Reads the tables of `CCMPP`."""

from hivmodels.data.log import DataLog
from hivmodels.data.tables.reader import read_tables
from hivmodels.errors import Faults
from hivmodels.models.base import Inputs, Sources
from hivmodels.models.ccmpp.demography import read_demography
from hivmodels.models.ccmpp.observations import KINDS, read_observations
from hivmodels.models.ccmpp.options import CCMPPOptions
from hivmodels.models.ccmpp.schemas import SCENARIO


def read_inputs(sources: Sources, options: CCMPPOptions, log: DataLog) -> Inputs:
    faults, inputs = Faults(), {}
    for name in (*KINDS, "later_survey"):
        if name in sources:
            with faults.collect():
                inputs[name] = read_observations(name, sources[name], log)
    with faults.collect():
        inputs |= read_demography(sources, log)
    inputs |= read_tables(sources, [SCENARIO], log, faults)
    faults.raise_any()
    return inputs
