import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import graph_replace
from scipy.optimize import approx_fprime

import hivmodels as hm
from hivmodels.components.graph import data
from hivmodels.components.pooling import SiteHierarchy, SiteParameter
from hivmodels.components.priors import Priors
from hivmodels.components.random_effects import random_effects
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.estimates import Draws
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.stacks import python_mode
from tests.helpers import refusal

THETA = SiteParameter("theta", "a mean", hm.Prior("Normal", mu=0, sigma=100), hm.Prior("LogNormal", mu=-1, sigma=1))


def posterior(hierarchy, observed, noise, standard_error, overrides=None):
    priors = Priors(hierarchy.prior_slots([THETA]), overrides or {})
    with pm.Model(coords=hierarchy.coords()) as model:
        pm.Normal("y", hierarchy.variable(THETA, priors, standard_error), data(noise), observed=data(observed))
    return Draws.from_chains(sample(model, Sampler(), 1)["posterior"], 1).posterior


@pytest.mark.long
@pytest.mark.parametrize("standard_error", [0.1, 1000])
def test_shrinkage_has_its_closed_form_however_the_sampler_is_centred(standard_error):
    observed = np.array([-2.0, 0, 1, 5])
    hierarchy = SiteHierarchy(hm.Pooling(), list("abcd"))
    draws = posterior(hierarchy, observed, 1.0, standard_error, {"theta_site_sd": 1.0})
    np.testing.assert_allclose(draws.theta.mean("sample"), (observed + 1) / 2, atol=0.06)
    np.testing.assert_allclose(draws.theta.var("sample"), 0.5 + 0.5 / 4, rtol=0.12)
    unseen = hierarchy.unseen(THETA, draws, {}, np.random.default_rng(0))
    assert unseen.var() == pytest.approx(1 + 2 / 4, rel=0.1)


@pytest.mark.long
def test_regions_and_covariates_reach_an_unseen_site():
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(
        {"site": [f"s{i:02}" for i in range(40)], "region": list("wxyz") * 10, "urban": rng.random(40)}
    )
    truth = sites.region.map({"w": -1, "x": 0, "y": 0.3, "z": 1}) + 0.8 * sites.urban
    hierarchy = SiteHierarchy(hm.Pooling(levels=["region"], covariates="urban"), list(sites.site), sites)
    draws = posterior(hierarchy, truth + rng.normal(0, 0.15, 40), 0.1, 0.1)
    known = hierarchy.unseen(THETA, draws, {"region": "z", "urban": 1.0}, rng)
    assert known.mean() == pytest.approx(1.8, abs=0.15)
    assert hierarchy.unseen(THETA, draws, {"urban": 1.0}, rng).std() > 3 * known.std()
    assert "needs a value for the covariate 'urban'" in refusal(hierarchy.unseen, THETA, draws, {}, rng)
    assert hierarchy.unseen(THETA, draws, {"region": "Z", "urban": 1.0}, rng).std() < 1.5 * known.std()
    assert "Check its units" in refusal(hierarchy.unseen, THETA, draws, {"urban": 100.0}, rng)


def test_levels_and_covariates_may_each_be_a_name_or_a_list():
    listed = hm.Pooling(levels="region", covariates=["urban", "road"])
    assert listed == hm.Pooling(levels=["region"], covariates="urban + road")


def test_bad_hierarchies():
    sites = pd.DataFrame({"site": list("abc"), "region": list("xxy"), "district": list("pqq")})
    assert "more than one region" in refusal(
        SiteHierarchy, hm.Pooling(levels=["region", "district"]), list("abc"), sites
    )
    assert "unknown site 'd'" in refusal(SiteHierarchy, hm.Pooling(levels=["region"]), list("abd"), sites)
    assert "need a `sites` table" in refusal(SiteHierarchy, hm.Pooling(levels=["region"]), list("abc"))


@pytest.mark.long
def test_random_effects_have_the_stated_covariance_and_the_right_gradient():
    with pm.Model(coords={"site": range(5), "sex": ["female", "male"], "term": range(3)}) as model:
        sd, correlation = pm.LogNormal("sd"), pm.Beta("correlation", 4, 2)
        offsets = random_effects("raw", ("site", "sex", "term"), sd, correlation, standard_error=0.5)
        pm.Normal("y", offsets, observed=np.arange(30.0).reshape(5, 2, 3) / 10)
    given = graph_replace(offsets, {sd: pt.as_tensor(2.0, dtype=float), correlation: pt.as_tensor(0.6, dtype=float)})
    draws = pm.draw(given, 2000, random_seed=0, mode=python_mode())
    np.testing.assert_allclose(draws.sum(axis=1), 0, atol=1e-12)
    covariance = np.cov(draws[:, :, 0].ravel(), draws[:, :, 1].ravel())
    np.testing.assert_allclose(covariance, 4 * (1 - 1 / 5) * np.array([[1, 0.6], [0.6, 1]]), rtol=0.05)

    density = CompiledDensity(Density(Parameters(model), model.logp()))
    point = np.random.default_rng(0).normal(size=density.size)
    np.testing.assert_allclose(density(point)[1], approx_fprime(point, lambda x: density(x)[0]), atol=1e-4)


@pytest.mark.long
def test_with_no_data_the_sampler_returns_the_prior_of_the_spread():
    with pm.Model(coords={"site": range(4), "sex": ["female", "male"]}) as model:
        random_effects("raw", ("site", "sex"), pm.LogNormal("sd", 0, 0.3), pm.Beta("correlation", 4, 2), 0.5)
    draws = sample(model, Sampler(), 1)["posterior"]
    assert np.log(draws.sd).mean() == pytest.approx(0, abs=0.03)
    assert draws.correlation.mean() == pytest.approx(2 / 3, abs=0.02)
