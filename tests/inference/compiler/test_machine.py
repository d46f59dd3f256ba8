"""The machine against PyTensor's own values and gradients."""

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

from hivmodels.components.graph import data
from hivmodels.inference.compiler import functions
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters, evaluator
from hivmodels.inference.compiler.evaluation import at_each
from hivmodels.models import MODELS
from tests.helpers import example_model

WEIGHTS = np.random.default_rng(0).normal(size=(3, 4))
TERMS = {
    "arithmetic": lambda x: (x * x[0] - x[:, :1] / (2 + x**2) + 3) * -x,
    "powers": lambda x: (1 + x**2) ** x + x**8 + (1 + x**2) ** -1.5 + 1 / (3 + x) + pt.sqr(x) + pt.sqrt(3 + x),
    "logarithms": lambda x: pt.log(3 + x) + pt.log1p(x**2) + pt.expm1(x) + pt.exp(x) + pt.log1mexp(-0.1 - 3 * x**2),
    "special": lambda x: pt.gammaln(3 + x) + pt.erf(x) * pt.erfc(2 * x) + pt.softplus(x) * pt.sigmoid(x),
    "running sums": lambda x: pt.cumsum(x**2, axis=1) * pt.cumsum(x, axis=0),
    "choices": lambda x: pt.where((x > 0) & (x <= 0.5) | pt.eq(x, 9), x**2, -x) + pt.where(WEIGHTS > 0, x, 1.0),
    "limits": lambda x: pt.abs(x) * pt.sign(x[0]) + pt.maximum(x, x[1]) + pt.minimum(x, 0.1) + pt.clip(x, -0.2, 0.3),
    "sums": lambda x: x.sum(axis=0) * x.sum(axis=1)[:, None] + x.mean() ** 2 + x[:1].sum(axis=0),
    "rearranging": lambda x: x.T.reshape((3, 4))[::-1] * x[data([2, 2, 0])] + pt.repeat(x[:, :2], 2, axis=1),
    "joining": lambda x: (
        pt.concatenate([x[:, 1:] ** 2, np.ones((3, 1))], axis=1) * pt.stack([x[0, 0], 2.0, x[1, 1], 1])
    ),
    "updating": lambda x: pt.set_subtensor(x[1], x[0] ** 2) * pt.inc_subtensor(x[:, 1:3], x[:, :2]),
    "products": lambda x: pt.dot(pt.dot(x, x.T), WEIGHTS) + pt.dot(x[0], x[1]) + pt.dot(WEIGHTS, x[2])[:, None],
}


def assert_agrees(model, spread=1.0):
    density = Density(parameters := Parameters(model), model.logp())
    compiled, reference = CompiledDensity(density), evaluator(parameters.variables, density.with_gradient())
    for seed in range(2):
        point = parameters.centre + spread * (parameters.start(seed) - parameters.centre)
        with np.errstate(all="ignore"):
            value, *gradient = reference(*parameters.split(point))
        assert compiled(point)[0] == pytest.approx(value, rel=1e-10)
        np.testing.assert_allclose(compiled(point)[1], np.concatenate([g.ravel() for g in gradient]), 1e-7, 1e-8)


def with_term(term):
    with pm.Model() as model:
        pm.Potential("term", (term(pm.Flat("x", shape=(3, 4))) * WEIGHTS).sum())
    return model


@pytest.mark.parametrize("name", TERMS)
def test_each_operation(name):
    assert_agrees(with_term(TERMS[name]))


def test_far_tails_do_not_overflow():
    model = with_term(lambda x: pt.log(pt.sigmoid(900 * x)) + pt.log1p(-pt.sigmoid(800 * x)) + pt.log(pt.exp(999 * x)))
    x = np.linspace(-2, 2, 12)
    value, gradient = CompiledDensity(Density(Parameters(model), model.logp()))(x)
    slopes = (np.where(x < 0, 900, -800) + 999) * WEIGHTS.ravel()
    assert value == pytest.approx(slopes @ x)
    np.testing.assert_allclose(gradient, slopes)


