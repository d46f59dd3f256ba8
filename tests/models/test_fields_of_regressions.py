"""The fields of `Recency`, `Prevalence` and `Calibration` are what they report, and data added on them count."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pytensor.graph.replace import clone_replace

import hivmodels as hm
from hivmodels.components.fields import field_names, saved_variables
from hivmodels.components.likelihoods import observations
from hivmodels.inference import stacks
from hivmodels.inference.estimates import Draws, select
from tests.helpers import estimate

pytestmark = pytest.mark.filterwarnings("ignore::hivmodels.FitWarning")

ASSAY = {"mdri_days": 180, "mdri_rse": 0.05, "frr": 0.005, "frr_rse": 0.25}
NO_AGES = pd.DataFrame({"tested": [4000], "positive": [600], "recent": [18]})
MORTALITY = pd.DataFrame({"age_min": [15, 25], "age_max": [24, 34], "excess_mortality": [0.02, 0.06]})


def survey(dates):
    rows = [(site, year, sex, age) for site, year in dates for sex in ("female", "male") for age in (15, 20, 25, 30)]
    table = pd.DataFrame(rows, columns=["site", "year", "sex", "age_min"])
    return table.assign(age_max=table.age_min + 4, tested=1000, positive=8 * table.age_min, recent=6)


def made_up_draws(built, count):
    """Every saved variable and field, at parameters that vary by about a tenth around plausible values."""
    rng, variables = np.random.default_rng(0), [*built.free_RVs, *built.deterministics]
    inputs = [variable.type() for variable in built.free_RVs]
    outputs = clone_replace(variables, dict(zip(built.free_RVs, inputs, strict=True)))
    evaluate = pytensor.function(inputs, outputs, mode=stacks.python_mode())
    centres = {"mdri": 180, "frr": 0.005, "gamma": 0.02, "recent_level": 0.04}
    dims = {variable.name: built.named_vars_to_dims.get(variable.name, ()) for variable in variables}

    def draw(name):
        return centres.get(name, 0.15) * rng.lognormal(0, 0.1, [len(built.coords[dim]) for dim in dims[name]])

    drawn = zip(*(evaluate(*(draw(rv.name) for rv in built.free_RVs)) for _ in range(count)), strict=True)
    data = {name: (("chain", "draw", *dims[name]), [values]) for name, values in zip(dims, drawn, strict=True)}
    coords = {dim: list(labels) for dim, labels in built.coords.items() if any(dim in own for own in dims.values())}
    return xr.Dataset(data, coords | {"chain": [0], "draw": range(count)})


def fields_and_estimates(model):
    built = model.build()
    posterior = made_up_draws(built, 3)
    derived = list(model.derive(Draws.from_chains(posterior[[v.name for v in saved_variables(built)]], 0)))
    return posterior[field_names(built)].isel(chain=0), lambda **keys: select(derived, **keys).draws


def test_recency_has_each_sites_curves_at_its_own_dates():
    table = survey([("a", 2010), ("b", 2010.8), ("a", 2015), ("b", 2015.3), ("c", 2015.6)])
    table["recent"] = table.recent.where(table.sex == "female")
    model = hm.Recency(table, assay=ASSAY, excess_mortality=MORTALITY, pooling="none")
    fields, reported = fields_and_estimates(model)
    assert fields.incidence.dims == ("draw", "site", "sex", "age", "survey")
    for position, year in enumerate(np.unique(model.inputs["survey"].query("site == 'b'").year)):
        for name, indicator, method, sex in (
            ("prevalence", "prevalence", "recency", "male"),
            ("recent_share", "recent_share", "recency", "female"),
            ("incidence", "incidence", "biomarker", "female"),
            ("incidence", "incidence", "synthetic_cohort", "male"),
            ("synthetic_cohort_incidence", "incidence", "synthetic_cohort", "female"),
        ):
            for age in (15, 27.25):
                keys = {"site": "b", "sex": sex, "year_start": year, "age_start": age, "age_end": age}
                expected = reported(indicator=indicator, method=method, **keys)[:, 0]
                np.testing.assert_allclose(fields[name].sel(site="b", sex=sex, age=age)[:, position], expected)
    np.testing.assert_allclose(fields.excess_mortality.sel(age=25), 0.04)
    assert [own.words for own in observations(model.build()).values()] == ["HIV prevalence", "recency"]


def test_recency_without_an_assay_or_without_ages():
    table, priors = survey([("a", 2010)]).drop(columns="recent"), {"gamma": hm.Prior("Normal", mu=0, sigma=0.02)}
    fields, reported = fields_and_estimates(hm.Recency(table, excess_mortality=MORTALITY, priors=priors))
    expected = reported(indicator="incidence", sex="male", age_start=22, age_end=22)
    np.testing.assert_allclose(fields.incidence.sel(site="a", sex="male", age=22), expected)
    table = pd.concat([NO_AGES.assign(site=site) for site in "ab"])
    fields, reported = fields_and_estimates(hm.Recency(table, assay=ASSAY, pooling="none"))
    expected = reported(indicator="incidence", method="biomarker", site="b")
    np.testing.assert_allclose(fields.incidence.sel(site="b", age="all", survey="undated"), expected)


def test_prevalence_and_coverage():
    table = survey([(site, year) for site in "ab" for year in (2010, 2015)]).drop(columns="recent")
    model = hm.Prevalence(table, coverage=table.drop(columns="tested").assign(on_art=50), pooling="none")
    fields, reported = fields_and_estimates(model)
    for name, indicator in (("prevalence", "prevalence"), ("treated_share", "art_coverage")):
        expected = reported(indicator=indicator, site="b", sex="female", age_start=25, age_end=30)
        np.testing.assert_allclose(fields[name].sel(site="b", sex="female", age=27.5), expected)
    assert [own.words for own in observations(model.build()).values()] == ["HIV prevalence", "ART coverage"]


@pytest.mark.parametrize("curve", ["spline", "cloglog_linear"])
def test_calibration(curve):
    days = np.linspace(10, 790, 60)
    panel = pd.DataFrame({"subject": range(60), "days": days, "recent": days < 150 + 100 * (np.arange(60) % 2)})
    fields, reported = fields_and_estimates(hm.Calibration(panel, curve=curve, screening_delay_days=7))
    np.testing.assert_allclose(fields.mdri, reported(indicator="mdri"))
    expected = reported(indicator="probability_recent", age_start=200)
    np.testing.assert_allclose(fields.probability_recent.sel(age=200), expected)


def extended_fit(model, extend):
    with model.build() as built:
        built = extend(built) or built
    posterior = made_up_draws(model.build(), 20)
    statistics = xr.Dataset({"diverging": (("chain", "draw"), np.zeros((1, 20), bool))})
    return model.from_draws(stacks.as_inference_data({"posterior": posterior, "sample_stats": statistics}), built)


def with_cohort(built):
    pm.Poisson("cohort", 5000 * built["incidence"].mean(), observed=100)


def with_potential(built):
    pm.Potential("belief", -built["prevalence_level"].sum())


def with_frr_study(built):
    pm.Binomial("local_study", n=5000, p=built["frr"], observed=50)


@pytest.mark.parametrize("extend", [with_cohort, with_potential, lambda built: pm.do(built, {"recent_level": [[0.1]]})])
def test_an_estimate_that_ignores_an_extension_is_not_reported(extend, tmp_path):
    fit = hm.load(extended_fit(hm.Recency(NO_AGES, assay=ASSAY), extend).save(tmp_path, report=False))
    row = estimate(fit.estimates)
    assert row.method == "biomarker"
    assert fit.draws("incidence").draws.mean() == pytest.approx(row["mean"])
    assert f"{100 * row['median']:.2f} per 100" in fit.finding()
    assert any("conventional estimates are left out" in text for text in fit.diagnostics.warnings)


def test_data_on_the_assay_reach_the_conventional_estimate():
    assert estimate(extended_fit(hm.Recency(NO_AGES, assay=ASSAY), with_frr_study).estimates).method == "conventional"


def test_data_on_gamma_rule_out_the_biomarker_estimate():
    def with_trend(built):
        pm.Normal("trend", built["gamma"], 0.01, observed=0.02)

    priors, mortality = {"gamma": hm.Prior("Normal", mu=0, sigma=0.02)}, MORTALITY.assign(excess_mortality=0.3)
    model = hm.Recency(survey([("a", 2010)]), assay=ASSAY, excess_mortality=mortality, priors=priors)
    fit = extended_fit(model, with_trend)
    assert any("disagree" in text for text in fit.diagnostics.warnings)
    assert fit.advice().method == "combined"
