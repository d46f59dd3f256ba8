"""The fall back on PyTensor, and refits by the backend that was asked for."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import hivmodels as hm
from hivmodels.components import likelihoods
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.samplers import nutpie_sampler
from hivmodels.inference.samplers.sampling import sample
from hivmodels.inference.samplers.settings import Sampler

SHARES_RUNS = False
pytestmark = pytest.mark.long


def test_a_discarded_branch_cuts_off_no_part_of_the_posterior():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("penalty", pt.where(x > 0, -x * pt.sqrt(x), 0))
    below = 0.5 / (0.5 + integrate.quad(lambda x: stats.norm.pdf(x) * np.exp(-(x**1.5)), 0, np.inf)[0])
    groups = sample(model, Sampler(draws=4000), 1)
    assert float((groups["posterior"].x < 0).mean()) == pytest.approx(below, abs=0.025)
    assert not groups["sample_stats"].diverging.any()


def test_a_changed_nutpie_sends_the_fit_to_pytensor_and_the_result_says_so(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("hivmodels._internals.nutpie.pyarrow", None)
    model = hm.Prevalence(pd.DataFrame({"tested": [400], "positive": [100]}))
    with pytest.warns(hm.FitWarning, match="PyTensor compiled this model, since nutpie's raw trace has changed"):
        fit = hm.load(model.fit(seed=1).save(tmp_path, report=False))
    assert "Falling back" in capsys.readouterr().err
    assert (fit.spec["sampler"]["backend"], fit.diagnostics.passed) == ("nutpie_pytensor", True)
    assert any("PyTensor compiled" in text for text in fit.diagnostics.warnings)
    row = fit.estimates.query("indicator == 'prevalence'").iloc[0]
    assert [row.lower, row.upper] == pytest.approx(stats.beta(100, 300).ppf([0.025, 0.975]), abs=0.006)
    assert fit.check().passed


@pytest.mark.parametrize("backend", ["nutpie", "nutpie_pytensor", "pymc", "imis"])
def test_a_refit_uses_its_backend_and_only_the_rows_kept(backend, monkeypatch):
    if backend != "nutpie":
        monkeypatch.setattr(nutpie_sampler, "run", lambda *_: pytest.fail("The refit used the default backend."))
    keys = {"site": "a", "sex": "both", "year": 2000.0, "age_start": 15.0, "age_end": 50.0}
    rows = pd.DataFrame(keys | {"events": [1.0, 40, 6], "trials": [10.0, 40, 20]})
    with pm.Model() as model:
        likelihoods.binomial("hiv", rows, pm.Uniform("chance") * np.ones(3))
    sampler = Sampler(backend=backend, seed=1, cores=1)
    posterior, passed = cross_validation.refit(model, sampler, np.array([True, False, True]))
    exact = stats.beta(8, 24)
    assert passed
    assert (posterior.chance.mean(), posterior.chance.std()) == pytest.approx((exact.mean(), exact.std()), abs=0.006)
    assert ([rv.name for rv in model.observed_RVs], model.potentials) == (["hiv"], [])
