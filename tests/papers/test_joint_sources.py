"""What the joint model expects each source to see of the simulator's true fields. Nothing is compiled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import hivmodels as hm
from hivmodels.inference.compiler.density import evaluator
from hivmodels.models.joint.dynamics import Fields
from hivmodels.models.joint.graph import _observe_recency
from hivmodels.models.joint.lexis_grid import LexisGrid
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
    rows = pd.DataFrame({"sex": "female", "year": 2012.5, "age_min": starts, "age_max": starts + 4})
    joint = hm.Joint(rows.assign(tested=1000, positive=100, recent=1), assay={"mdri_days": 200})
    grid = LexisGrid(["all"], ["female"], AGES, YEARS, np.array([0]), [slice(None)], [YEARS[:-1]])
    with pm.Model() as model:
        _observe_recency(
            replace(joint.layout, grid=grid),
            fields,
            epidemic.assay.mdri_days,
            epidemic.assay.frr,
            epidemic.assay.mdri_days,
            730.5,
        )
    truth = epidemic.truth(zip(starts, starts + 5, strict=True), 2012.5, ["recent_share"]).query("sex == 'female'")
    np.testing.assert_allclose(evaluator([], model["recent"].owner.inputs[-1])(), truth.truth, rtol=0.01)
