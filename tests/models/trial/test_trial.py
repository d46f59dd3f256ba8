import pandas as pd
import pytest
from scipy import stats

import hivmodels as hm
from tests.helpers import estimate, refusal

EXACT = {"mdri_days": 365.25 / 2, "mdri_rse": 0, "frr": 0}
# Background incidence is 1 and 4 per 100 person-years.
SCREENED = pd.DataFrame({"site": ["A", "B"], "tested": [44_000, 11_000], "positive": [4000, 1000], "recent": 200})
ARMS = pd.DataFrame(
    {
        "arm": ["ring", "ring", "pill", "pill"],
        "site": ["A", "B", "A", "B"],
        "seroconversions": [2, 11, 7, 7],
        "person_years": [1000, 3000, 3000, 1000],
    }
)


def trial(arms=ARMS, **options):
    return hm.Trial(SCREENED, arms=arms, assay=EXACT, **{"pooling": "none"} | options)


def test_sites_count_by_each_arms_follow_up():
    found = trial(control="pill").maximum_likelihood().estimates
    # The ring's follow-up would have given 130 infections, and the pill's 70.
    efficacy = [estimate(found, "efficacy", term=arm).estimate for arm in ("ring", "pill")]
    assert efficacy == pytest.approx([0.9, 0.8], abs=1e-3)
    assert estimate(found, "rate_ratio_to_control").estimate == pytest.approx(0.5, rel=2e-3)
    assert estimate(found, "background_incidence", site="all").estimate == pytest.approx(0.025, rel=2e-3)


def test_sexes_count_by_each_arms_follow_up():
    screened, arms = (
        table.rename(columns={"site": "sex"}).replace({"A": "male", "B": "female"}) for table in (SCREENED, ARMS)
    )
    found = hm.Trial(screened, arms=arms, assay=EXACT).maximum_likelihood().estimates
    efficacy = [estimate(found, "efficacy", term=arm).estimate for arm in ("ring", "pill")]
    assert efficacy == pytest.approx([0.9, 0.8], abs=1e-3)


def test_arms_without_sites_are_warned_of():
    model = trial(ARMS.groupby("arm", as_index=False).sum(numeric_only=True))
    assert any("Give the arms by site" in text for text in model.log.warnings)
    assert "cannot be fitted alone" in refusal(model.for_site, "A")


@pytest.mark.parametrize(("column", "words"), [({"sex": "female"}, "sexes"), ({"age_group": "15-24"}, "ages")])
def test_keys_that_only_the_arms_have_are_warned_of(column, words):
    assert any(f"it has {words}, but the survey has none" in text for text in trial(ARMS.assign(**column)).log.warnings)


def test_an_arm_may_be_called_both():
    arms = pd.concat([ARMS, ARMS[:2].assign(arm="Both")], ignore_index=True)
    assert list(trial(arms).layout.arms.arm) == ["Both", "pill", "ring"]


@pytest.mark.parametrize("name", ["Total", "Both"])
def test_a_total_of_the_arms_is_no_arm(name):
    totals = ARMS.groupby("site", as_index=False).sum(numeric_only=True).assign(arm=name)
    assert list(trial(pd.concat([ARMS, totals], ignore_index=True)).layout.arms.arm) == ["pill", "ring"]


def test_bad_input_is_explained():
    assert "nobody was screened there: unknown site 'C'" in refusal(trial, ARMS.replace("B", "C"))
    assert "unknown arm 'pil'" in refusal(trial, control="pil")
    assert "Write 20% as 0.2" in refusal(trial, threshold=20)
    assert "arm" in refusal(trial, ARMS.drop(columns="arm"))


@pytest.mark.recovery
def test_an_arm_with_no_infections_has_jeffreys_limit():
    with pytest.warns(hm.FitWarning, match="no infection with ring"):
        fit = trial(ARMS.assign(seroconversions=[0, 0, 7, 7]), threshold=0.8).fit(seed=1, draws=2000, progress=False)
    assert fit.diagnostics.passed
    assert 1 - estimate(fit.estimates, "efficacy", term="ring").lower == pytest.approx(
        stats.gamma.ppf(0.975, 0.5) / 130, rel=0.1
    )
    chances = fit.estimates.query("indicator == 'probability_efficacy_exceeds_threshold'").set_index("term")["mean"]
    assert chances.to_dict() == pytest.approx({"pill": stats.gamma.cdf(14, 14.5), "ring": 1}, abs=0.04)
    assert list(fit.table().Infections) == ["14", "0"]
    assert "exceeds 80% is over 99%" in fit.finding()
