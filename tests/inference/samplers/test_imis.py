"""IMIS on targets whose evidence is known."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, special, stats

from hivmodels.components.graph import data
from hivmodels.inference.checks.convergence import diagnose
from hivmodels.inference.samplers.imis import Target, imis
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.results.evidence import bayes_factors
from tests.helpers import refusal


def with_normal_prior(dimension, sd, log_likelihood):
    def log_prior(points):
        return -((points / sd) ** 2).sum(axis=-1) / 2 - dimension * np.log(sd * np.sqrt(2 * np.pi))

    def log_posterior(point):
        value, gradient = log_likelihood(point)
        return value + log_prior(point), gradient - point / sd**2

    return Target(lambda count, rng: rng.normal(0, sd, (count, dimension)), log_prior, log_posterior, dimension)


def run(target, iterations=200):
    return imis(target, 3000, iterations, np.random.default_rng(0))


def assert_evidence(found, exact):
    assert found.converged
    assert found.log_evidence_se < 0.03
    assert found.log_evidence == pytest.approx(exact, abs=3 * found.log_evidence_se)


def test_a_linear_regression_in_twenty_dimensions():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(60, 20)) + 1
    outcome = design @ rng.normal(size=20) + rng.normal(size=60)

    def log_likelihood(slopes):
        residuals = outcome - design @ slopes
        return -residuals @ residuals / 2 - 30 * np.log(2 * np.pi), design.T @ residuals

    found = run(with_normal_prior(20, 2, log_likelihood))
    assert_evidence(found, stats.multivariate_normal.logpdf(outcome, cov=4 * design @ design.T + np.eye(60)))
    covariance = np.linalg.inv(design.T @ design + np.eye(20) / 4)
    assert found.points.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.07)


def test_two_narrow_modes_get_their_shares():
    centres, shares = np.array([[2.0] * 4, [-2.0] * 4]), np.array([0.7, 0.3])

    def log_likelihood(point):
        parts = np.log(shares) - ((point - centres) ** 2).sum(axis=1) / 0.02 - 2 * np.log(2 * np.pi * 0.01)
        value = np.logaddexp(*parts)
        return value, np.exp(parts - value) @ (centres - point) / 0.01

    found = run(with_normal_prior(4, 3, log_likelihood))
    assert_evidence(found, stats.norm.logpdf(centres[0], 0, np.sqrt(9.01)).sum())
    assert (found.points[:, 0] > 0).mean() == pytest.approx(0.7, abs=0.03)


def curved_ridge(point):
    gap = (point[1] - point[0] ** 2) / 0.05
    return -(gap**2) / 2 - np.log(0.05 * np.sqrt(2 * np.pi)), np.array([2 * point[0], -1]) * gap / 0.05


def test_a_curved_ridge_needs_the_increments():
    found = run(with_normal_prior(2, 1, curved_ridge))
    exact = integrate.quad(lambda x: stats.norm.pdf(x) * stats.norm.pdf(x**2, 0, np.hypot(1, 0.05)), -5, 5)[0]
    assert_evidence(found, np.log(exact))
    assert found.iterations > 3


def test_too_few_distinct_points_fail_the_diagnostics():
    found = run(with_normal_prior(2, 1, curved_ridge), iterations=0)
    posterior = xr.Dataset({"x": (("chain", "draw"), found.points[:, 0].reshape(4, -1))})
    assert not found.converged
    assert not diagnose(posterior, xr.Dataset()).passed


def nested_model(heads, alpha):
    """A prior that depends on another, with bounds that do too."""
    with pm.Model() as model:
        ceiling = pm.Beta("ceiling", data(alpha), 1.0)
        pm.Binomial("heads", 10, pm.Uniform("chance", 0, ceiling), observed=data(heads))
    return model


def as_fit(heads, alpha, **settings):
    groups = sample(nested_model(heads, alpha), Sampler(backend="imis", **settings), seed=1)
    groups["observed_data"] = xr.Dataset({"heads": ("row", heads)})
    return SimpleNamespace(groups=groups, diagnostics=diagnose(groups["posterior"], groups["sample_stats"]))


@pytest.mark.long
def test_bayes_factors_of_pymc_models():
    heads = [7, 9, 6]

    def evidence(alpha):
        # The prior of the chance, with the ceiling integrated out, is a difference of two powers.
        ways = np.prod(special.comb(10, heads))
        return ways * alpha / (alpha - 1) * (special.beta(23, 9) - special.beta(22 + alpha, 9))

    fits = {"low": as_fit(heads, 0.5), "high": as_fit(heads, 6.0)}
    table = bayes_factors(fits).set_index("fit")
    assert list(table.index) == ["high", "low"]
    assert table.passed.all()
    assert (abs(table.log_marginal_likelihood - np.log([evidence(6), evidence(0.5)])) < 3 * table.se).all()
    assert table.bayes_factor["low"] == pytest.approx(evidence(0.5) / evidence(6), rel=0.05)
    assert fits["low"].groups["posterior"].equals(as_fit(heads, 0.5).groups["posterior"])
    assert "same data" in refusal(bayes_factors, fits | {"other": as_fit([1, 2, 3], 6.0)})
    short = as_fit(heads, 6.0, imis_iterations=0, draws=5000)
    assert "Raise the sampler's imis_iterations" in short.diagnostics.warnings[0]
    assert not bayes_factors({"short": short}).passed.any()


def test_large_models_are_refused():
    with pm.Model() as model:
        pm.Normal("x", shape=61)
    assert "up to 60 parameters" in refusal(sample, model, Sampler(backend="imis"), 1)
