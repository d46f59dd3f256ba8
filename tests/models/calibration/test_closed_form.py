"""Against inctools 1.0.9006 where it is right, and against simulation where it is not."""

import json
import math

import numpy as np
import pytest

import hivmodels as hm
from hivmodels.models.calibration import (
    SurveyPlan,
    incidence_difference,
    incidence_from_counts,
    incidence_from_proportions,
)
from tests.helpers import refusal

ASSAY = hm.Assay(mdri_days=200, mdri_rse=0.05, frr=0.01, frr_rse=0.2)
COUNTS = {"tested": 5000, "positive": 1000, "recent": 70, "assay": ASSAY}
SHARED = {"same.test": "assay", "FRR.indep": "mdri", "MDRI.FRR.indep": "nothing"}
FLAWED = {
    *("zero_recents", "frr_above_recent_proportion", "design_effect_below_one", "more_tested_than_positive"),
    *("negative_denominator", "covariance_delta", "zero_recent_zero_rse", "unreachable_precision"),
}


@pytest.fixture(scope="module")
def cases(shared):
    found = json.loads((shared / "reference/inctools_estimators.json").read_text())["cases"]
    return [case for case in found if case["id"] not in FLAWED and not case["input"].get("Boot")]


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-12)


def of_survey(given, number):
    return {key: value[number] if isinstance(value, list) else value for key, value in given.items()}


def assay_of(given):
    keys = {"mdri_days": "MDRI", "mdri_rse": "RSE_MDRI", "frr": "FRR", "frr_rse": "RSE_FRR", "cutoff_days": "BigT"}
    return {ours: given[theirs] for ours, theirs in keys.items()}


def incidence_of(given):
    common = {"assay": assay_of(given), "interval": 1 - given.get("alpha", 0.05)}
    if "N" in given:
        counts = {"tested": "N", "positive": "N_H", "recency_tested": "N_testR", "recent": "N_R"}
        effects = {"design_effect": given.get("DE_H", 1), "recent_design_effect": given.get("DE_R", 1)}
        return incidence_from_counts(**{ours: given[theirs] for ours, theirs in counts.items()}, **effects, **common)
    return incidence_from_proportions(
        prevalence=given["PrevH"],
        prevalence_se=given["PrevH"] * given["RSE_PrevH"],
        recent_share=given["PrevR"],
        recent_share_se=given["PrevR"] * given["RSE_PrevR"],
        **common,
    )


def plan_of(given, suffix=""):
    return SurveyPlan(
        incidence=given["I" + suffix],
        prevalence=given["PrevH" + suffix],
        assay=assay_of(given),
        recency_coverage=given.get("CR", 1),
        design_effect=given["DE_H"],
        recent_design_effect=given["DE_R"],
    )


def test_incidence_and_differences_match_inctools(cases):
    chosen = [case for case in cases if case["fn"] in ("inccounts", "incprops")]
    assert len(chosen) == 16
    for case in chosen:
        given, output = case["input"], case["output"]
        results = [incidence_of(of_survey(given, i)) for i in range(len(output["Incidence.Statistics"]))]
        for ours, theirs in zip(results, output["Incidence.Statistics"], strict=True):
            limits = close([theirs["CI_LB"], theirs["CI_UB"]])
            assert (ours.estimate, ours.rse) == close((theirs["Incidence"], float(theirs["RSE"]))), case["id"]
            assert list(ours.delta_interval) == limits
            if theirs["CI_LB"] > 0:
                assert [ours.lower, ours.upper] == limits
                assert ours.calibration_se / ours.estimate == close(theirs["RSE_InfSS"])
        for theirs in output.get("Annual.Risk.of.Infection", []):
            assert results[0].annual_risk[0] == close(theirs["ARI"])
        for theirs in output.get("Incidence.Difference.Statistics", []):
            pair = [results[int(number) - 1] for number in theirs["compare"].split(" vs ")]
            ours = incidence_difference(*pair, SHARED[given.get("BMest", "same.test")])
            found = [ours.estimate, ours.lower, ours.upper, ours.p_value, ours.std_error / abs(ours.estimate)]
            assert found == close([theirs[key] for key in ("Diff", "CI_LB", "CI_UB", "p_value", "RSE")]), case["id"]
            assert ours.calibration_se / abs(ours.estimate) == close(theirs["RSE_InfSS"])


def test_precision_power_and_size_match_inctools(cases):
    chosen = [case for case in cases if case["fn"] in ("incprecision", "incpower")]
    assert len(chosen) == 7
    for case in chosen:
        given, output = case["input"], case["output"]
        if case["fn"] == "incprecision":
            # inctools rounds these to five places.
            plan = plan_of(given)
            assert round(plan.precision(math.inf), 5) == output["RSE.I.inf.sample"]
            if given["n"] == "out":
                assert plan.size_for_precision(given["RSE_I"]) == output["sample.size"]
            else:
                assert round(plan.precision(given["n"]), 5) == output["RSE_I"]
            continue
        first, second = (plan_of(of_survey(given, i), str(i + 1)) for i in (0, 1))
        shared = SHARED[given["BMest"]]
        size = given.get("n1") or first.size_for_power(second, given["Power"], shared)
        assert size == output.get("Minimum.Common.SS", given.get("n1"))
        assert first.power(second, size, shared) == close(output["Inc.Difference.Statistics"][0]["Power"])
        assert first.precision(size) == close(output["Implied.Incidence.Statistics"][0]["RSE_I"])


