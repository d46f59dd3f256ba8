import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from hivmodels.components import likelihoods
from hivmodels.data.keys import KEYS
from hivmodels.inference.checks.predictive import replicate
from hivmodels.inference.compiler.density import evaluator
from hivmodels.inference.estimates import Draws

ROWS = pd.DataFrame({"events": [0, 3, 9], "trials": [5, 10, 40], "person_years": [5, 10, 40]}).reindex(
    columns=["events", "trials", "person_years", *KEYS]
)
CASES = {
    "binomial": (lambda p: likelihoods.binomial("y", ROWS, p), stats.binom(ROWS.trials, 0.3)),
    "beta_binomial": (lambda p: likelihoods.binomial("y", ROWS, p, 10.0), stats.betabinom(ROWS.trials, 3, 7)),
    "poisson": (
        lambda p: likelihoods.poisson("y", ROWS, "events", p),
        stats.poisson(0.3 * ROWS.person_years),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_density_and_replicates_match_scipy(name):
    observe, reference = CASES[name]
    with pm.Model() as model:
        observe(pm.Normal("p"))
    assert evaluator(model.value_vars, model.observedlogp)(0.3) == pytest.approx(reference.logpmf(ROWS.events).sum())
    replicates = replicate(model, Draws(xr.Dataset({"p": ("sample", np.full(400, 0.3))}), 0))["y"]
    np.testing.assert_allclose(replicates.mean(axis=0), reference.mean(), rtol=0.1)
    np.testing.assert_allclose(replicates.std(axis=0), reference.std(), rtol=0.12)
