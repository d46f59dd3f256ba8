import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

from hivmodels.components.graph import data
from hivmodels.inference.checks.convergence import diagnose
from hivmodels.inference.compiler import compiled
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler
from tests.helpers import refusal

# Some of these tests compare one run with another.
SHARES_RUNS = False


def coin(heads, prior=1.0, power=1):
    with pm.Model() as model:
        chance = pm.Beta("chance", data(prior), data(prior))
        pm.Binomial("heads", 10, chance**power, observed=data(heads))
    return model


def compile_model(model):
    return compiled.CompiledDensity(Density(Parameters(model), model.logp()))


@pytest.mark.long
@pytest.mark.parametrize(
    "settings", [{}, {"mass_matrix": "low_rank"}, {"mass_matrix": "by_site"}, {"backend": "pymc", "cores": 1}], ids=str
)
def test_each_sampler_finds_a_conjugate_posterior(settings):
    groups = sample(coin([1, 4, 2]), Sampler(**settings), seed=1)
    draws, exact = groups["posterior"].chance, stats.beta(8, 24)
    assert diagnose(groups["posterior"], groups["sample_stats"]).passed
    assert (draws.mean(), draws.std()) == pytest.approx((exact.mean(), exact.std()), abs=0.006)


@pytest.mark.long
def test_a_seed_fixes_the_draws_whatever_the_cores():
    one, two, other = (
        sample(coin([1, 4]), Sampler(cores=cores, mass_matrix="by_site"), seed)["posterior"]
        for cores, seed in ((1, 5), (2, 5), (2, 6))
    )
    assert one.equals(two)
    assert not one.equals(other)


def test_new_data_and_priors_give_their_own_density():
    compile_model(coin([1, 4]))
    density, chance = compile_model(coin([3, 3, 9], prior=2.0)), stats.logistic.cdf(0.3)
    prior = stats.beta.logpdf(chance, 2, 2) + np.log(chance * (1 - chance))
    value, gradient = density(np.array([0.3]))
    assert value == pytest.approx(stats.binom.logpmf([3, 3, 9], 10, chance).sum() + prior)
    assert gradient == pytest.approx(17 - 34 * chance)


def test_the_compiler_may_not_reorder_arithmetic():
    """If it did, a seed's draws would depend on which compilation the cache happens to hold."""
    weights, *points = np.random.default_rng(0).normal(size=(6, 1000))
    with pm.Model() as model:
        pm.Potential("y", (pm.Flat("x", shape=1000) * data(weights)).sum())
    density = compile_model(model)
    assert [density(point)[0] for point in points] == [np.cumsum(point * weights)[-1] for point in points]


@pytest.mark.long
def test_impossible_data_are_refused_before_sampling():
    assert "impossible at all of 100 starting points" in refusal(sample, coin([1, 11]), Sampler(), 1)


@pytest.mark.parametrize(
    ("spoil", "diverged", "message"),
    [
        (lambda x: x, True, "diverged, mostly where x is small"),
        (lambda x: x + np.array([[0], [0], [0], [1]]), 0, "chains disagree about x"),
        (lambda x: x + np.array([[0], [0], [9], [9]]), 0, "different modes of x"),
        (lambda x: np.cumsum(x, axis=1), 0, "Raise the sampler's tune"),
        (lambda x: np.repeat(x[:, :50], 20, axis=1), 0, "Too few effective draws"),
        (lambda x: x * 0, 0, "chains disagree"),
    ],
)
def test_diagnostics_can_fail(spoil, diverged, message):
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    posterior = xr.Dataset({"x": (("chain", "draw"), spoil(draws)), "fixed": (("chain", "draw"), draws * 0)})
    diagnostics = diagnose(posterior, xr.Dataset({"diverging": (("chain", "draw"), (draws < -2.5) & bool(diverged))}))
    assert not diagnostics.passed
    assert message in " ".join(diagnostics.warnings)


@pytest.mark.parametrize(
    ("step", "height", "message"),
    [(0.001, -400, "stranded 1 of 4 chains"), (0.25, -400, "different modes"), (0.001, 0, "different modes")],
)
def test_a_stranded_chain_is_not_called_a_second_mode(step, height, message):
    draws, last = np.random.default_rng(0).normal(size=(4, 1000)), np.arange(4)[:, None] == 3
    dims = "chain", "draw"
    statistics = {"step_size": np.where(last, step, 0.3 + 0 * draws), "lp": height * last - draws**2}
    found = diagnose(
        xr.Dataset({"x": (dims, draws + 9 * last)}), xr.Dataset({k: (dims, v) for k, v in statistics.items()})
    )
    assert not found.passed
    assert message in " ".join(found.warnings)


def test_gradient_of_a_scalar_spread_over_one_site():
    with pm.Model(coords={"site": ["a"]}) as model:
        by_site = pt.repeat(pm.Normal("x")[None], model.dim_lengths["site"], axis=0)
        pm.Potential("y", pt.sin(by_site[data([0, 0])] * data([2.0, 2.0])).sum())
    assert compile_model(model)(np.array([0.3]))[1] == pytest.approx(4 * np.cos(0.6) - 0.3)
