import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hivmodels as hm
from hivmodels.components.likelihoods import observed_variables
from tests.helpers import estimate, example_model, refusal

ONE_ROW = pd.DataFrame({"tested": [20_000], "positive": 600})
EXACT = {"sensitivity": 0.9, "sensitivity_se": 0, "specificity": 0.98, "specificity_se": 0}


def expected(model, source):
    """The probability that the likelihood gives each row, at the model's starting point."""
    built = model.build()
    observed = observed_variables(built)[source]
    (probability,) = built.replace_rvs_by_values([observed.owner.op.dist_params(observed.owner)[1]])
    at = built.compile_fn(probability, inputs=built.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")
    return at(built.initial_point())


@pytest.mark.long
@pytest.mark.parametrize("name", ["joint", "two_surveys"])
def test_a_survey_sees_the_people_who_respond_through_the_test(name):
    plain = example_model(name)
    changed = plain.with_changes(hiv_test=EXACT, response_ratio=0.8)
    true = expected(plain, "hiv")
    with_hiv, without = 0.8 * true, 1 - true
    np.testing.assert_allclose(expected(changed, "hiv"), (0.9 * with_hiv + 0.02 * without) / (with_hiv + without))
    assert "sensitivity and specificity, and for non-response" in changed._methods()


@pytest.mark.long
def test_false_positives_dilute_the_proportion_recent():
    example = hm.Joint.example()
    survey = example.tables["survey"]
    plain = hm.Joint(survey, assay=example.spec["assay"], assumptions=False)
    true, rows = expected(plain, "hiv"), plain.layout.rows
    keys = ["sex", "year", "age_start"]
    true = rows["recent"][keys].merge(rows["hiv"][keys].assign(true=true)).true
    diluted = expected(plain, "recent") * 0.9 * true / (0.9 * true + 0.02 * (1 - true))
    np.testing.assert_allclose(expected(plain.with_changes(hiv_test=EXACT), "recent"), diluted)


@pytest.mark.long
def test_an_uncertain_test_gives_the_exact_posterior_and_is_saved(tmp_path):
    test = {"sensitivity": 0.97, "sensitivity_se": 0.01, "specificity": 0.995, "specificity_se": 0.002}
    model = hm.Prevalence(ONE_ROW, hiv_test=test, priors={"prevalence_level": hm.Prior("Beta", alpha=1, beta=1)})
    fit = hm.load(model.fit(seed=1).save(tmp_path, report=False))
    # Under a flat prior this is Rogan and Gladen's correction of each draw, but for a weight that hardly varies.
    sensitivity, specificity = (
        stats.beta(*(size * np.array([mean, 1 - mean]))).rvs(100_000, random_state=seed)
        for seed, (mean, size) in enumerate([(0.97, 290), (0.995, 1242.75)])
    )
    exact = (stats.beta(601, 19_401).rvs(100_000, random_state=2) + specificity - 1) / (sensitivity + specificity - 1)
    row = estimate(fit.estimates, "prevalence")
    assert (row["median"], row.lower, row.upper) == pytest.approx(np.quantile(exact, [0.5, 0.025, 0.975]), abs=6e-4)
    assert fit.diagnostics.passed
    assert fit.model.priors["hiv_test_specificity"] == hm.Prior("Beta", mu=0.995, sigma=0.002)
    refitted = fit.sensitivity_to_non_response(0.75, workers=1)
    odds = row["median"] / (1 - row["median"]) / 0.75
    assert refitted["median"].item() == pytest.approx(odds / (1 + odds), rel=0.02)


@pytest.mark.parametrize(
    ("test", "remedy"),
    [
        ({"sensitivity": 99.5}, "Write 99.5% as 0.995"),
        ({"specificity": 0.002}, "above 0.5"),
        ({"specificity_se": 0.001}, "a specificity below 1"),
        ({"sensitivity": 0.99, "sensitivity_se": 0.5}, "as proportions"),
        ({"specifity": 0.99}, "Did you mean 'specificity'"),
    ],
)
def test_an_impossible_test_is_refused(test, remedy):
    assert remedy in refusal(hm.Prevalence, ONE_ROW, hiv_test=test)


def test_an_omitted_error_and_an_idle_option_are_not_passed_in_silence():
    def warnings(test):
        model = hm.Prevalence(ONE_ROW, hiv_test=test)
        return model.options.ascertainment.warnings(model.priors)

    assert "hiv_test has no specificity_se" in warnings({"specificity": 0.99})[0]
    assert warnings(EXACT) == []
    anc = pd.DataFrame({"age": range(15, 45), "tested": 100, "positive": 10})
    assert any("hiv_test is not used" in text for text in hm.Joint(anc=anc, hiv_test=EXACT).log.warnings)
