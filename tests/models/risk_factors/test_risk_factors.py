import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.inference.estimates import Draws
from hivmodels.simulate.risk_groups import RiskGroups
from tests.helpers import assert_recovers, estimate, refusal

WORLD = RiskGroups(sites=2)
EXACT = {"mdri_days": 365.25 / 2, "mdri_rse": 0, "frr": 0}


@pytest.fixture(scope="module")
def people():
    return WORLD.survey(np.random.default_rng(0), 3000, 60)


def model(survey, formula="alcohol + mobile", **options):
    return hm.RiskFactors(survey, formula=formula, assay=WORLD.assay, **options)


def counts():
    """The rate ratio is 2 for `exposed` and 3 for `risky`. Long-standing infection has other ratios, and none of 1."""
    rows = pd.DataFrame({"exposed": [0, 1, 0, 1], "risky": [0, 0, 1, 1], "negative": [8000, 1000, 2000, 4000]})
    recent = rows.negative * 0.01 / 2 * 2.0**rows.exposed * 3.0**rows.risky
    positive = recent + rows.negative * 0.1 * 4.0**rows.exposed * 1.5**rows.risky
    return rows.assign(recent=recent, positive=positive, tested=positive + rows.pop("negative"))


def test_the_ratios_are_of_incidence_adjusted_and_standardised():
    found = hm.RiskFactors(counts(), formula="exposed + risky", assay=EXACT).maximum_likelihood().estimates
    assert list(found.query("indicator == 'incidence_rate_ratio'").estimate) == pytest.approx([2, 3], rel=2e-3)
    # 6,000 of the 15,000 people without HIV are risky.
    standardised = [estimate(found, "standardised_incidence", term=f"exposed[{value}]").estimate for value in (0, 1)]
    assert standardised == pytest.approx([0.018, 0.036], rel=2e-3)
    assert estimate(found).estimate == pytest.approx((80 + 20 + 60 + 240) / 15_000, rel=2e-3)


def test_a_cohort_alone_is_poisson_regression_per_unit_of_a_number():
    cohort = pd.DataFrame({"partners": [0, 2, 4], "seroconversions": [10, 40, 160], "person_years": 1000})
    found = hm.RiskFactors(cohort=cohort, formula="partners").maximum_likelihood().estimates
    assert estimate(found, "incidence_rate_ratio").estimate == pytest.approx(2, rel=1e-3)


PARTS = pd.DataFrame(
    {
        "mobile": ["no"] * 3 + ["yes"] * 3,
        "seroconversions": [8, 12, 20, 15, 25, 40],
        "person_years": [900, 1100, 2000] * 2,
    }
)


@pytest.mark.parametrize(
    ("column", "formula"),
    [({"age_group": ["15-24", "25-49", "15-49"] * 2}, "mobile"), ({"job": ["no", "yes", "All"] * 2}, "mobile + job")],
)
def test_a_cohorts_totals_are_set_aside(column, formula):
    cohort = hm.RiskFactors(cohort=PARTS.assign(**column), formula=formula).inputs["cohort"]
    assert (cohort.seroconversions.sum(), cohort.person_years.sum()) == (60, 4000)


def test_a_surveys_total_over_a_covariate_is_set_aside():
    total = counts().groupby("risky", as_index=False).sum().assign(exposed="Total")
    found = hm.RiskFactors(pd.concat([counts(), total], ignore_index=True), formula="exposed + risky", assay=EXACT)
    assert found.inputs["members"].people.sum() == pytest.approx(counts().tested.sum())


@pytest.mark.parametrize(("cohort", "is_repeated"), [(PARTS, True), ([PARTS[::3]] * 2, True), (PARTS[1:5], False)])
def test_a_cohorts_rows_that_repeat_others_are_warned_of(cohort, is_repeated):
    warnings = hm.RiskFactors(cohort=cohort, formula="mobile").log.warnings
    assert any("counted twice" in text for text in warnings) == is_repeated


