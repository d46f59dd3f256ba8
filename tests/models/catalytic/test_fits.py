"""Sampling and maximum likelihood on simulated surveys."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import binom

import hivmodels as hm
from hivmodels.models.catalytic.profile import survival_profile
from hivmodels.models.catalytic.text import rival_explanations
from hivmodels.simulate.life_histories import MOSSONG_PERIODS, LogNormalEpidemic
from tests.helpers import assert_recovers, estimate

pytestmark = pytest.mark.filterwarnings("ignore::hivmodels.FitWarning")

WOMEN = LogNormalEpidemic(2.77, 0.69, 1.63, 10.8)
EXAMPLE = hm.Catalytic.example()


@pytest.fixture(scope="module")
def model():
    return hm.Catalytic(**EXAMPLE.tables, periods=MOSSONG_PERIODS)


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(seed=1)


@pytest.mark.recovery
def test_short_chains_recover_table_1(model):
    assert_recovers(model.fit(seed=1, chains=2, tune=500, draws=400).estimates, EXAMPLE.truth)


@pytest.mark.long
def test_the_six_parameter_sets_of_table_1_are_recovered(fit):
    assert fit.diagnostics.passed
    assert len(fit.estimates.merge(EXAMPLE.truth)) == len(EXAMPLE.truth)
    assert_recovers(fit.estimates, EXAMPLE.truth)


@pytest.mark.long
def test_the_rise_in_womens_survival_is_detected(fit):
    rise = estimate(fit.contrasts(), "median_survival_change", sex="female", year_start=2003, year_end=2012)
    first, _, last = fit.draws("median_survival", sex="female").draws.T
    assert (rise["mean"], rise.probability_negative) == pytest.approx(((last - first).mean(), (last < first).mean()))
    assert 0 < rise.lower < 14.2 - 10.0 < rise.upper


@pytest.mark.long
def test_women_peak_earlier_than_men(fit):
    gap = estimate(fit.contrasts(), "peak_age_sex_difference", year_start=2003)
    assert gap.probability_negative > 0.99
    assert gap["mean"] == pytest.approx(21.8 - 27.3, abs=3 * gap.sd)


@pytest.mark.long
def test_the_user_is_told_when_the_prior_settles_survival(model, fit):
    tight = model.with_changes({"median_survival": hm.Prior("LogNormal", mu=2.5, sigma=0.02)}).fit(seed=1, draws=300)
    assert any("settle survival in 6 of 6 groups" in text for text in tight.diagnostics.warnings)
    np.testing.assert_allclose(tight.estimates.query("indicator == 'median_survival'")["mean"], np.exp(2.5), rtol=0.05)
    assert estimate(fit.estimates, "survival_prior_weight", sex="female", year_start=2009)["mean"] < 0.1


@pytest.mark.long
def test_deaths_and_a_cohort_fix_the_shape_that_prevalence_cannot():
    epidemic, rng = LogNormalEpidemic(2.77, 0.69, 1.63, 12.0, alpha=2.0), np.random.default_rng(0)
    priors = {
        "survival_shape": hm.Prior("LogNormal", mu=1.2, sigma=0.5),
        "survival_scale": hm.Prior("LogNormal", mu=2.5, sigma=0.3),
        "background_mortality": 0,
    }
    tables = {"survey": epidemic.draw_survey(rng, 10_000), **epidemic.draw_rates(rng, 20_000)}
    fit = hm.Catalytic(**tables, priors=priors, likelihood="beta_binomial").fit(seed=1)
    assert fit.diagnostics.passed
    assert_recovers(fit.estimates, epidemic.truth([(15, 30)]))
    shape = estimate(fit.estimates, "survival_shape")
    assert abs(shape["mean"] - 2) < 3 * shape.sd < 0.6


@pytest.mark.long
def test_a_spline_with_perinatal_infection_recovers_the_epidemic():
    epidemic = LogNormalEpidemic(2.77, 0.69, 1.63, 10.8, debut_prevalence=0.03)
    survey = epidemic.draw_survey(np.random.default_rng(0), 13_000)
    fit = hm.Catalytic(survey, incidence_curve="spline", perinatal=True).fit(seed=1)
    assert fit.diagnostics.passed
    truth = epidemic.truth([(15, 30), (20, 25), (30, 35)])
    assert_recovers(fit.estimates, truth[truth.indicator.isin(["incidence", "prevalence", "median_survival"])])
    at_debut = estimate(fit.estimates, "debut_prevalence")
    assert at_debut.lower < 0.03 < at_debut.upper


@pytest.mark.long
def test_the_sweep_agrees_with_nelder_mead_on_adaptive_quadrature():
    """The paper's own method, on exact ages to keep it quick."""
    ages, rng = np.arange(15.5, 50, 3), np.random.default_rng(0)
    positive = rng.binomial(20_000, [WOMEN.prevalence(age) for age in ages])
    sweep = hm.Catalytic(pd.DataFrame({"age": ages, "positive": positive, "tested": 20_000})).sensitivity_to_shape(
        [2, 5], workers=1
    )

    def loss(parameters):
        return -binom.logpmf(positive, 20_000, [LogNormalEpidemic(*parameters).prevalence(a) for a in ages]).sum()

    best = minimize(loss, [2.77, 0.69, 1.63, 10.8], method="Nelder-Mead", options={"xatol": 1e-3, "fatol": 1e-3})
    two, five = sweep.itertuples()
    assert five.converged
    assert five.aic == pytest.approx(2 * best.fun + 8, abs=0.02)
    assert five.median_survival == pytest.approx(best.x[3] * np.log(2) ** 0.2, abs=0.02)
    # As in Table 2, a lower shape fits worse, with shorter survival and higher incidence.
    assert (two.aic > five.aic, two.median_survival < five.median_survival) == (True, True)
    assert two.peak_incidence > five.peak_incidence


