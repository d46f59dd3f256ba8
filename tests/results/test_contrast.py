import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hivmodels as hm
from hivmodels.cli import app
from hivmodels.results.shared_errors import at_common_draws
from tests.helpers import refusal

# So uncertain that two errors in place of one would double a ratio's interval.
ASSAY = hm.Assay(mdri_days=200, mdri_rse=0.2, frr=0.004, frr_rse=0.6)
COUNTS = {"a": (40_000, 8000, 400), "b": (40_000, 7000, 250)}
LEVELS = [0.5, 0.025, 0.975]


def fitted(group, assay=ASSAY):
    survey = pd.DataFrame([COUNTS[group]], columns=["tested", "positive", "recent"])
    return hm.Recency(survey, assay=assay).fit(seed=1, draws=2000)


def exact(is_shared):
    """Both groups' incidence, straight from Kassanjee's formula."""
    rng, size, found = np.random.default_rng(0), 200_000, []
    for tested, positive, recent in COUNTS.values():
        if not (found and is_shared):
            mdri, frr = rng.lognormal(np.log(200 / 1.04**0.5), np.log(1.04) ** 0.5, size), rng.beta(2.763, 687.9, size)
        p, r = rng.beta(positive + 0.5, tested - positive + 0.5, size), rng.beta(recent + 0.5, positive - recent, size)
        found.append(p / (1 - p) * (r - frr) / (mdri - frr * 730.5) * 365.25)
    return found


def summary(table, contrast):
    return table.set_index("contrast").loc[contrast, ["median", "lower", "upper"]].to_numpy(float)


@pytest.mark.long
def test_an_assay_that_two_fits_share_has_one_error():
    a = fitted("a").draws("incidence")
    for is_shared, assay in ((True, ASSAY), (False, ASSAY.replace(mdri_days=200.01, frr=0.00401))):
        table, (first, second) = hm.contrast(a, fitted("b", assay).draws("incidence")), exact(is_shared)
        assert summary(table, "ratio") == pytest.approx(np.quantile(first / second, LEVELS), rel=0.04)
        gap = np.quantile(first - second, LEVELS)
        assert summary(table, "difference") == pytest.approx(gap, abs=0.04 * np.ptp(gap))


@pytest.mark.long
def test_two_groups_with_equal_counts_are_not_one_group():
    with pytest.warns(hm.FitWarning, match="same counts"):
        table = hm.contrast(fitted("a").draws("incidence"), fitted("a").draws("incidence"))
    assert summary(table, "ratio") == pytest.approx([1, 0.85, 1.17], abs=0.03)


def test_what_each_fit_learns_of_a_shared_parameter_informs_the_other():
    # A standard normal prior, seen once as 1 with variance 1 and once as 0 with variance 2: Normal(0.4, 0.4) in all.
    rng = np.random.default_rng(0)
    scores = [rng.normal(mean, variance**0.5, (20_000, 1)) for mean, variance in ((0.5, 0.5), (0, 2 / 3))]
    values = [slope * own + rng.normal(size=own.shape) for slope, own in zip((3, 1), scores, strict=True)]
    gap = np.subtract(*at_common_draws(values, scores, np.eye(1)))
    assert (gap.mean(), gap.var()) == pytest.approx((2 * 0.4, 4 * 0.4 + 2), rel=0.05)


def test_within_one_fit_rows_are_matched_and_draws_stay_paired(recency_fit):
    women, men = (recency_fit.draws("incidence", method="conventional", sex=sex) for sex in ("female", "male"))
    ratios = hm.contrast(women, men, interval=0.9).query("contrast == 'ratio'")
    assert (set(ratios.sex), set(ratios.sex_b), list(ratios.age_end)) == ({"female"}, {"male"}, list(men.keys.age_end))
    expected = np.quantile(women.draws / men.draws, [0.5, 0.05, 0.95], axis=0).T
    np.testing.assert_allclose(ratios[["median", "lower", "upper"]], expected, rtol=0.01)
    np.testing.assert_array_equal(ratios.probability_greater, (women.draws > men.draws).mean(axis=0))
    assert "one unit" in refusal(hm.contrast, women, recency_fit.draws("prevalence"))
    assert "results of fit.draws" in refusal(hm.contrast, women.draws, men.draws)
    assert "such as 0.95" in refusal(hm.contrast, women, men, 95)


def test_a_denominator_that_may_be_negative_leaves_no_upper_limit(recency_fit):
    keys = {"method": "synthetic_cohort", "age_start": 15, "age_end": 20}
    women, men = (recency_fit.draws("incidence", sex=sex, **keys) for sex in ("female", "male"))
    with pytest.warns(hm.FitWarning, match="Quote the difference"):
        assert summary(hm.contrast(women, men), "ratio")[2] == np.inf


def test_the_command(recency_fit, tmp_path):
    def run(*arguments):
        return CliRunner().invoke(app, ["contrast", *map(str, arguments)], catch_exceptions=False)

    folder, keys = recency_fit.save(tmp_path / "fit", report=False), {"method": "conventional", "age_end": 30}
    both = [f"--both={key}={value}" for key, value in keys.items()]
    shown = run(folder, folder, "--a", "sex=female", "--b", "sex=male", *both, "--out", tmp_path / "table.csv")
    table = hm.contrast(*(recency_fit.draws("incidence", sex=sex, **keys) for sex in ("female", "male")))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "table.csv").upper, table.upper, rtol=1e-5)
    assert all(part in shown.stdout for part in ("women aged 15-29", " men aged 15-29", f"{table['median'][0]:.2f} ("))
    for arguments, remedy in (([], "two folders"), (["--a", "female"], "KEY=VALUE"), (["--a", "year=x"], "a number")):
        refused = run(folder, *arguments)
        assert (refused.exit_code, remedy in refused.stderr) == (2, True)
