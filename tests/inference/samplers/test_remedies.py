"""The sampler finishes the job, says what it did, and keeps to the settings that it was given."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.inference.checks.remedies import Remedies
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler
from tests.helpers import example_model

SHARES_RUNS = False
LIMITS = {"max_draws": 4000, "max_target_accept": 0.99}


def remedy(spoil, diverged=0, **settings):
    draws, dims = np.random.default_rng(0).normal(size=(4, 1000)), ("chain", "draw")
    diverging = np.arange(4000).reshape(4, 1000) < diverged
    remedies = Remedies(sampler := Sampler(**settings), Progress(False))
    return remedies(xr.Dataset({"x": (dims, spoil(draws))}), xr.Dataset({"diverging": (dims, diverging)}), sampler)


def slow(draws):
    return np.repeat(draws[:, :67], 15, axis=1)[:, :1000]


def test_each_fault_has_its_remedy():
    assert remedy(lambda x: x, **LIMITS) is None
    assert 1000 < remedy(slow, **LIMITS).draws <= 4000
    assert remedy(slow, max_draws=1100).draws == 1100
    again = remedy(slow, diverged=1, **LIMITS)
    assert (again.target_accept, again.draws) == (0.99, 1000)


def test_some_faults_have_none():
    assert remedy(slow) is None
    assert remedy(lambda x: x, diverged=1, target_accept=0.99, **LIMITS) is None
    assert remedy(lambda x: x + np.array([[0], [0], [9], [9]]), **LIMITS) is None


def test_stated_settings_are_not_raised():
    model = example_model("recency")
    assert model.sampler.max_draws > model.sampler.draws
    stated = example_model("recency", sampler={"draws": 300}).sampler
    assert (stated.max_draws, stated.max_target_accept) == (None, model.sampler.max_target_accept)
    assert model.sampler.replace(target_accept=0.8).max_target_accept is None
    assert example_model("recency", sampler={"draws": 300, "max_draws": 900}).sampler.max_draws == 900
    assert example_model("recency", sampler={"backend": "pymc"}).sampler.draws == Sampler().draws


@pytest.mark.long
def test_an_extended_fit_says_so_and_its_spec_gives_the_same_draws():
    model = example_model("recency", ages=(15, 25))
    fit = model.fit(seed=1, draws=50, max_draws=4000, progress=False)
    draws = fit.spec["sampler"]["draws"]
    assert fit.diagnostics.passed
    assert draws == fit.groups["posterior"].sizes["draw"] > 50
    assert f"extended from 50 to {draws:,} draws" in fit.about["sampling"][-1]
    assert model.fit(**fit.spec["sampler"], progress=False).groups["posterior"].equals(fit.groups["posterior"])
    with pytest.warns(hm.FitWarning):
        assert not model.fit(seed=1, draws=50, progress=False).diagnostics.passed


@pytest.mark.long
def test_divergences_are_met_by_adapting_again():
    with pm.Model() as model:
        # A wall on one side, as a rate with no events gives.
        pm.Poisson("events", 50 * pm.math.exp(pm.Normal("log_rate", 0, 4)), observed=[0])
    remedies = Remedies(settings := Sampler(target_accept=0.5, **LIMITS), Progress(False))
    groups = sample(model, settings, 1, remedy=remedies)
    assert "adapted again with target_accept = 0.9:" in remedies.done[0]
    assert remedies.diagnostics.passed
    assert not groups["sample_stats"].diverging.any()


@pytest.mark.long
def test_the_mass_matrix_undoes_correlations_within_each_of_many_sites():
    covariance = 0.999 ** np.abs(np.arange(10)[:, None] - np.arange(10))
    with pm.Model(coords={"site": range(50), "term": range(10)}) as model:
        x = pm.Flat("x", dims=("site", "term"))
        pm.Potential("normal", -0.5 * (pm.math.dot(x, np.linalg.cholesky(np.linalg.inv(covariance))) ** 2).sum())
    groups = sample(model, Sampler(mass_matrix="by_site", tune=400, draws=300), 1)
    np.testing.assert_allclose(np.cov(groups["posterior"].x.to_numpy().reshape(-1, 10).T), covariance, atol=0.03)
    assert groups["sample_stats"].n_steps.mean() < 32
