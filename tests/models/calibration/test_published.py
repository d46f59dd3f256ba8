"""Against Grebe et al. (2018) and inctools, on the CEPHIA panel."""

import json

import pytest

import hivmodels as hm
from tests.helpers import estimate

PAPER = "lag_sedia_odn <= 2.5 and biorad_cdc_ai <= 30 and viral_load_closest_to_visit > 75"
COMMON = "lag_sedia_odn <= 1.5 and viral_load_closest_to_visit > 1000"
CASES = {
    "cephia_C_grebe_rule": ({"recent_if": PAPER}, {"hiv_subtype": "C"}),
    "cephia_C_grebe_rule_vl_present": ({"recent_if": PAPER, "missing": "leave_out"}, {"hiv_subtype": "C"}),
    "cephia_all_lag_vl": ({"recent_if": COMMON, "missing": "leave_out"}, {}),
}


def cephia(shared, case, **options):
    rule, where = CASES[case]
    untreated = {"hiv_status_at_visit": "P", "treatment_naive_at_visit": 1, "ever_designated_as_elite_controller": 0}
    columns = {"subject": "participant_identifier", "days": "days_since_eddi"}
    panel = hm.Table(shared / "data/cephia/evaluation_panel.csv", columns=columns, where=untreated | where)
    return hm.Calibration(panel, rule=rule, **options)


@pytest.mark.long
@pytest.mark.parametrize("number", range(6))
def test_maximum_likelihood_matches_inctools(shared, number):
    case = json.loads((shared / "reference/inctools_mdrical.json").read_text())["cases"][number]
    model, theirs = cephia(shared, case["id"], curve=case["output"]["FuncForm"]), case["output"]
    summary, best = model.inputs["summary"].iloc[0], model.maximum_likelihood()
    assert (summary.subjects, summary.visits) == (theirs["n_subjects"], theirs["n_observations"])
    assert best.converged
    assert estimate(best.estimates, "mdri").estimate == pytest.approx(theirs["PE"], abs=0.1)


@pytest.mark.long
def test_the_papers_rule(root, shared):
    fit = hm.from_spec(root / "specs/cephia_calibration.toml", shared / "data/cephia").fit(seed=1)
    mdri, frr = estimate(fit.estimates, "mdri"), estimate(fit.estimates, "frr")
    assert fit.diagnostics.passed
    assert mdri["median"] == pytest.approx(217, abs=8)
    assert mdri.upper - mdri.lower == pytest.approx(244 - 192, rel=0.1)
    assert frr["mean"] == pytest.approx(0.0017, rel=0.2)


def test_subjects_beyond_the_cutoff_are_those_of_inctools(root, shared):
    untreated, treated = (
        c["output"] for c in json.loads((shared / "reference/inctools_frrcal.json").read_text())["cases"]
    )
    model = hm.from_spec(
        root / "specs/cephia_calibration.toml", shared / "data/cephia", ["options.rule.missing=deduce"]
    )
    assert model.inputs["long_untreated"].trials.item() == untreated["n_subjects"]
    assert list(model.inputs["long_treated"][["events", "trials"]].iloc[0]) == [0, treated["n_subjects"]]
    assert any("biases the MDRI" in warning for warning in model.log.warnings)