def test_every_family_of_priors():
    with pm.Model() as model:
        for family, parameters in {
            pm.StudentT: {"nu": 3},
            pm.HalfNormal: {},
            pm.LogNormal: {},
            pm.TruncatedNormal: {"lower": -1, "upper": 2},
            # Given whole numbers, PyMC 5 works out this density's constants in single precision.
            pm.Gamma: {"alpha": np.float64(2), "beta": np.float64(3)},
            pm.Exponential: {"lam": 2},
            pm.Uniform: {},
        }.items():
            family(family.__name__, **parameters)
        pm.BetaBinomial("y", n=9, alpha=model["Gamma"], beta=pm.Beta("Beta", 2, 3), observed=[1, 4])
    assert_agrees(model)


@pytest.mark.parametrize("name", MODELS)
def test_every_model(name):
    assert_agrees(example_model(name).build(), spread=0.3)


def test_mixtures_and_sums_of_exponentials_do_not_overflow():
    model = with_term(lambda x: pt.logsumexp(900 * x, axis=0) + pt.logaddexp(800 * x, -900) + pt.log1p(pt.exp(999 * x)))
    x = np.linspace(-2, 2, 12).reshape(3, 4)
    terms = special.logsumexp(900 * x, axis=0) + np.logaddexp(800 * x, -900) + np.logaddexp(0, 999 * x)
    value, _ = CompiledDensity(Density(Parameters(model), model.logp()))(x.ravel())
    assert value == pytest.approx((terms * WEIGHTS).sum())


def test_a_kernel_that_is_discarded_leaves_no_trace():
    from hivmodels.components.random_effects import _scaled

    model = with_term(lambda x: pt.where(x[0, 0] > 9, _scaled(pt.log(x - 9), x[0, :3], data(1)), x))
    _, gradient = CompiledDensity(Density(Parameters(model), model.logp()))(np.zeros(12))
    np.testing.assert_array_equal(gradient, WEIGHTS.ravel())


def test_a_parameter_out_of_range_has_no_density():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.Flat("sigma"), observed=[1.0])
    density = CompiledDensity(Density(Parameters(model), model.logp()))
    assert density(np.array([-1.0]))[0] == -np.inf < density(np.array([1.0]))[0]


@pytest.mark.parametrize(("function", "expected"), [(pt.exp, np.exp), (pt.arcsinh, np.arcsinh)])
def test_a_graph_at_many_points(function, expected):
    x, y = pt.matrix("x", shape=(3, 4)), pytensor.tensor.scalar("y")
    values = np.random.default_rng(0).normal(size=(5, 3, 4)), np.arange(5.0)
    whole, part = at_each([x, y], values, [function(x) * y, x[1].sum()])
    np.testing.assert_allclose(whole, expected(values[0]) * values[1][:, None, None])
    np.testing.assert_allclose(part, values[0][:, 1].sum(axis=1))


def test_exp_and_digamma_equal_the_libraries():
    both = numba.njit(lambda x, y: ([functions.exp(one) for one in x], [functions.digamma(one) for one in y]))
    x = np.concatenate([np.linspace(-707, 708, 5001), [-np.inf, -800, 0, 800, np.inf, np.nan]])
    y = np.concatenate([np.geomspace(1e-14, 1e12, 300), np.linspace(-5.95, 12.05, 181)])
    exponentials, digammas = both(x, y)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(exponentials, np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(digammas, special.digamma(y), rtol=1e-13, atol=1e-12)


@pytest.mark.long
def test_a_kernel_in_pytensors_numba_mode_takes_constants_and_slices():
    """That is the default mode of PyMC 6."""
    from hivmodels.components.sparse import row_sums

    values, weights = pt.matrix(), np.array([0.2, 0.8, 1.0])
    sums = row_sums(values.T, data(weights), data([1, 3, 1]), data([0, 2, 3]))
    found = pytensor.function([values], [sums, pt.grad(sums.sum(), values)], mode="NUMBA")(np.array([[1.0, 2], [3, 4]]))
    np.testing.assert_allclose(found[0], [0.2 * 3 + 0.8 * 4, 3])
    np.testing.assert_allclose(found[1], [[0, 0], [1.2, 0.8]])
