"""The simulated panel of `hivmodels demo calibration`."""

import numpy as np
import pandas as pd

from hivmodels.simulate.example import Example
from hivmodels.simulate.panel import Biomarkers, draw_panel


def example() -> Example:
    rng = np.random.default_rng(0)
    subtypes = {"A": Biomarkers(speed=1.1), "C": Biomarkers(), "D": Biomarkers(speed=0.8)}
    panel = pd.concat(
        [draw_panel(markers, rng, subjects=150, treated=50, subtype=name) for name, markers in subtypes.items()],
        ignore_index=True,
    )
    truth = [("mdri", name, markers.mdri(1.5, 75)) for name, markers in subtypes.items()]
    options = {
        "rule": "lag <= 1.5 and viral_load > 75",
        "context": {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5},
    }
    return Example(
        spec={"model": "calibration", "options": options},
        tables={"panel": panel},
        truth=pd.DataFrame(truth, columns=["indicator", "site", "truth"]),
    )