@pytest.mark.long
def test_the_profile_peaks_at_the_maximum_and_raises_no_false_alarm(model, fit):
    profile = fit.survival_profile().query("sex == 'female' and year_start == 2009")
    women = model.with_changes(
        inputs={"survey": model.inputs["survey"].query("sex == 'female' and year > 2009")}, periods=[(2009, 2011)]
    )
    best = women.sensitivity_to_shape([5]).iloc[0]
    assert profile.median_survival[profile.log_likelihood.idxmax()] == pytest.approx(best.median_survival, rel=0.1)
    held = [women.with_changes({"median_survival": median}) for median in profile.median_survival.iloc[[7, 10]]]
    heights = [part.maximum_likelihood().log_likelihood for part in held]
    assert np.diff(profile.log_likelihood.iloc[[7, 10]]) == pytest.approx(np.diff(heights), abs=0.02)
    assert not any("separate explanations" in text for text in fit.diagnostics.warnings)


def test_the_two_modes_of_rakai_are_reported_from_either(shared):
    rakai = hm.Table(shared / "data/rakai/survey.csv", where={"community": "inland", "sex": "female"})
    model = hm.Catalytic(rakai, periods=[(2012, 2017)])
    for median, years_to_peak, rival in ((8.0, 30.0, "near 4. years fits"), (39.0, 9.0, "near [3-9] years fits")):
        values = {"peak_incidence": 0.02, "years_to_peak": years_to_peak, "incidence_spread": 0.7, "survival_shape": 5}
        typical = {name: np.full((1, 1, 1, 1), value) for name, value in values.items()}
        profile = survival_profile(model.layout.rows, model.layout.curve, typical)
        row = profile.head(1).assign(indicator="median_survival", age_start=np.nan, age_end=np.nan)
        row = row.assign(median=median, lower=0.8 * median, upper=1.2 * median)
        (text,) = rival_explanations(row, profile, model.priors["median_survival"])
        assert re.search(rival, text), text
        assert not list(rival_explanations(row, profile, hm.Prior("LogNormal", mu=np.log(median), sigma=0.1)))
