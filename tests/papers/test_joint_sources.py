"""What the joint model expects each source to see of the simulator's true fields. Nothing is compiled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import hivmodels as hm
from hivmodels.inference.compiler.density import evaluator
from hivmodels.latent import epidemic as latent
from hivmodels.latent.grid import LexisGrid
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence

AGES, YEARS = np.arange(15.0, 51), np.arange(2005.0, 2016)


def test_the_recent_share_is_the_simulators_while_incidence_falls():
    """From age 20: yearly nodes cannot follow the start of infection at 15."""
    steady, starts = Incidence(), np.arange(20.0, 50, 5)
    epidemic = Epidemic(
        lambda sex, age, year: steady(sex, age, year) * np.exp(-0.15 * np.maximum(year - 2000, 0)), years=(2005, 2015)
    )
    grid = np.meshgrid(AGES, YEARS)
    fields = {name: pt.as_tensor(getattr(epidemic, name)("female", *grid)) for name in ("incidence", "prevalence")}
    rows = pd.DataFrame({"sex": "female", "year": 2012.5, "age_min": starts, "age_max": starts + 4})
    assay = {"mdri_days": epidemic.assay.mdri_days, "frr": epidemic.assay.frr}
    layout = hm.Joint(rows.assign(tested=1000, positive=100, recent=1), assay=assay).layout
    grid = LexisGrid(["all"], ["female"], AGES, YEARS, np.array([0]), [slice(None)], [YEARS[:-1]])
    recent = layout.sources[1]
    with pm.Model() as model:
        recent.observe(latent.Epidemic(fields, recent.rows, grid, layout.frame, layout.priors))
    truth = epidemic.truth(zip(starts, starts + 5, strict=True), 2012.5, ["recent_share"]).query("sex == 'female'")
    np.testing.assert_allclose(evaluator([], model["recent"].owner.inputs[-1])(), truth.truth, rtol=0.01)
