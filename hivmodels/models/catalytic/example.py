"""The simulated surveys of `hivmodels demo`."""

import numpy as np

from hivmodels.simulate.example import Example
from hivmodels.simulate.life_histories import MOSSONG_PERIODS, mossong_surveys, mossong_truth


def example() -> Example:
    return Example(
        spec={"model": "catalytic", "options": {"periods": [list(period) for period in MOSSONG_PERIODS]}},
        tables={"survey": mossong_surveys(np.random.default_rng(0))},
        truth=mossong_truth(),
    )
