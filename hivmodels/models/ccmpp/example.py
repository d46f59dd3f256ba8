"""The simulated studies of `hivmodels demo`: eleven sites in three synthetic countries."""

import numpy as np

from hivmodels.simulate.cohort_components import draw_studies
from hivmodels.simulate.example import Example


def example() -> Example:
    studies = draw_studies(np.random.default_rng(0))
    options = {"title": "Simulated studies in synthetic stable populations", **studies.options}
    return Example(spec={"model": "ccmpp", "options": options}, tables=studies.tables, truth=studies.truth)
