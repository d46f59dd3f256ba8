"""Two simulated surveys with recency results, in an epidemic that is slowly declining."""

import numpy as np
import pandas as pd

from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.example import Example
from hivmodels.simulate.processes import Incidence
from hivmodels.simulate.samples import age_bands, as_counts, draw_people, exact_table

_YEARS = (2012.5, 2017.5)


def example() -> Example:
    steady, rng = Incidence(), np.random.default_rng(0)
    epidemic = Epidemic(lambda sex, age, year: steady(sex, age, year) * np.exp(-0.04 * np.maximum(year - 2000, 0)))
    survey = pd.concat(as_counts(draw_people(epidemic, rng, 15_000, year=year)) for year in _YEARS)
    mortality = pd.concat(exact_table(epidemic, "excess_mortality", year, width=5) for year in (2007.5, *_YEARS))
    assay = {"mdri_days": epidemic.assay.mdri_days, "mdri_rse": 0.05, "frr": epidemic.assay.frr, "frr_rse": 0.25}
    return Example(
        spec={"model": "joint", "assay": assay},
        tables={"survey": survey, "excess_mortality": mortality.round(5)},
        truth=epidemic.truth([*age_bands((15, 50)), (15, 50)], (2017, 2018)),
    )
