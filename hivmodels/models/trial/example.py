"""The simulated trial of `hivmodels demo`."""

import numpy as np
import pandas as pd

from hivmodels.simulate.example import Example
from hivmodels.simulate.risk_groups import RiskGroups

_EFFICACY = {"injectable": 0.95, "oral": 0.5}


def example() -> Example:
    world = RiskGroups(sites=4, incidence=0.025, oldest=30)
    screened, arms = world.trial(np.random.default_rng(0), people=8000, efficacy=_EFFICACY)
    return Example(
        spec={"model": "trial", "assay": world.assay, "options": {"threshold": 0.2, "control": "oral"}},
        tables={"survey": screened, "arms": arms},
        truth=pd.DataFrame({"indicator": "efficacy", "term": list(_EFFICACY), "truth": list(_EFFICACY.values())}),
    )