def test_the_graph_and_the_estimates_agree(people):
    import pymc as pm

    one = model(people, "alcohol * mobile + sex", pooling="none")
    built = one.build()
    *values, incidence, prevalence = pm.draw(
        [*built.free_RVs, built["incidence"], built["prevalence"]], random_seed=1, mode="FAST_COMPILE"
    )
    assert built.named_vars_to_dims["incidence"] == ("site", "sex", "age")
    draws = {
        rv.name: (("sample", *built.named_vars_to_dims.get(rv.name, ())), [own])
        for rv, own in zip(built.free_RVs, values, strict=True)
    }
    draws["incidence_level"] = ("sample", "site"), [[draws["incidence_level"][1][0][0]] * 2]
    draws["long_standing_level"] = ("sample", "site"), [[draws["long_standing_level"][1][0][0]] * 2]
    members = one.inputs["members"]
    youngest_women = members.people * ((members.sex == "female") & (members.age_start == 15))
    found = one.layout.regression.averages(Draws(xr.Dataset(draws), 0), youngest_women.to_numpy()[None])
    assert [own.item() for own in found] == pytest.approx([incidence[0, 0, 0], prevalence[0, 0, 0]])


def test_no_saved_result_is_one_persons(people):
    incomes = np.random.default_rng(1).normal(size=len(people))
    one = model(people.assign(income=incomes), "alcohol + mobile + income")
    pools, members = one.inputs["survey"].query("outcome == 'hiv'"), one.inputs["members"]
    assert (pools.people.min() >= 5, pools.people.sum()) == (True, len(people))
    assert not {"events", "cluster"} & set(members)
    assert members.x_income.nunique() == 10
    assert np.average(members.x_income, weights=members.people) == pytest.approx(incomes.mean())
    assert any("hold 97% of its variance" in note for note in one.log.notes)
    assert any("confidential" in text for text in model(people, smallest_pool=1).log.warnings)


def test_nothing_saved_tells_which_member_of_a_pool_was_infected(people):
    cohort, formula = RiskGroups(sites=10).cohort(np.random.default_rng(0), 3000), "alcohol + mobile + town"
    pools = model(people, formula).inputs["survey"].groupby("pool")
    assert pools[["age_start", "age_end"]].nunique().max().max() == 1
    # Everyone is followed for two years, unless infected.
    members = hm.RiskFactors(cohort=cohort, formula=formula).inputs["members"].query("people == 1")
    assert len(members) > 30
    assert cohort.person_years.min() < 0.2 < 1.4 < members.mass.min()


def test_pooling_keeps_the_weight_of_an_oversampled_group(people):
    survey = people.assign(weight=np.where(people.mobile == "yes", 1, 5), job=np.resize(list("abcdefg"), len(people)))
    members = model(survey, "alcohol + town + job + mobile", smallest_pool=50).inputs["members"]
    assert list(members.mass / members.people) == pytest.approx(np.where(members.x_mobile == "yes", 1, 5), rel=0.01)


@pytest.mark.parametrize("formula", ["partners", "log(income)"])
def test_grouping_a_skewed_covariate_leaves_its_ratio_unbiased(formula):
    rng = np.random.default_rng(0)
    partners = np.where(rng.random(400) < 0.85, 0, np.minimum(rng.geometric(0.2, 400), 15))
    cohort = pd.DataFrame({"partners": partners, "income": rng.lognormal(0, 1.5, 400), "person_years": 1000})
    term = cohort.partners if formula == "partners" else np.log(cohort.income)
    found = hm.RiskFactors(cohort=cohort.assign(seroconversions=10 * 1.2**term), formula=formula).maximum_likelihood()
    assert np.log(estimate(found.estimates, "incidence_rate_ratio").estimate) == pytest.approx(np.log(1.2), rel=0.02)


