"""The mathematics, against the paper, adaptive quadrature and simulated people. Nothing here is compiled or sampled."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad

import hivmodels as hm
from hivmodels.inference.compiler.density import Density, Parameters, evaluator
from hivmodels.inference.estimates import Draws, summarise
from hivmodels.models.catalytic.birth_cohort import AgeGrid, BirthCohort, LogNormalIncidence, SplineIncidence
from hivmodels.simulate.life_histories import MOSSONG_TABLE_1, LogNormalEpidemic
from tests.helpers import estimate

WOMEN = LogNormalEpidemic(2.77, 0.69, 1.63, 10.8)
SINGLE_AGES = pd.DataFrame({"age": range(15, 50), "positive": 10, "tested": 100})
# Table 1: peak incidence, its age, cumulative incidence by 50 and median survival.
DERIVED_ROWS = [
    (0.075, 21.8, 0.768, 10.0),
    # The paper prints 0.713, but 1 - exp(-1.42 Phi((ln 38 - 2.75) / 0.72)) is 0.718.
    (0.064, 21.4, 0.718, 12.6),
    (0.069, 22.1, 0.756, 14.2),
    (0.056, 27.3, 0.680, 10.0),
    (0.057, 28.6, 0.717, 9.8),
    (0.043, 29.4, 0.663, 14.0),
]


def values_of(epidemic):
    years = np.exp(epidemic.mu - epidemic.sigma**2)
    return {
        "peak_incidence": epidemic.incidence(epidemic.debut + years),
        "years_to_peak": years,
        "incidence_spread": epidemic.sigma,
        "median_survival": epidemic.beta * np.log(2) ** (1 / epidemic.alpha),
    }


def reported(*epidemics, interval=0.95):
    """The estimates of a posterior whose draws are these epidemics."""
    values = pd.DataFrame(map(values_of, epidemics))
    variables = {
        name: (("sample", "site", "sex", "period"), values[name].to_numpy().reshape(-1, 1, 1, 1)) for name in values
    }
    posterior = xr.Dataset(variables | {"survival_shape": ("sample", [e.alpha for e in epidemics])}, {"site": ["all"]})
    return summarise(hm.Catalytic(SINGLE_AGES).derive(Draws(posterior, 0)), interval)


def expected_by(model, name):
    """The probability, or the expected count, that the likelihood of a model with fixed priors uses."""
    return evaluator([], model.build()[name].owner.inputs[-1])()


@pytest.mark.parametrize(("group", "published"), list(zip(MOSSONG_TABLE_1, DERIVED_ROWS, strict=True)))
def test_table_1_follows_from_its_parameters(group, published):
    """Each printed figure lies within what the rounding of the printed parameters allows."""
    epidemic = MOSSONG_TABLE_1[group][0]
    rounding = np.array(list(itertools.product([-0.005, 0.005], repeat=4))) * [1, 1, 1, 10]
    printed = np.array([epidemic.mu, epidemic.sigma, epidemic.theta, epidemic.beta])
    table = reported(*(LogNormalEpidemic(*corner) for corner in printed + rounding), interval=0.9999)
    derived = [
        ("peak_incidence", None),
        ("peak_age", None),
        ("cumulative_incidence", (50, 50)),
        ("median_survival", None),
    ]
    for (indicator, ages), figure, half_digit in zip(derived, published, [0.0005, 0.05, 0.0005, 0.05], strict=True):
        row = estimate(table, indicator, ages)
        assert row.lower - half_digit <= figure <= row.upper + half_digit
    names = ["lognormal_mu", "lognormal_sigma", "lognormal_theta", "survival_scale"]
    found = [estimate(table, name)["mean"] for name in names]
    assert found == pytest.approx(printed)


def test_reported_curves():
    table = reported(WOMEN)
    for age, prevalence in {15: 0.01249, 20: 0.22691, 30: 0.48574, 40: 0.31283, 49: 0.17016}.items():
        assert estimate(table, "prevalence", (age, age))["mean"] == pytest.approx(prevalence, abs=1e-5)
    infections = quad(lambda age: WOMEN.incidence(age) * (1 - WOMEN.prevalence(age)), 15, 30)[0]
    at_risk = quad(lambda age: 1 - WOMEN.prevalence(age), 15, 30)[0]
    assert estimate(table, "incidence", (15, 30))["mean"] == pytest.approx(infections / at_risk, rel=1e-3)


@pytest.mark.parametrize("shape", [2, 5, 10])
@pytest.mark.parametrize("ages", ["whole", "exact"])
def test_prevalence_is_within_1e_4_of_adaptive_quadrature_across_the_priors(shape, ages):
    """At each corner of the priors' 99% ranges, on the grid and with the averaging that the likelihood uses."""
    survey = SINGLE_AGES.iloc[[0, 1, 3, 7, 12, 20, 28, 34]]
    model = hm.Catalytic(survey.assign(age=survey.age + 0.3) if ages == "exact" else survey)
    rows, names = model.layout.rows.cells, list(values_of(WOMEN))
    corners = np.array(list(itertools.product(*(model.priors[name].quantile([0.005, 0.995]) for name in names))))
    values = dict(zip(names, corners.T[..., None], strict=True)) | {"survival_shape": shape}
    found = (
        BirthCohort(LogNormalIncidence(), model.layout.rows.grid, values).prevalence
        @ model.layout.rows.averaging(rows).T
    )
    nodes, weights = np.polynomial.legendre.leggauss(4)
    inside = rows.age_start.to_numpy()[:, None] + np.outer(rows.age_end - rows.age_start, (nodes + 1) / 2)
    for (height, years, sigma, median), shares in zip(corners, found, strict=True):
        unscaled = LogNormalEpidemic(np.log(years) + sigma**2, sigma, 1, median / np.log(2) ** (1 / shape), shape)
        epidemic = replace(unscaled, theta=height / unscaled.incidence(12 + years))
        np.testing.assert_allclose(shares, np.vectorize(epidemic.prevalence)(inside) @ weights / 2, rtol=0, atol=1e-4)


