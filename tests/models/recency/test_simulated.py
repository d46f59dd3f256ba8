import numpy as np
import pandas as pd
import pymc as pm
import pytest

import hivmodels as hm
from hivmodels.simulate.cross_section import SteadyEpidemic, draw_people
from hivmodels.simulate.samples import age_bands
from tests.helpers import assert_recovers, estimate, refusal

EPIDEMIC = SteadyEpidemic()
ASSAY = hm.Assay(mdri_days=200, mdri_rse=0.05, frr=0.002, frr_rse=0.25)
MORTALITY = EPIDEMIC.excess_mortality_table()


def people(n=8000, ages=(15, 35), epidemic=EPIDEMIC, seed=0):
    return draw_people(epidemic, np.random.default_rng(seed), n, ages)


def fit(survey, **arguments):
    result = hm.Recency(survey, **{"assay": ASSAY, "excess_mortality": MORTALITY} | arguments).fit(seed=1)
    assert result.diagnostics.passed, result.diagnostics.warnings
    assert np.isfinite(result.estimates[["mean", "sd", "lower", "upper"]]).all(axis=None)
    return result


@pytest.mark.long
def test_recovers_the_truth_over_repeated_surveys():
    truth = EPIDEMIC.truth([(15, 25), (25, 30), (15, 30)]).query("indicator == 'incidence' and sex != 'both'")
    rows = pd.concat(fit(people(20_000, seed=seed)).estimates.merge(truth) for seed in range(6))
    assert rows.truth.between(rows.lower, rows.upper).mean() > 0.85
    whole = rows.query("age_start == 15 and age_end == 30").groupby("method")[["mean", "truth"]].mean()
    assert len(whole) == 4
    np.testing.assert_allclose(whole["mean"], whole.truth, rtol=0.1)


@pytest.mark.recovery
def test_the_example_is_recovered(recency_fit):
    assert recency_fit.diagnostics.passed
    assert_recovers(recency_fit.estimates, hm.Recency.example().truth.query("age_start == 15"))


def test_the_right_model_passes_the_check(recency_fit):
    assert recency_fit.check().passed


@pytest.mark.long
def test_splines_recover_the_truth_over_all_ages():
    result = fit(people(20_000, (15, 50)), prevalence_curve="spline", recency_curve="spline")
    assert_recovers(result.estimates, EPIDEMIC.truth([(15, 25), (25, 30), (40, 45), (15, 50)]))


@pytest.mark.long
def test_summaries_in_five_year_bands_with_the_other_link():
    # The true shares, with no sampling noise, so that only the averaging over bands and the curves can err.
    truth = EPIDEMIC.truth(age_bands((15, 35)), indicators=["prevalence", "recent_share"]).query("sex != 'both'")
    summary = truth.pivot(index=["sex", "age_start"], columns="indicator", values="truth").reset_index()
    summary = summary.assign(age_min=summary.age_start, age_max=summary.age_start + 4, n_effective=2500)
    result = fit(summary.assign(recent_n_effective=2500 * summary.prevalence), recency_link="cloglog_recent")
    assert_recovers(result.estimates, EPIDEMIC.truth([(15, 30), (20, 25)]), within_sd=1)


@pytest.mark.long
def test_a_wrong_age_curve_fails_the_check():
    assert not fit(people(20_000, (15, 60)), prevalence_curve="age + log(age + 1000)").check().passed


@pytest.mark.long
def test_shuffling_changes_nothing(recency_fit):
    example = hm.Recency.example()
    shuffled = {name: table.sample(frac=1, random_state=0) for name, table in example.tables.items()}
    again = hm.Recency(**shuffled, assay=example.spec["assay"], ages=(15, 35)).fit(seed=1)
    pd.testing.assert_frame_equal(again.estimates, recency_fit.estimates, check_exact=True)


