import numpy as np
import pymc as pm
import pytest

import hivmodels as hm
from hivmodels.components.priors import Priors, PriorSlot, background_mortality
from hivmodels.inference.compiler.density import Parameters, evaluator
from tests.helpers import refusal

FAMILIES = [
    hm.Prior("Normal", mu=1, sigma=2),
    hm.Prior("StudentT", nu=4, mu=1, sigma=2),
    hm.Prior("HalfNormal", sigma=2),
    hm.Prior("LogNormal", mu=1, sigma=0.5),
    hm.Prior("LogitNormal", mu=-1, sigma=0.5),
    hm.Prior("TruncatedNormal", mu=1, sigma=2, lower=0),
    hm.Prior("Gamma", mu=3, sigma=1),
    hm.Prior("Exponential", lam=2),
    hm.Prior("Beta", mu=0.2, sigma=0.1),
    hm.Prior("Uniform", lower=1, upper=3),
]


@pytest.mark.parametrize("prior", FAMILIES, ids=repr)
def test_described_quantiles_are_those_of_the_pymc_variable(prior):
    with pm.Model() as model:
        variable = prior.variable("x")
    values = np.linspace(*prior.quantile([0.1, 0.8]), 2001)
    density = np.exp(evaluator([], pm.logp(variable, values))())
    assert np.trapezoid(density, values) == pytest.approx(0.7, abs=1e-4)
    assert hm.Prior.of(prior.to_dict()) == prior
    # The sampler must not be able to leave the support.
    far = Parameters(model).constrain(np.array([[[-8.0], [8.0]]])).x
    assert prior.support[0] < far.min() < far.max() < prior.support[1]


def test_mean_and_sd_forms():
    draws = hm.Prior("Beta", mu=0.2, sigma=0.1).draw(np.random.default_rng(0), 50_000)
    assert (draws.mean(), draws.std()) == pytest.approx((0.2, 0.1), rel=0.02)


def test_bad_priors():
    slots = {"scale": PriorSlot("a scale", hm.Prior("HalfNormal", sigma=1), "positive")}
    assert "Did you mean 'LogNormal'" in refusal(hm.Prior, "lognorm", mu=0, sigma=1)
    assert "takes mu, sigma" in refusal(hm.Prior, "Normal", mean=0, sigma=1)
    assert "above zero" in refusal(hm.Prior, "Normal", mu=0, sigma=-1)
    assert "Did you mean 'scale'" in refusal(Priors, slots, {"scael": 1})
    assert "must stay between 0 and inf" in refusal(Priors, slots, {"scale": FAMILIES[0]})


def test_assay_priors_have_the_stated_mean_and_error():
    slots = hm.Assay(mdri_days=200, mdri_rse=0.1, frr=0.01, frr_rse=0.3).prior_slots()
    for name, mean, error in (("mdri", 200, 0.1), ("frr", 0.01, 0.3)):
        draws = slots[name].default.draw(np.random.default_rng(0), 50_000)
        assert (draws.mean(), draws.std() / mean) == pytest.approx((mean, error), rel=0.02)


def test_an_assay_that_cannot_inform_is_refused():
    assert "not a percentage" in refusal(hm.Assay, mdri_days=130, frr=0.5)
    assert "mdri_days" in refusal(hm.Assay, mdri_days=0.6)


def test_background_mortality_in_percent_is_refused():
    slots = {"background_mortality": background_mortality("yearly deaths")}
    assert "Write 1% a year as 0.01" in refusal(Priors, slots, {"background_mortality": 1})
