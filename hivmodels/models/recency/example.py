"""The simulated survey of `hivmodels demo`."""

import numpy as np

from hivmodels.simulate.cross_section import SteadyEpidemic, draw_people
from hivmodels.simulate.example import Example


def example() -> Example:
    epidemic = SteadyEpidemic()
    survey = draw_people(epidemic, np.random.default_rng(0), people=20_000, clusters=200, cluster_sd=0.2)
    assay = {"mdri_days": epidemic.mdri_days, "mdri_rse": 0.05, "frr": epidemic.frr, "frr_rse": 0.25}
    return Example(
        spec={"model": "recency", "assay": assay, "options": {"ages": [15, 35]}},
        tables={"survey": survey, "excess_mortality": epidemic.excess_mortality_table()},
        truth=epidemic.truth([(15, 20), (20, 25), (25, 30), (30, 35), (15, 25), (15, 30), (15, 35)]),
    )