def test_zero_recents_give_the_exact_upper_limit():
    known = {"mdri_days": 365.25, "mdri_rse": 0, "frr": 0}
    result = incidence_from_counts(tested=2e6, positive=1e6, recency_tested=100, recent=0, assay=known)
    assert (result.estimate, result.lower) == (0, 0)
    assert result.upper == pytest.approx(1 - 0.025 ** (1 / 100), rel=1e-4)
    shares = {"prevalence": 0.2, "prevalence_se": 0.01, "recent_share": 0, "recent_share_se": 0}
    assert "Use incidence_from_counts" in refusal(incidence_from_proportions, **shares, assay=ASSAY)


@pytest.mark.parametrize(("recent", "warning"), [(5, "below the FRR"), (0, "too high for this population")])
def test_a_share_below_the_frr_is_zero_with_a_limit_and_a_warning(recent, warning):
    with pytest.warns(hm.FitWarning, match=warning):
        result = incidence_from_counts(**COUNTS | {"recent": recent})
    assert result.unbounded < result.estimate == result.lower == 0
    assert result.upper == pytest.approx(incidence_from_counts(**COUNTS | {"recent": 10}).upper)


@pytest.mark.filterwarnings("ignore::hivmodels.errors.FitWarning")
def test_intervals_cover_where_recents_are_few_and_the_delta_method_does_not():
    rng, assay = np.random.default_rng(0), hm.Assay(mdri_days=200, mdri_rse=0, frr=0)
    truth, results = 0.25 * 0.01 * 365.25 / 200, []
    for positive in rng.binomial(1000, 0.2, 400):
        counts = {"tested": 1000, "positive": positive, "recent": rng.binomial(positive, 0.01)}
        results.append(incidence_from_counts(**counts, assay=assay))
    assert np.mean([result.lower <= truth <= result.upper for result in results]) >= 0.95
    assert np.mean([result.delta_interval[0] <= truth <= result.delta_interval[1] for result in results]) < 0.9


def test_a_design_effect_below_one_narrows_the_interval():
    assert incidence_from_counts(**COUNTS, recent_design_effect=0.9).rse < incidence_from_counts(**COUNTS).rse


def test_impossible_inputs_are_refused():
    assert "recency_tested is greater than positive" in refusal(incidence_from_counts, **COUNTS, recency_tested=1200)
    assert "FRR x cutoff" in refusal(incidence_from_counts, **COUNTS | {"assay": {"mdri_days": 100, "frr": 0.2}})
    assert "covariance cannot exceed" in refusal(incidence_from_counts, **COUNTS, covariance=0.1)
    plan = SurveyPlan(incidence=0.015, prevalence=0.2, assay=ASSAY)
    assert "alone give 0.076" in refusal(plan.size_for_precision, 0.04)
    assert "cannot exceed 0.025" in refusal(plan.size_for_power, plan)
    assert "size must be a number above 0" in refusal(plan.precision, -5)
    assert "not per 100" in refusal(plan.replace, incidence=0.9)
    other = incidence_from_counts(**COUNTS | {"assay": ASSAY.replace(frr=0.005)})
    assert "differ in frr" in refusal(incidence_difference, incidence_from_counts(**COUNTS), other)


def test_covariances_and_a_shared_assay_agree_with_simulation():
    rng, assay = np.random.default_rng(0), ASSAY.replace(frr_rse=0.4, correlation=0.6)
    mdri, frr = rng.multivariate_normal([200, 0.01], [[100, 0.024], [0.024, 0.004**2]], 200_000).T
    results, draws = [], []
    for share in (0.1, 0.04):
        covariance = [[0.0056**2, 2e-5], [2e-5, 0.005**2]]
        hiv, recent = rng.multivariate_normal([0.2, share], covariance, len(mdri)).T
        draws.append(365.25 * hiv * (recent - frr) / ((1 - hiv) * (mdri - frr * 730.5)))
        shares = {"prevalence": 0.2, "prevalence_se": 0.0056, "recent_share": share, "recent_share_se": 0.005}
        results.append(incidence_from_proportions(**shares, covariance=2e-5, assay=assay))
        assert results[-1].std_error == pytest.approx(draws[-1].std(), rel=0.02)
    assert incidence_difference(*results).std_error == pytest.approx(np.std(draws[0] - draws[1]), rel=0.02)
    unpaired = np.std(draws[0] - rng.permutation(draws[1]))
    assert incidence_difference(*results, "nothing").std_error == pytest.approx(unpaired, rel=0.02)


def test_an_omitted_assay_error_is_told():
    with pytest.warns(hm.FitWarning, match="no mdri_rse or frr"):
        incidence_from_counts(**COUNTS | {"assay": {"mdri_days": 200}})
