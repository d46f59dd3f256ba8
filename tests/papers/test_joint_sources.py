"""What the joint model expects each source to see of the simulator's true fields. Nothing is compiled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from hivmodels.data.weighting import Weighting
from hivmodels.inference.density import evaluator
from hivmodels.models.joint.dynamics import Fields
from hivmodels.models.joint.grid import Grid
from hivmodels.models.joint.sources import Sources
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence

AGES, YEARS = np.arange(15.0, 51), np.arange(2005.0, 2016)


def test_the_recent_share_is_the_simulators_while_incidence_falls():
    """From age 20: yearly nodes cannot follow the start of infection at 15."""
    steady, starts = Incidence(), np.arange(20.0, 50, 5)
    epidemic = Epidemic(
        lambda sex, age, year: steady(sex, age, year) * np.exp(-0.15 * np.maximum(year - 2000, 0)), years=(2005, 2015)
    )
    rates = epidemic.incidence, epidemic.prevalence, epidemic.excess_mortality
    fields = Fields(*(pt.as_tensor(rate("female", *np.meshgrid(AGES, YEARS, indexing="ij"))[None]) for rate in rates))
    rows = pd.DataFrame({"site": "all", "sex": "female", "year": 2012.5, "age_start": starts, "age_end": starts + 5})
    grid = Grid(["all"], ["female"], AGES, YEARS, np.array([0]), [slice(None)], [YEARS[:-1]])
    weighting = Weighting(rows.assign(outcome="hiv", mass=1.0), None, (15, 50))
    with pm.Model() as model:
        Sources(grid, weighting, {"recent": rows.assign(events=1, trials=100)}).observe_recency(
            fields, epidemic.assay.mdri_days, epidemic.assay.frr, epidemic.assay.mdri_days, 730.5
        )
    truth = epidemic.truth(zip(starts, starts + 5, strict=True), 2012.5, ["recent_share"]).query("sex == 'female'")
    np.testing.assert_allclose(evaluator([], model["recent"].owner.inputs[-1])(), truth.truth, rtol=0.01)