def test_a_code_among_a_covariates_numbers_is_questioned(people):
    years = np.where(np.arange(len(people)) % 40, np.arange(len(people)) % 13, 999)
    assert any("codes such as 999" in text for text in model(people.assign(school=years), "school").log.warnings)


def test_people_who_are_copies_within_their_clusters_count_once(people):
    def effective(survey):
        return model(survey, "town").inputs["survey"].groupby("outcome").trials.sum()

    single = people.assign(cluster=range(len(people)), weight=1)
    assert list(effective(pd.concat([single] * 3))) == pytest.approx(list(effective(single)), rel=0.03)


def test_replicate_weights_do_what_their_clusters_do(people):
    survey = people.assign(site="one")
    dropped = {f"rep_wt{i + 1}": survey.weight * (survey.cluster != i) * 60 / 59 for i in range(60)}
    by_replicates = hm.Table(survey.drop(columns="cluster").assign(**dropped), replicate_weights="rep_wt")
    trials = [
        list(model(own, "town").inputs["survey"].groupby("outcome").trials.sum()) for own in (survey, by_replicates)
    ]
    assert trials[1] == pytest.approx(trials[0], rel=0.03)


def test_a_reference_names_the_terms(people):
    survey = people.assign(school=np.resize([1, 2, 3], len(people)))
    assert model(
        survey, "~ mobile + C(school)", reference={"mobile": "Yes", "school": 2}
    ).layout.regression.terms.names == [
        "mobile[T.no]",
        "C(school)[T.1]",
        "C(school)[T.3]",
    ]


def test_blank_covariates_are_counted(people):
    survey = people.assign(mobile=people.mobile.mask(people.index.isin(people.index[:40]), "NA"))
    (warning,) = model(survey).log.warnings
    assert f"40 of {len(people):,} rows" in warning
    assert "mobile in 40" in warning


@pytest.mark.parametrize(
    ("columns", "formula", "words"),
    [
        ({}, "mobil", "mobil"),
        ({}, "recent ~ mobile", "the outcome is always incidence"),
        ({}, "mobile + weight", "weight has its own meaning"),
        ({"twin": lambda rows: rows.mobile}, "mobile + twin", "twin[T.yes] is collinear with mobile[T.yes]"),
        ({"same": "a"}, "same", "everyone has the same same"),
        ({"blank": np.nan}, "mobile + blank", "no row has every covariate"),
        ({"rare": lambda rows: np.where(np.arange(len(rows)) < 2, "a", "b")}, "rare", "'a' of rare has fewer than 5"),
        ({"job": lambda rows: rows.alcohol.where(rows.mobile == "no", "no")}, "mobile * job", "has nobody in it"),
        ({"pay": lambda rows: [*range(len(rows) - 1), "refused?"]}, "pay", "is not a number"),
    ],
)
def test_terms_that_cannot_be_fitted_are_explained(people, columns, formula, words):
    assert words in refusal(model, people.assign(**columns), formula)


def test_a_covariate_of_sites_needs_them_pooled(people):
    survey = people.assign(coast=people.site == "Site 1")
    assert "collinear with the sites" in refusal(model, survey, "coast", pooling="none")
    assert model(survey, "coast").layout.regression.terms.names == ["coast[T.True]"]


@pytest.mark.recovery
def test_a_survey_and_a_cohort_recover_the_ratios():
    rng = np.random.default_rng(2)
    fit = model(
        WORLD.survey(rng, 8000, 160), cohort=WORLD.cohort(rng, 6000), formula="alcohol + mobile + town + sex"
    ).fit(seed=1, progress=False)
    assert fit.diagnostics.passed
    assert_recovers(fit.estimates, hm.RiskFactors.example().truth)
    table = fit.table().set_index("Characteristic")
    assert table.loc["mobile"].iloc[-1] == "1 (reference)"
    assert {"Tested", "Recent", "Seroconversions"} <= set(table)
