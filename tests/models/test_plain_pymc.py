"""What a user of PyMC and ArviZ types first works on every model, on both stacks."""

import pickle
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from matplotlib import pyplot
from pytensor.graph.rewriting.basic import EquilibriumGraphRewriter, node_rewriter

import hivmodels as hm
from hivmodels.components.likelihoods import observations
from hivmodels.inference import stacks
from hivmodels.models import MODELS
from tests.helpers import estimate, example_model, refusal


@node_rewriter([pt.add, pt.mul])
def split_long_sums(_, node):
    """PyMC merges sums and products before it differentiates, and NumPy takes at most 32 operands."""
    return [node.op(node.op(*node.inputs[:16]), *node.inputs[16:])] if len(node.inputs) > 31 else None


# Compiling each of PyMC's graphs would take a minute, and would test nothing more of ours.
SPLIT = EquilibriumGraphRewriter([split_long_sums], max_use_ratio=10)
QUIET = {"progressbar": False}
BRIEF = {"chains": 2, "cores": 1, "random_seed": 1, "nuts_sampler": "pymc", "compute_convergence_checks": False}


def uncompiled():
    """A new dictionary for each call, since PyMC 5 adds its own keys to the one that it is given."""
    return {"compile_kwargs": {"mode": stacks.python_mode().register((SPLIT, 1))}}


@pytest.fixture(scope="module", params=MODELS)
def fit(request, root, tmp_path_factory):
    """Saved by the release, where it had the model; so nothing is sampled, and old results are seen to work too."""
    if (folder := root / "tests/pinned/release_9f3f4d4" / request.param).exists():
        return hm.load(folder)
    with warnings.catch_warnings(action="ignore", category=hm.FitWarning):
        made = example_model(request.param).fit(1, chains=2, draws=40, tune=150, progress=False)
    return hm.load(made.save(tmp_path_factory.mktemp("fit"), report=False))


@pytest.fixture(scope="module")
def built(fit):
    return fit.model.build()


def test_pymcs_predictions_are_of_the_posterior(fit, built, caplog):
    caplog.set_level("INFO", "pymc")
    names = [variable.name for variable in built.observed_RVs]
    drawn = pm.sample_posterior_predictive(fit.idata, built, var_names=names, random_seed=1, **uncompiled(), **QUIET)
    assert f"Sampling: [{', '.join(sorted(names))}]" in caplog.text
    for name in names:
        theirs, ours = (data["posterior_predictive"][name].stack(at=("chain", "draw")) for data in (drawn, fit.idata))
        error = np.sqrt(2 * ours.var("at").to_numpy() / ours.sizes["at"]) + 0.5
        assert (abs(theirs.mean("at").to_numpy() - ours.mean("at").to_numpy()) < 5 * error).all()


def test_pymcs_log_likelihood_is_ours(fit, built):
    few = stacks.as_inference_data({"posterior": fit.groups["posterior"].isel(draw=slice(3))})
    theirs = pm.compute_log_likelihood(few, model=built, extend_inferencedata=False, **uncompiled(), **QUIET)
    for name in observations(built):
        np.testing.assert_allclose(fit.idata["log_likelihood"][name][:, :3], theirs[name], rtol=1e-7, atol=1e-7)


def test_rows_carry_their_keys(fit, built):
    for name, seen in observations(built).items():
        for group in ("observed_data", "log_likelihood", "posterior_predictive"):
            rows = fit.idata[group][name]
            assert list(rows[f"{name}_site"].to_numpy()) == list(seen.rows.site)
            assert {f"{name}_{key}" for key in ("sex", "age", "year")} <= set(rows.coords)


def test_the_prior_is_added_on_request(fit, built):
    idata = fit.sample_prior(draws=5)
    assert idata is fit.idata
    assert {variable.name for variable in built.free_RVs} <= set(idata["prior"].data_vars)
    assert set(idata["prior_predictive"].data_vars) == set(observations(built))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_arviz(fit, built):
    source, smallest = (
        next(iter(observations(built))),
        min(built.free_RVs, key=lambda rv: fit.groups["posterior"][rv.name].size),
    )
    assert len(az.summary(fit.idata, var_names=[smallest.name]))
    loo = az.loo(fit.idata, var_name=source)
    assert np.isfinite(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo)
    assert az.plot_trace(fit.idata, var_names=[smallest.name]) is not None
    pyplot.close("all")


def test_do_and_graphviz(fit, built):
    name = built.free_RVs[0].name
    fixed = pm.do(built, {name: fit.groups["posterior"][name][0, 0].to_numpy()})
    assert name not in [variable.name for variable in fixed.free_RVs]
    assert set(observations(fixed)) == set(observations(built))
    with pytensor_uncompiled():
        assert name in pm.model_to_graphviz(built).source


def pytensor_uncompiled():
    return pytensor.config.change_flags(mode=stacks.python_mode(), cxx="")


@pytest.mark.long
def test_pymcs_own_nuts_and_the_way_back(fit, built):
    with pytensor_uncompiled(), warnings.catch_warnings(action="ignore"):
        drawn = pm.sample(10, tune=5, model=built, nuts={"max_treedepth": 2}, **BRIEF, **QUIET, **uncompiled())
        back = fit.model.from_draws(drawn, built)
    assert set(back.estimates.indicator) >= {fit.about["headline"]}
    assert not back.diagnostics.passed
    assert "extensions" not in back.about


def test_derived_groups_are_not_saved_and_give_way_to_the_users(recency_fit, tmp_path):
    loaded = hm.load(recency_fit.save(tmp_path, report=False))
    idata = loaded.idata
    assert "log_likelihood" not in loaded.groups
    copied = pickle.loads(pickle.dumps(idata))
    np.testing.assert_array_equal(copied["posterior_predictive"]["hiv"], idata["posterior_predictive"]["hiv"])
    assert list(az.compare({"one": idata, "other": copied}, var_name="hiv").elpd_diff) == [0, 0]
    (az.plot_ppc if hasattr(az, "plot_ppc") else az.plot_ppc_dist)(idata, var_names=["hiv"])
    pyplot.close("all")
    few = idata.isel(draw=slice(2))
    pm.compute_log_likelihood(few, model=loaded.model.build(), var_names=["recent"], **uncompiled(), **QUIET)
    assert list(few["log_likelihood"].data_vars) == ["recent"]


@pytest.mark.long
def test_a_likelihood_added_in_pymc_reaches_the_estimates_and_the_report(tmp_path):
    survey = {"tested": [20_000], "positive": [3000], "recent": [90]}
    model = hm.Recency(pd.DataFrame(survey), assay={"mdri_days": 180, "mdri_rse": 0.05, "frr": 0.005, "frr_rse": 0.5})
    with model.build() as built:
        pm.Binomial("long_infected", n=5000, p=built["frr"], observed=50)
        drawn = pm.sample(**BRIEF, **QUIET)
    fit = model.from_draws(drawn, built)
    size = 0.005 * 0.995 / 0.0025**2 - 1
    assert estimate(fit.estimates, "frr")["mean"] == pytest.approx((0.005 * size + 50) / (size + 5000), rel=0.02)
    loaded = hm.load(fit.save(tmp_path))
    assert "extended in PyMC with long_infected" in (tmp_path / "report.html").read_text()
    assert "would leave out what was added in PyMC (long_infected)" in refusal(loaded.sensitivity_to_frr)
    other = hm.Recency(pd.DataFrame(survey | {"recent": [10]}), assay=model.options.assay)
    assert "fitted to other recent data" in refusal(other.from_draws, drawn, other.build())
    assert "lack" in refusal(example_model("catalytic").from_draws, drawn, built)
