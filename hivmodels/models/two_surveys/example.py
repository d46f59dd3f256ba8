"""The simulated surveys of `hivmodels demo two_surveys`."""

import numpy as np
import pandas as pd

from hivmodels.simulate import samples
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.example import Example

_YEARS = (2000.5, 2004.5)


def example() -> Example:
    epidemic, rng = Epidemic(years=_YEARS), np.random.default_rng(0)
    people = pd.concat(samples.draw_people(epidemic, rng, 20_000, year=year) for year in _YEARS)
    mortality = samples.exact_table(epidemic, "excess_mortality", _YEARS, width=5).round(6)
    return Example(
        spec={"model": "two_surveys"},
        tables={"survey": samples.as_counts(people.drop(columns="recent"), 5), "excess_mortality": mortality},
        truth=epidemic.truth([*samples.age_bands((15, 45)), (15, 25), (15, 30), (15, 45)], _YEARS, ["incidence"]),
    )