def test_bands_debut_and_perinatal_infection_reach_the_likelihood():
    epidemic = replace(WOMEN, debut=13.4, debut_prevalence=0.03)
    survey = pd.DataFrame({"age_group": ["15-19", "20-29", "30-49"], "positive": 10, "tested": 100})
    priors = values_of(epidemic) | {"debut_prevalence": 0.03}
    model = hm.Catalytic(survey, debut_age=13.4, perinatal=True, priors=priors)
    expected = [quad(epidemic.prevalence, *band)[0] / np.ptp(band) for band in [(15, 20), (20, 30), (30, 50)]]
    np.testing.assert_allclose(expected_by(model, "hiv"), expected, atol=1e-5)


def test_the_other_names_of_priors_describe_the_same_epidemic():
    priors = {name: values_of(WOMEN)[name] for name in ("peak_incidence", "incidence_spread")}
    renamed = priors | {"survival_scale": 10.8, "peak_age": 12 + values_of(WOMEN)["years_to_peak"]}
    one, other = (expected_by(hm.Catalytic(SINGLE_AGES, priors=p), "hiv") for p in (values_of(WOMEN), renamed))
    np.testing.assert_allclose(one, other)


@pytest.mark.parametrize("epidemic", [WOMEN, replace(WOMEN, alpha=2, debut_prevalence=0.05)])
def test_rates_match_people_who_are_followed(epidemic):
    rng = np.random.default_rng(0)
    tables = epidemic.draw_rates(rng, 1_000_000, years=0.25)
    priors = values_of(epidemic) | {
        "survival_shape": epidemic.alpha,
        "debut_prevalence": epidemic.debut_prevalence + 1e-9,
        "background_mortality": 0,
    }
    model = hm.Catalytic(epidemic.draw_survey(rng, 100_000), **tables, perinatal=True, priors=priors)
    for name, events in (("cohort", "seroconversions"), ("deaths", "deaths")):
        expected = expected_by(model, name)
        assert (np.abs(tables[name][events] - expected) < 3.5 * np.sqrt(expected)).all()
    added = expected_by(model.with_changes({"background_mortality": 0.01}), "deaths") - expected
    np.testing.assert_allclose(added, 0.01 * tables["deaths"].person_years)


def test_a_cohort_row_for_both_sexes_averages_over_those_at_risk():
    survey = pd.concat([SINGLE_AGES.assign(sex="female"), SINGLE_AGES.assign(sex="male", tested=300)])
    model = hm.Catalytic(survey, cohort=pd.DataFrame({"seroconversions": [5], "person_years": [100]}))
    weights = model.layout.rows.averaging(model.layout.rows.rates["cohort"]).toarray().reshape(2, -1)
    np.testing.assert_allclose(weights.sum(axis=1), [0.25, 0.75])
    assert weights.sum(axis=0) @ (12 + model.layout.rows.grid.years) == pytest.approx(32.5)


def test_the_spline_integrates_its_own_rate():
    curve, years = SplineIncidence(12, (15, 50), 35), AgeGrid(12, 50, 0.5).years
    shape = np.random.default_rng(0).normal(0, 0.4, (1, len(curve.curve.terms)))
    values = {"incidence_level": np.array([[0.03]]), "incidence_shape": shape}
    fine = np.arange(0.001, 38, 0.002)
    assert curve.cumulative(values, years)[0, -1] == pytest.approx(curve.rate(values, fine).sum() * 0.002, rel=1e-6)


@pytest.mark.parametrize("curve", ["lognormal", "spline"])
def test_gradients_match_finite_differences(curve):
    rng = np.random.default_rng(0)
    survey = pd.concat(WOMEN.draw_survey(rng, 500).assign(year=year) for year in (2004, 2008))
    rates = {name: table.assign(year=2004) for name, table in WOMEN.draw_rates(rng, 500).items()}
    priors = {
        "survival_shape": hm.Prior("LogNormal", mu=1, sigma=0.3),
        "survival_scale": hm.Prior("Gamma", mu=11, sigma=3),
    }
    options = {"incidence_curve": curve, "likelihood": "beta_binomial", "perinatal": True}
    model = hm.Catalytic(survey, **rates, priors=priors, **options).build()
    density = Density(Parameters(model), model.logp())
    function = evaluator(density.parameters.variables, density.with_gradient())

    def evaluate(point):
        return function(*density.parameters.split(point))

    point = density.parameters.centre + rng.uniform(-0.3, 0.3, len(density.parameters.centre))
    numerical = [(evaluate(point + step)[0] - evaluate(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    analytic = np.concatenate([np.ravel(part) for part in evaluate(point)[1:]])
    np.testing.assert_allclose(analytic, numerical, rtol=1e-5, atol=1e-5)