@pytest.mark.long
def test_nobody_recent_gives_an_upper_limit_and_says_so():
    survey = people(3000)
    result = fit(survey.assign(recent=survey.recent * 0))
    assert 0 < estimate(result.estimates, method="conventional", sex="both", ages=(15, 35)).upper < 0.005
    assert any("Nobody tested recent" in warning for warning in result.diagnostics.warnings)


@pytest.mark.long
def test_a_recent_share_below_the_frr_is_negative_not_clipped():
    result = fit(people(), assay=ASSAY.replace(frr=0.12, frr_rse=0.05))
    keys = {"method": "biomarker", "sex": "both", "ages": (30, 35)}
    assert estimate(result.estimates, **keys).upper < 0
    assert estimate(result.estimates, "incidence_share_negative", **keys)["mean"] > 0.975
    assert any("below zero" in warning for warning in result.diagnostics.warnings)


@pytest.mark.long
def test_one_sex_and_a_narrow_range_of_age():
    result = fit(people(20_000, (15, 20)).query("sex == 'female'"))
    assert set(result.estimates.query("indicator == 'incidence'").sex) == {"female"}
    assert result.estimates.age_end.max() == 20
    assert_recovers(result.estimates, EPIDEMIC.truth([(15, 20)]))


@pytest.mark.long
def test_no_ages_gives_the_conventional_estimate():
    counts = pd.DataFrame([{"tested": 50_000, "positive": 10_000, "recency_tested": 9000, "recent": 630}])
    row = estimate(fit(counts, excess_mortality=None).estimates)
    assert (row.method, row.sex, np.isnan(row.age_start)) == ("conventional", "both", True)
    assert row["mean"] == pytest.approx(0.25 * 0.068 / (200 / 365.25 - 0.004), rel=0.01)


@pytest.mark.long
def test_an_uncertain_gamma_widens_the_synthetic_cohort(recency_fit):
    sweep = recency_fit.sensitivity_to_gamma([0, hm.Prior("Normal", mu=0, sigma=0.05)])
    fixed, uncertain = sweep.query(
        "method == 'synthetic_cohort' and sex == 'both' and age_start == 15 and age_end == 30"
    ).sd
    assert uncertain > 2 * fixed


@pytest.mark.long
def test_several_years_estimate_the_time_derivative():
    # Prevalence odds fall by 6% a year at every age, so Eq 2 gives incidence in closed form.
    rng, ages = np.random.default_rng(0), np.arange(15, 35)
    rows = pd.DataFrame([(year, age) for year in (2010, 2014) for age in ages], columns=["year", "age"])
    prevalence = 1 / (1 + np.exp(-(-3 + 0.12 * (rows.age + 0.5 - 15) - 0.06 * (rows.year - 2010))))
    result = fit(rows.assign(tested=3000, positive=rng.binomial(3000, prevalence)), assay=None)
    at_25 = 1 / (1 + np.exp(3 - 1.2 + 0.24))
    row = estimate(result.estimates, ages=(25, 25), year_start=2014.5)
    assert row["mean"] == pytest.approx(at_25 * (0.12 - 0.06 + 0.02), abs=3 * row.sd)
    assert row.upper < at_25 * (0.12 + 0.02)


def test_build_gives_a_plain_model_with_named_dims(recency_fit):
    model = recency_fit.model.build()
    assert type(model) is pm.Model
    assert model.named_vars_to_dims["prevalence_shape"] == ("site", "sex", "prevalence_shape_term")


def test_clear_errors():
    survey = people(500)
    assert "no assay" in refusal(hm.Recency, survey)
    assert "Nothing here measures incidence" in refusal(hm.Recency, survey.drop(columns="recent"))
    assert "does not cover age 25" in refusal(hm.Recency, survey, assay=ASSAY, excess_mortality=MORTALITY.head(10))
    assert "options.ages" in refusal(hm.Recency, survey, assay=ASSAY, ages=(60, 70))
    assert "beyond the ages fitted" in refusal(hm.Recency, survey, assay=ASSAY, bands=[(15, 50)])
    assert "needs a population table" in refusal(hm.Recency, survey, assay=ASSAY, weighting="population")
