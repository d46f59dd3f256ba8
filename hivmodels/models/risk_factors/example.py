"""The simulated survey of `hivmodels demo`."""

import numpy as np
import pandas as pd

from hivmodels.simulate.example import Example
from hivmodels.simulate.risk_groups import RiskGroups


def example() -> Example:
    world = RiskGroups(sites=4)
    survey = world.survey(np.random.default_rng(0), people=12_000, clusters=240)
    ratios = {f"{name}[T.yes]": ratio for name, ratio in world.rate_ratios.items()} | {"sex[T.male]": world.male_ratio}
    return Example(
        spec={
            "model": "risk_factors",
            "assay": world.assay,
            "options": {"formula": " + ".join([*world.rate_ratios, "sex"])},
        },
        tables={"survey": survey},
        truth=pd.DataFrame({"indicator": "incidence_rate_ratio", "term": list(ratios), "truth": list(ratios.values())}),
    )
