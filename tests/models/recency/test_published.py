"""Against Grebe et al. (2018), on their survey."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.inference.estimates import matching
from tests.helpers import estimate


def eshowe(root, shared, *overrides):
    return hm.from_spec(root / "specs/eshowe_2013.toml", shared / "data/eshowe_2013", overrides)


@pytest.fixture(scope="module")
def fit(root, shared):
    return eshowe(root, shared).fit(seed=1)


@pytest.mark.long
def test_tables_1_to_3(fit, shared):
    published = pd.read_csv(shared / "reference/grebe_published_tables.csv").query("age_lo == 15 and age_hi == 30")
    assert fit.diagnostics.passed
    assert len(published) == 12
    for row in published.replace({"method": {"cohort": "synthetic_cohort"}}).itertuples():
        ours = estimate(fit.estimates, method=row.method, sex=row.sex, ages=(15, 30))
        assert 100 * ours["mean"] == pytest.approx(row.published, abs=0.2)


@pytest.mark.long
def test_every_row_of_table_3(fit, shared):
    published = pd.read_csv(shared / "reference/grebe_published_tables.csv").query("table == 3")
    assert len(published) == 15
    for row in published.itertuples():
        ours = estimate(fit.estimates, method="combined", sex=row.sex, ages=(row.age_lo, row.age_hi))
        assert row.pub_lo < 100 * ours["mean"] < row.pub_hi, row


@pytest.mark.long
def test_the_default_curves_agree_with_the_conventional_estimate(fit):
    smooth = fit.model.with_changes(prevalence_curve="smooth", recency_curve="smooth").fit(seed=1)
    assert smooth.diagnostics.passed
    curves, direct = (
        estimate(smooth.estimates, method=method, sex="both", ages=(15, 30)) for method in ("biomarker", "conventional")
    )
    assert curves["mean"] == pytest.approx(direct["mean"], abs=direct.sd)


@pytest.mark.long
def test_the_rule_gives_the_same_fit_from_the_biomarkers(fit, root, shared, tmp_path):
    for name in ("excess_mortality.csv", "population.csv"):
        shutil.copy(shared / "data/eshowe_2013" / name, tmp_path)
    survey = pd.read_csv(shared / "data/eshowe_2013/survey.csv", sep=";", dtype=str, keep_default_na=False)
    survey.drop(columns="recent").to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "spec.toml").write_text((root / "specs/eshowe_2013.toml").read_text().replace("# rule =", "rule ="))
    pd.testing.assert_frame_equal(hm.from_spec(tmp_path / "spec.toml").fit(seed=1).estimates, fit.estimates)


@pytest.mark.long
def test_clustering_reaches_the_interval(fit):
    assert estimate(fit.estimates, "prevalence", (15, 60), sex="both").sd == pytest.approx(0.0080, rel=0.2)


@pytest.mark.long
def test_the_disagreement_is_told(fit):
    gap = estimate(fit.estimates, "synthetic_cohort_minus_biomarker", (15, 30), sex="both")
    assert list(100 * gap[["mean", "lower", "upper"]]) == pytest.approx([1.4, 0.6, 2.1], abs=0.2)
    assert any("two estimators disagree" in warning for warning in fit.diagnostics.warnings)


@pytest.mark.long
def test_weights_are_near_the_bootstraps(fit, shared):
    reference = pd.read_csv(shared / "reference/grebe_age_curves.csv").query("age <= 30")
    ours = fit.estimates.query("indicator == 'synthetic_cohort_weight'")
    both = reference.merge(ours, left_on=["sex", "age"], right_on=["sex", "age_start"])
    assert len(both) == 122
    assert (both["mean"] - both.w_as_written).abs().mean() < 0.1


@pytest.mark.long
def test_maximum_likelihood_matches_r(root, shared):
    # R took each recorded age as exact, and gave every person the same weight.
    survey = pd.read_csv(shared / "data/eshowe_2013/survey.csv", sep=";").drop(columns="cluster")
    table = hm.Table(survey, columns={"age": "age_years", "hiv": "hiv_status"}, age_rounding="exact")
    model = hm.Recency(
        table, assay={"mdri_days": 217}, ages=(15, 35), prevalence_curve="cubic", recency_curve="log_age"
    )
    best = model.maximum_likelihood()
    ours = model.coefficients(best.parameters)
    assert (best.converged, best.n_parameters) == (True, 12)
    for sex, reference in pd.read_csv(shared / "reference/grebe_glm_coefficients.csv", index_col="sex").iterrows():
        np.testing.assert_allclose(ours.coefficient[ours.sex == sex], reference, rtol=1e-4)


@pytest.mark.long
def test_table_6(fit):
    # Women at 20, 25 and 30, per 100 person-years, for gamma of -0.07, 0 and 0.07 (the paper's Table 6).
    published = {20: [4.79, 4.06, 3.19], 25: [6.25, 4.75, 2.80], 30: [6.73, 4.50, 1.60]}
    sweep = fit.sensitivity_to_gamma([-0.07, 0, 0.07])
    for age, values in published.items():
        ours = 100 * sweep[matching(sweep, method="combined", sex="female", age_start=age, age_end=age)]["mean"]
        # Direction and rough size: the change is proportional to the weights, which differ from the bootstrap's.
        np.testing.assert_allclose(np.diff(ours) / np.diff(values), 1, atol=1 / 3)


@pytest.mark.long
def test_gamma_moves_the_synthetic_cohort_by_the_prevalence_odds(fit):
    keys = {"sex": "female", "age_start": 30, "age_end": 30}
    prevalence = fit.draws("prevalence", **keys).draws
    sweep = fit.sensitivity_to_gamma([0, 0.07])
    steady, falling = sweep["mean"][matching(sweep, method="synthetic_cohort", **keys)]
    assert steady - falling == pytest.approx(0.07 * (prevalence / (1 - prevalence)).mean())


@pytest.mark.long
def test_frr_and_weighting(fit):
    select = "sex == 'both' and age_start == 15 and age_end == 30 and method == "
    by_frr = fit.sensitivity_to_frr().query(select + "'biomarker'")
    assert list(by_frr.frr.iloc[[0, -1]]) == [0, 0.01]
    assert by_frr["mean"].is_monotonic_decreasing
    by_weighting = fit.sensitivity_to_weighting().query(select + "'combined'").set_index("weighting")["mean"]
    assert by_weighting["population"] == estimate(fit.estimates, method="combined", sex="both", ages=(15, 30))["mean"]
    assert 0 < abs(by_weighting.diff().iloc[1]) < 0.002


@pytest.mark.long
def test_malawi_regions(root, shared):
    fit = hm.from_spec(root / "specs/malawi_regions.toml", shared / "data/malawi").fit(seed=1)
    incidence = fit.estimates.query("indicator == 'incidence'")
    assert fit.diagnostics.passed
    assert set(incidence.site) == {"Northern", "Central", "Southern", "all"}
    assert set(incidence.method) == {"conventional", "biomarker"}
