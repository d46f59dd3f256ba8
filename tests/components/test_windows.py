"""Assays by subtype or site, prior tests and screening, in every model that takes them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

import hivmodels as hm
from hivmodels.components.windows import Windows
from hivmodels.inference.compiler.density import Parameters, evaluator
from hivmodels.simulate.risk_groups import RiskGroups
from tests.helpers import estimate, refusal

YEAR = 365.25
BY_SITE = pd.DataFrame({"site": ["A", "B"], "mdri_days": [YEAR / 4, YEAR / 2], "mdri_rse": 0.0, "frr": 0.0})
# Incidence is 4 and 1 per 100 person-years.
SITES = pd.DataFrame({"site": ["A", "B"], "tested": [11_000, 14_000], "positive": [1000, 4000], "recent": [100, 50]})
BY_SUBTYPE = BY_SITE.rename(columns={"site": "subtype"}).replace({"A": "C", "B": "D"})
ARMS = pd.DataFrame({"arm": ["PrEP"], "seroconversions": 5, "person_years": 1000})


def subtyped():
    """Incidence is 2 per 100 person-years, and a quarter of the infections are of subtype C."""
    kinds = [(0, None, None, 1600), (1, "C", 1, 2), (1, "C", 0, 98), (1, "D", 1, 12), (1, "D", 0, 288)]
    rows = pd.DataFrame(kinds, columns=["hiv", "subtype", "recent", "people"])
    return rows.loc[rows.index.repeat(rows.pop("people"))].reset_index(drop=True)


def point(model, indicator="incidence", **keys):
    return estimate(model.maximum_likelihood().estimates, indicator, **keys).estimate


def test_each_site_has_its_own_assay_and_the_total_adds_their_infections():
    found = hm.Recency(SITES, assay=BY_SITE, pooling="none").maximum_likelihood().estimates
    for method in ("conventional", "biomarker"):
        by_site = [estimate(found, method=method, site=site).estimate for site in ("A", "B", "all")]
        assert by_site == pytest.approx([0.04, 0.01, 0.025], rel=1e-3)
    assert estimate(found, "mdri", term="B").estimate == YEAR / 2
    trial = hm.Trial(SITES, arms=ARMS, assay=BY_SITE, pooling="none")
    assert point(trial, "background_incidence", site="A") == pytest.approx(0.04, rel=2e-3)


@pytest.mark.parametrize("by", ["site", "laboratory"])
def test_joint_gives_each_group_its_own_assay(by):
    survey = SITES.assign(laboratory=SITES.site, year=2015).merge(
        pd.DataFrame({"age_group": ["15-19", "20-24"]}), "cross"
    )

    def expected(assay):
        built = hm.Joint(survey, assay=assay).build()
        parameters = Parameters(built)
        chance = built.replace_rvs_by_values([built["recent"].owner.inputs[-1]])[0]
        return evaluator(parameters.variables, chance)(*parameters.split(parameters.centre))

    # The same mean, since that sets how long ago recent infections happened.
    ratios = expected(BY_SITE.rename(columns={"site": by})) / expected({"mdri_days": YEAR * 3 / 8})
    assert list(ratios) == pytest.approx([2 / 3, 2 / 3, 4 / 3, 4 / 3], rel=0.01)


def test_screening_shortens_joints_window():
    survey = subtyped().assign(year=2015, diagnosed=0, age=lambda rows: 15 + rows.index % 10, prior_test_days=150)
    assay = {"mdri_days": 200}
    joint = hm.Joint(survey, assay=assay, screening="diagnosed")
    windows = Windows(joint.options.assay, joint.options.screening)
    share = windows.of_rows(joint.inputs["survey"].query("outcome == 'recent'")).mdri.toarray()
    # Everyone is diagnosed 150 days after infection, which cuts the default curve's area there.
    area = quad(stats.gamma(3, scale=200 / 3).sf, 0, 150)[0]
    assert share == pytest.approx(area / 200, rel=0.01)
    assert "Fellows" in str(joint)


def test_subtypes_mix_as_the_people_tested_do():
    assert point(hm.Recency(subtyped(), assay=BY_SUBTYPE)) == pytest.approx(0.02, rel=1e-3)
    assert point(hm.Trial(subtyped(), arms=ARMS, assay=BY_SUBTYPE), "background_incidence") == pytest.approx(
        0.02, rel=2e-3
    )


def test_a_blank_subtype_takes_the_mix_of_the_others():
    both = pd.concat([subtyped(), subtyped().assign(subtype=None)], ignore_index=True)
    assert point(hm.Recency(both, assay=BY_SUBTYPE)) == pytest.approx(0.02, rel=1e-3)


def test_an_estimate_that_rows_repeat_has_one_error():
    table = BY_SITE.assign(mdri_days=130, mdri_rse=0.05, frr=[0.002, 0.01], frr_rse=0.3)
    priors = hm.Recency(SITES, assay=table).priors
    assert {name for name in priors if name.startswith(("mdri", "frr"))} == {"mdri", "frr_A", "frr_B"}


def test_a_table_in_a_spec_is_saved_whole(tmp_path):
    subtyped().to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "assays.csv").write_text("Subtype,mdri_days,mdri_rse,frr\nC,130,0.05,0.002\nD,240,0.1,0.002\n")
    (tmp_path / "spec.toml").write_text('model = "recency"\nassay.path = "assays.csv"\ndata.survey = "survey.csv"')
    model = hm.from_spec(tmp_path / "spec.toml")
    assert [assay.mdri_rse for assay in model.options.assay.each.values()] == [0.05, 0.1]
    again = hm.Recency.restore(model.to_spec(), {"model_format": 2}, model.inputs)
    assert (again.options.assay.each["D"].mdri_days, dict(again.priors)) == (240, dict(model.priors))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (BY_SUBTYPE[:1], "unknown subtype 'D'"),
        (BY_SUBTYPE.assign(subtype="C"), "is given twice"),
        (BY_SUBTYPE.assign(mdri_se=3), "misspelt"),
        (BY_SUBTYPE.drop(columns="subtype"), "has several rows"),
        (BY_SUBTYPE.assign(cutoff_days=[365, 730]), "the same cutoff_days"),
        (BY_SUBTYPE.rename(columns={"subtype": "clade"}), "clade"),
    ],
)
def test_a_bad_table_is_explained(table, words):
    assert words in refusal(hm.Recency, subtyped(), assay=table)


def test_an_assay_that_shaped_the_reading_cannot_be_swapped():
    model = hm.Recency(subtyped(), assay=BY_SUBTYPE)
    assert "Make a new model" in refusal(model.with_changes, assay={"mdri_days": 130})


def test_prior_tests_leave_incidence_unbiased():
    world = RiskGroups(sites=1, incidence=0.02, prior_tested=0.8)
    people = world._people(np.random.default_rng(0), 60_000, 1000).drop(columns=["cluster", "age", "sex"])
    truth, model = people.hazard[people.hiv == 0].mean(), hm.Recency(people, assay=world.assay)
    # There are over 1,000 recent infections, so chance is within 8%.
    assert point(model) == pytest.approx(truth, rel=0.08)
    assert "Bannick" in str(model)


def test_tests_that_were_recorded_for_one_result_only_are_warned_of():
    survey = subtyped().assign(prior_test_days=500, prior_test_result="negative")
    assert any("the same result" in text for text in hm.Recency(survey, assay=BY_SUBTYPE).log.warnings)


@pytest.mark.parametrize(
    ("rule", "words"),
    [("lag or previous_negative", "too high"), ("lag and not diagnosed", "too low"), ("lag and not partner", None)],
)
def test_a_rule_that_reclassifies_people_is_warned_of(rule, words):
    survey = subtyped().rename(columns={"recent": "lag"}).assign(prior_test_days=400)
    survey = survey.assign(**dict.fromkeys(["previous_negative", "diagnosed", "partner"], survey.index % 2))
    table = hm.Table(survey, rule=rule)
    found = [text for text in hm.Recency(table, assay=BY_SUBTYPE).log.warnings if "reclassifies" in text]
    assert [words in text for text in found] == [True] * bool(words)
    if "diagnosed" in rule:
        assert not hm.Recency(table, assay=BY_SUBTYPE, screening="diagnosed").log.warnings


def mostly_diagnosed():
    """A quarter of the young positives are diagnosed, and three quarters of the old. Each row stands for many."""
    kinds = [
        *((age, 0, 0, None, 4000) for age in (20, 40)),
        *[(20, 1, 1, 0, 100), (20, 1, 0, 1, 40), (20, 1, 0, 0, 260)],
        *[(40, 1, 1, 0, 900), (40, 1, 0, 1, 20), (40, 1, 0, 0, 280)],
    ]
    rows = pd.DataFrame(kinds, columns=["age", "hiv", "diagnosed", "recent", "people"])
    people = rows.loc[rows.index.repeat(rows.pop("people"))].reset_index(drop=True)
    return people.assign(prior_test_days=np.where(people.diagnosed, 1000, 300))


def recent_by_age(survey, **options):
    rows = hm.Recency(survey, assay={"mdri_days": 130, "frr": 0.005}, **options).inputs["survey"]
    rows = rows.query("outcome == 'recent'").sort_values("age_start")
    return np.column_stack([rows.events / rows.trials, rows.filter(like="window_")])


@pytest.mark.parametrize(
    "skipped", ["diagnosed == 1", "diagnosed == 0 and index % 2 == 0", "diagnosed == 1 or index % 2 == 0"]
)
@pytest.mark.parametrize("history", ["screening", "prior tests"])
def test_whom_the_laboratory_skipped_does_not_change_the_share_recent(skipped, history):
    survey, options = mostly_diagnosed(), {"screening": "diagnosed"}
    if history == "prior tests":
        survey, options = survey.assign(prior_test_result=1), {}
    found = recent_by_age(survey.assign(recent=survey.recent.mask(survey.eval(skipped))), **options)
    assert found[:, 0] == pytest.approx([40 / 400, 20 / 1200])
    if history == "prior tests" or skipped == "diagnosed == 1":
        assert found == pytest.approx(recent_by_age(survey, **options))


def test_ages_that_were_not_assayed_gain_no_results_from_screening():
    survey = mostly_diagnosed()
    found = recent_by_age(survey.assign(recent=survey.recent.where(survey.age == 20)), screening="diagnosed")
    assert found[:, 0] == pytest.approx([40 / 400])


def test_histories_taken_only_from_the_assayed_are_left_as_they_are():
    survey = mostly_diagnosed().assign(prior_test_result=lambda rows: rows.diagnosed)
    survey.loc[::2, ["recent", "prior_test_days", "prior_test_result"]] = np.nan
    survey.loc[survey.diagnosed == 0, ["prior_test_days", "prior_test_result"]] = np.nan
    assert recent_by_age(survey)[:, 0] == pytest.approx([40 / 400, 20 / 1200])
    assert any("none of the 800" in text for text in hm.Recency(survey, assay={"mdri_days": 130}).log.warnings)


def test_a_label_that_falls_to_the_row_for_all_is_named():
    table = pd.concat([BY_SUBTYPE, BY_SUBTYPE[:1].assign(subtype="all")])
    misspelt = hm.Recency(subtyped().replace({"D": "Subtype D"}), assay=table).log
    assert any("300 of 400" in text and "'Subtype D'" in text and "'D'" in text for text in misspelt.warnings)
    unlisted = hm.Recency(subtyped(), assay=table[table.subtype != "D"]).log
    assert any("300 of 400" in text for text in unlisted.notes)
    assert not any("300 of 400" in text for text in unlisted.warnings)
