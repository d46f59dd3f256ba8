"""Real fits to simulated panels, and their use as an assay."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.components.assay import calibrated
from hivmodels.components.priors import Priors
from hivmodels.inference.checks.prior_sensitivity import prior_scores
from hivmodels.inference.estimates import Draws
from hivmodels.models.calibration import rank_rules
from hivmodels.models.calibration.estimates import properties
from hivmodels.simulate.panel import Biomarkers, draw_panel
from tests.helpers import assert_recovers, estimate, refusal

RULE = "lag <= 1.5 and viral_load > 75"
CONTEXT = {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5}
# The structure of specs/cephia_calibration.toml, so that both share their compiled code.
ONE_SUBTYPE = {"context": CONTEXT, "priors": {"frr_treated": 0}}

pytestmark = pytest.mark.filterwarnings("ignore:The FRR of treated people is fixed")


@pytest.fixture(scope="module")
def example():
    return hm.Calibration.example()


@pytest.fixture(scope="module")
def fit(example):
    return hm.Calibration(**example.tables, **example.spec["options"]).fit(seed=1)


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    return fit.save(tmp_path_factory.mktemp("analysis") / "calibration")


@pytest.fixture(scope="module")
def panel():
    return draw_panel(Biomarkers(), np.random.default_rng(0), subjects=300, treated=50)


@pytest.fixture(scope="module")
def spline_fit(panel):
    return hm.Calibration(panel, rule=RULE, curve="spline", **ONE_SUBTYPE).fit(seed=1)


@pytest.mark.recovery
def test_each_subtypes_mdri_is_recovered(fit, example):
    assert fit.diagnostics.passed
    assert_recovers(fit.estimates, example.truth)
    assert estimate(fit.estimates, "mdri", site="D")["mean"] > estimate(fit.estimates, "mdri", site="A")["mean"]
    assert estimate(fit.predict_site("B"), "mdri").sd > estimate(fit.estimates, "mdri", site="C").sd


def test_eq_15_and_the_screening_delay(fit):
    treated, untreated = fit.draws("frr_treated").draws, fit.draws("frr_untreated_adapted", site="C").draws
    np.testing.assert_allclose(fit.draws("frr", site="C").draws, 0.5 * treated + 0.5 * untreated)
    changed = fit.model.with_changes(screening_delay_days=7.7, subtype_shares={"A": 0.25, "D": 0.75})
    by_site = properties(fit.model.layout, fit._draws)
    expected = 0.25 * by_site["A"]["mdri"] + 0.75 * by_site["D"]["mdri"] - 7.7
    np.testing.assert_allclose(properties(changed.layout, fit._draws)["all"]["mdri"], expected)


@pytest.mark.long
def test_a_subtype_with_no_late_visit_has_no_frr_of_its_own(panel):
    early = panel[panel.days < 700].assign(subtype="B", subject=lambda rows: rows.subject.astype(str) + "b")
    model = hm.Calibration(pd.concat([panel.assign(subtype="C"), early]), rule=RULE)
    found = model.maximum_likelihood().estimates.query("indicator == 'frr'").set_index("site").estimate
    assert set(found.index) == {"C", "all"}
    assert found["all"] == pytest.approx(found["C"])


def test_one_subtype_can_be_fitted_alone_despite_shares(fit):
    assert fit.model.with_changes(subtype_shares={"A": 0.25, "D": 0.75}).for_site("C").hierarchy.sites == ["C"]


@pytest.mark.long
def test_a_saved_fit_names_no_subject_and_restores(fit, folder, example):
    content = b"".join(path.read_bytes() for path in folder.iterdir())
    assert not any(subject.encode() in content for subject in example.tables["panel"].subject.unique()[::25])
    loaded = hm.load(folder)
    assert loaded.assay("C") == fit.assay("C")
    pd.testing.assert_frame_equal(loaded.paired_draws(), fit.paired_draws())


@pytest.mark.long
def test_pairing_keeps_the_draws_and_adds_their_dependence(spline_fit):
    pairs, assay = spline_fit.paired_draws(), spline_fit.assay()
    np.testing.assert_array_equal(np.sort(pairs.frr), np.sort(spline_fit.draws("frr").draws[:, 0]))
    assert (assay.mdri_days, assay.frr) == pytest.approx((pairs.mdri.mean(), pairs.frr.mean()))
    from_subjects = spline_fit.inputs["summary"].adapted_correlation.item()
    assert from_subjects > 0.1
    in_ranks = 6 / np.pi * np.arcsin(from_subjects / 2)
    assert pairs.mdri.corr(pairs.frr, "spearman") == pytest.approx(in_ranks, abs=0.05)
    assert assay.correlation == pytest.approx(pairs.mdri.corr(pairs.frr))


@pytest.mark.long
def test_a_fit_or_its_folder_is_the_assay_of_a_model(fit, folder):
    survey = pd.DataFrame({"tested": [5000], "positive": [1000], "recent": [45]})
    for given in (fit, folder, str(folder), {"path": folder}):
        assert hm.Recency(survey, assay=given).options.assay == fit.assay()
    survey.to_csv(folder.parent / "survey.csv", index=False)
    spec = folder.parent / "spec.toml"
    spec.write_text('model = "recency"\n[assay]\npath = "calibration"\nsubtype = "C"\n[data]\nsurvey = "survey.csv"\n')
    model = hm.from_spec(spec)
    assert model.options.assay == hm.Assay(**model.to_spec()["assay"]) == fit.assay("C")
    assert "mixes subtypes as the calibration panel does" in fit.assay().warnings()[0]
    assert fit.assay("C").warnings() == []
    assert fit.assay("C", frr=0.01).correlation == 0
    assert "unknown subtype 'B'" in refusal(hm.Assay, path=folder, subtype="B")
    assert "Refit it" in refusal(hm.Assay, path=folder, cutoff_days=365)
    assert "is not a folder that a calibration was saved to" in refusal(hm.Recency, survey, assay=folder.parent)


@pytest.mark.long
def test_a_calibration_gives_each_subtype_its_assay_and_curve(fit, folder):
    assays = fit.assays()
    survey = pd.DataFrame({"subtype": ["A", "C"], "tested": 5000, "positive": 1000, "recent": 50})
    assert hm.Recency(survey, assay={"path": folder, "by": "subtype"}).options.assay == assays
    own = assays.each["C"]
    assert own == fit.assay("C")
    curve = np.array(own.probability_recent)
    assert (curve[1:] + curve[:-1]).mean() / 2 * own.cutoff_days == pytest.approx(own.mdri_days, rel=0.03)


def test_a_model_draws_the_assay_with_its_errors_and_correlation():
    import pymc as pm

    from hivmodels.inference.stacks import python_mode

    assay = hm.Assay(mdri_days=200, mdri_rse=0.06, frr=0.004, frr_rse=0.8, correlation=0.5)
    with pm.Model() as model:
        variables = assay.variables(Priors(assay.prior_slots(), {}))
    mdri, frr = pm.draw(list(variables), 10_000, random_seed=0, mode=python_mode())
    found = mdri.mean(), mdri.std() / mdri.mean(), frr.mean(), frr.std() / frr.mean(), np.corrcoef(mdri, frr)[0, 1]
    assert found == pytest.approx((200, 0.06, 0.004, 0.8, 0.5), rel=0.04)
    point = Draws(xr.Dataset({"mdri": ("sample", mdri), "frr": ("sample", frr)}), 0)
    assert prior_scores(model, point)["mdri"].std() == pytest.approx(1, rel=0.04)
    assert "frr_rse is a proportion" in refusal(assay.replace, frr_rse=25)
    assert "cannot have a correlation beyond" in refusal(assay.replace, correlation=0.99)


@pytest.mark.parametrize("vague", [{"frr_rse": 10.6}, {"mdri_rse": 1.4}, {"frr": 0.2, "frr_rse": 0.9}])
def test_a_vague_calibration_is_not_taken_for_a_percentage(vague):
    record = {"cutoff_days": 730.5, "mdri_days": 200, "mdri_rse": 0.05, "frr": 0.0002, "frr_rse": 1.0} | vague
    about = {"assays": {"all": record}}
    for changes in ({}, {"mdri_days": 190}):
        message = refusal(calibrated, about, None, changes)
        assert "too uncertain to serve as an assay" in message
        assert "%" not in message
    assert hm.Assay(**calibrated(about, None, {"frr": 0.002, "frr_rse": 0.5, "mdri_rse": 0.1})).frr_rse == 0.5


def test_a_calibration_is_judged_with_the_users_changes():
    record = {"cutoff_days": 730.5, "mdri_days": 20, "mdri_rse": 0.05, "frr": 0.02, "frr_rse": 0.3}
    about = {"assays": {"all": record}}
    assert "too uncertain to serve as an assay" in refusal(calibrated, about, None, {})
    assert hm.Assay(**calibrated(about, None, {"mdri_days": 200})).mdri_days == 200


@pytest.mark.long
def test_a_spline_recovers_the_mdri(spline_fit):
    assert spline_fit.diagnostics.passed
    truth = pd.DataFrame({"indicator": ["mdri"], "truth": [Biomarkers().mdri(1.5, 75)]})
    assert_recovers(spline_fit.estimates, truth)


@pytest.mark.long
def test_the_checks_notice_a_curve_of_the_wrong_shape(panel, spline_fit):
    assert spline_fit.check()["age", "early_visits"].passed
    bumped = panel.assign(lag=panel.lag.mask(panel.days.between(400, 480), 1.0))
    fit = hm.Calibration(bumped, rule=RULE, curve="spline", **ONE_SUBTYPE).fit(seed=1)
    assert not fit.check()["age", "early_visits"].passed


@pytest.mark.long
def test_rules_are_ranked(panel):
    rng, markers = np.random.default_rng(0), Biomarkers()
    lag = markers.median_lag(rng.uniform(0, 5000, 1000)) * np.exp(0.2 * rng.logistic(size=1000))
    survey = pd.DataFrame({"hiv": [1] * 1000 + [0] * 4000}).join(pd.DataFrame({"lag": lag, "viral_load": 5000}))
    ranked = rank_rules(panel, survey, RULE, {"lag": [0.8, 1.5, 4]}, seed=1, workers=1, **ONE_SUBTYPE)
    # A low threshold finds too few people, and a high one too many falsely.
    assert ranked.lag.iloc[0] == 1.5
    assert ranked.incidence_rse.is_monotonic_increasing
    assert ranked.sort_values("lag").mdri.is_monotonic_increasing
    assert "unknown marker 'lagg'" in refusal(rank_rules, panel, survey, RULE, {"lagg": [1]})
