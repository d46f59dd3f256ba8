"""Tables of mixed grain on which a model once averaged the wrong people. Each test has the right value."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.models.joint.estimates import Averages
from tests.data.population.surveys import (
    ASSAY,
    EPIDEMIC,
    SEXES,
    conventional,
    estimates_at,
    fit_at_a_point,
    fixed_point,
    merged,
    mortality,
    pyramid,
    survey,
    told,
)
from tests.helpers import estimate, refusal

ADULTS = (15, 50)


def share(*tables):
    return sum(rows.positive.sum() for rows in tables) / sum(rows.tested.sum() for rows in tables)


def bands(found, indicator="incidence", **keys):
    rows = found[(found.indicator == indicator) & (found.age_end > found.age_start)]
    for key, value in keys.items():
        rows = rows[rows[key] == value]
    return set(zip(rows.age_start, rows.age_end, strict=True))


def test_recency_results_stand_for_the_positives_of_their_own_age():
    rows = survey()
    tested = np.where(rows.age_min < 25, 1, 0.25)
    uneven = rows.assign(recency_tested=rows.positive * tested, recent=rows.recent * tested)
    whole, part = (estimate(conventional(table)[0], ages=ADULTS, sex="both").estimate for table in (rows, uneven))
    assert part == pytest.approx(whole)
    assert whole == pytest.approx(0.0131, abs=1e-4)


def test_recency_results_of_the_young_give_no_estimate_for_the_old():
    rows = survey()
    model = hm.Recency(rows.assign(recent=rows.recent.where(rows.age_min < 25)), assay=ASSAY)
    found = estimates_at(model, fixed_point(model))
    assert bands(found, method="conventional") == {(15, 25)}
    assert bands(found, method="biomarker") == {(15, 20), (20, 25), (15, 25)}
    assert ADULTS in bands(found, "prevalence", method="conventional")
    assert told(model.log, "from age 15 to 25 have recency results")


def test_a_sex_with_no_recency_result_gets_no_estimate_from_the_assay():
    rows = survey()
    model = hm.Recency(
        rows.assign(recent=rows.recent.where(rows.sex == "female")), assay=ASSAY, excess_mortality=mortality()
    )
    found = estimates_at(model, fixed_point(model)).query("indicator == 'incidence'").groupby("method").sex.agg(set)
    assert found.to_dict() == {
        "biomarker": {"female"},
        "conventional": {"female"},
        "synthetic_cohort": {*SEXES, "both"},
    }
    assert told(model.log, "no male row has a recency result")


def test_a_broad_band_is_labelled_by_its_own_ages():
    rows = pd.concat(merged(survey(ages=ages, site=site), "age") for site, ages in (("A", (15, 35)), ("B", (15, 65))))
    found = conventional(rows)[0]
    assert [bands(found, site=site) for site in ("A", "B", "all")] == [{(15, 35)}, {(15, 65)}, set()]


@pytest.mark.parametrize("ages", [{}, {"age_group": "15-49"}, {"age_group": "15+"}])
def test_a_population_in_one_band_keeps_the_samples_age_structure(ages):
    low, high = survey(EPIDEMIC.scaled(0.5), site="A"), survey(EPIDEMIC.scaled(2), site="B")
    population = pd.DataFrame({"site": ["A", "B"], "population": [1e5, 2e5], **ages})
    total = estimate(
        conventional([low, high], population=population)[0], "prevalence", (30, 50), site="all", sex="both"
    )
    assert total.estimate == pytest.approx(
        (share(low.query("age_min >= 30")) + 2 * share(high.query("age_min >= 30"))) / 3
    )
    people = hm.Recency([low, high], assay=ASSAY, population=population).layout.frame.people(
        "A", "female", (2015.5,) * 2
    )
    assert people.amount_between(15, 25) / people.amount_between(*ADULTS) == pytest.approx(
        low.query("age_min < 25").tested.sum() / 20_000
    )


def test_a_weight_that_is_constant_in_a_band_does_not_change_its_sample_size():
    rows = survey(sexes=["female"])
    people = np.where(rows.age_min < 45, 1500, 100)
    rows = rows.assign(
        **{column: rows[column] * people / rows.tested for column in ("positive", "recent")}, tested=people
    )
    cells = hm.Recency(rows.assign(weight=np.where(people == 100, 10, 1)), assay=ASSAY).inputs["survey"]
    np.testing.assert_allclose(cells.trials, cells.people)


LOW, HIGH = survey(EPIDEMIC.scaled(0.3), site="A"), survey(EPIDEMIC.scaled(2), site="B")


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ((1e6, 400), "different scales"),
        ((400, None), "different scales"),
        ((1e6, 1e6), "by its sample size"),
        ((1, 1), "by its sample size"),
    ],
)
def test_weights_on_different_scales_do_not_size_the_sites(weights, words):
    files = [
        rows if weight is None else rows.assign(weight=weight)
        for rows, weight in zip((LOW, HIGH), weights, strict=True)
    ]
    found, log = conventional(files)
    assert estimate(found, "prevalence", ADULTS, site="all", sex="both").estimate == pytest.approx(share(LOW, HIGH))
    assert told(log, words)


def test_weights_size_the_sites_of_one_survey_and_separate_files_are_questioned():
    files, right = [LOW.assign(weight=900), HIGH.assign(weight=300)], share(LOW, LOW, LOW, HIGH)
    for given, asks in (
        (pd.concat(files), False),
        ([rows.assign(survey_id="DHS") for rows in files], False),
        (files, True),
    ):
        found, log = conventional(given)
        assert estimate(found, "prevalence", ADULTS, site="all", sex="both").estimate == pytest.approx(right)
        assert told(log, "different files", "survey_id") == asks


def test_files_of_women_and_men_on_different_scales_are_brought_to_one():
    found, log = conventional([HIGH.query("sex == 'female'").assign(weight=1e6), HIGH.query("sex == 'male'")])
    assert estimate(found, "prevalence", ADULTS, sex="both").estimate == pytest.approx(share(HIGH))
    assert told(log, "different scales")


def people_in_joint(model, site, band=ADULTS, sexes=SEXES):
    averages = Averages(model.layout)
    return sum(averages.people(site, sex, 2015)[model.layout.bands.index(band)].sum() for sex in sexes)


@pytest.mark.parametrize(
    "other",
    [
        merged(HIGH, "sex"),
        pd.concat(
            HIGH.assign(year=year, **(HIGH[["tested", "positive", "recent"]] / 2), cluster=year)
            for year in (2015, 2016)
        ),
    ],
    ids=["both sexes together", "over two years"],
)
def test_joint_counts_a_site_once_however_it_is_given(other):
    model = hm.Joint([LOW, other], assay=ASSAY, excess_mortality=mortality())
    assert people_in_joint(model, "B") == pytest.approx(people_in_joint(model, "A"))


def test_joint_says_when_a_site_was_surveyed_at_fewer_ages():
    model = hm.Joint([LOW, survey(site="B", ages=(15, 25))], assay=ASSAY, excess_mortality=mortality())
    assert told(model.log, "cover fewer ages")


FLAT = {"size": 1e4, "decay": 0}
REGIONS = [pyramid(**FLAT, site="North"), pyramid(**FLAT, site="South")]


@pytest.mark.parametrize(
    ("population", "people"),
    [
        (REGIONS, 280_000),
        *(([*REGIONS, pyramid(2e4, decay=0, site=label)], 280_000) for label in ("Total", "National", "Malawi")),
        ([pyramid(**FLAT, year=2010), pyramid(1.4e4, (15, 55), decay=0, year=2020)], 168_000),
        ([pyramid(**FLAT, year=2010), merged(pyramid(1.4e4, decay=0, year=2020), "sex")], 168_000),
        ([REGIONS[0], merged(REGIONS[1], "sex")], 280_000),
    ],
)
def test_a_population_is_counted_once_and_interpolated_whatever_its_grain(population, people):
    model = hm.Joint(survey(), assay=ASSAY, excess_mortality=mortality(), population=population)
    assert people_in_joint(model, "all") == pytest.approx(people)


def test_an_open_last_band_goes_on_from_the_one_before_and_is_questioned():
    population = pyramid().drop(columns="age_max")
    model = hm.Joint(survey(), assay=ASSAY, excess_mortality=mortality(), population=population)
    assert people_in_joint(model, "all", (45, 50)) == pytest.approx(population.query("age_min == 45").population.sum())
    assert told(model.log, "45+", "age_max")


def test_a_population_with_no_sexes_keeps_the_samples_sex_ratio():
    rows = [survey(sexes=["female"], people=1000, site="A"), survey(sexes=["male"], people=9000, site="A")]
    model = hm.Joint(rows, assay=ASSAY, population=pd.DataFrame({"site": ["A"], "population": 1e5}))
    assert people_in_joint(model, "A", sexes=["female"]) / people_in_joint(model, "A") == pytest.approx(0.1)


def true_prevalence(grid):
    return np.array([EPIDEMIC.prevalence(sex, *np.meshgrid(grid.ages, grid.years)) for sex in grid.sexes])


def test_joint_expects_of_a_wide_band_the_prevalence_of_its_people():
    layout = hm.Joint([survey(year=2010), merged(survey(), "age")], assay=ASSAY, excess_mortality=mortality()).layout
    wide = layout.rows["hiv"].query("year > 2015")
    expected = layout.grid.averaging(wide, layout.frame) @ true_prevalence(layout.grid).ravel()
    np.testing.assert_allclose(expected, wide.events / wide.trials, rtol=0.01)


NATIONAL = survey(EPIDEMIC.scaled(2), 2005)


@pytest.mark.parametrize("label", [{}, {"site": "National"}])
def test_a_national_survey_is_never_one_more_site(label):
    files = [NATIONAL.assign(**label), LOW, HIGH]
    found, log = conventional(files)
    assert estimate(found, "prevalence", ADULTS, site="all", sex="both").estimate == pytest.approx(share(LOW, HIGH))
    assert told(log, "(2005) are set aside")
    assert hm.Catalytic(files).hierarchy.sites == ["A", "B"]


def test_in_joint_a_national_survey_is_the_average_of_the_sites():
    population = [pyramid(1e5, site="A"), pyramid(3e5, site="B")]
    model = hm.Joint([NATIONAL, LOW, HIGH], assay=ASSAY, population=population)
    layout, national = model.layout, model.layout.rows["hiv"].query("site == 'all'")
    by_site = layout.grid.averaging(national, layout.frame).toarray().reshape(len(national), 2, -1).sum(axis=-1)
    assert (model.hierarchy.sites, layout.grid.reported[0][0]) == (["A", "B"], 2005)
    np.testing.assert_allclose(by_site, np.tile([0.25, 0.75], (len(national), 1)))
    assert set(model.for_site("A").layout.rows["hiv"].site) == {"A"}


def coverage(years, ages="15-49", on_art=300, **keys):
    return pd.DataFrame({"year": years, "age_group": ages, "on_art": on_art, "positive": 1000, **keys})


def test_joint_reports_no_age_year_or_sex_that_only_coverage_reaches():
    rows = merged(survey(), "sex")
    by_sex = pd.concat(coverage([2015, 2018], "15-64", sex=sex) for sex in SEXES)
    plain, wider = (
        hm.Joint(rows, assay=ASSAY, coverage=table)
        for table in (coverage([2015, 2018], on_art=600).assign(positive=2000), by_sex)
    )
    point = fixed_point(plain)
    pd.testing.assert_frame_equal(estimates_at(wider, point), estimates_at(plain, point))
    assert wider.layout.dynamics.terms.steady_start
    assert wider.layout.rows["coverage"][["on_art", "positive"]].to_numpy().tolist() == [[600, 2000]]
    assert told(wider.log, "15 to 65 reach beyond")


def test_coverage_on_either_side_of_joints_years_is_interpolated_to_their_ends():
    rows = [survey(year=2010), survey(year=2015)]
    placed = hm.Joint(rows, assay=ASSAY, lead_in=0, coverage=coverage([2004.5, 2024.5], on_art=[0, 800])).layout.rows[
        "coverage"
    ]
    assert placed[["year", "on_art"]].to_numpy().ravel() == pytest.approx([2010, 220, 2016, 460])


def test_narrowing_joints_ages_leaves_its_mortality():
    rows = [survey(year=year).drop(columns="recent") for year in (2000, 2004)]
    whole, older = (
        hm.Joint(rows, ages=ages, mortality_model="weibull").layout.dynamics.mortality.rates
        for ages in (ADULTS, (25, 50))
    )
    np.testing.assert_allclose(older, whole[..., 10:])


def test_two_surveys_pools_the_change_per_year():
    """Site A's surveys are a quarter as far apart as the others'."""
    rows = pd.concat(survey(year=year, site=site) for site in "ABC" for year in (1992, 1994 if site == "A" else 2000))
    model = hm.TwoSurveys(rows, pooling="complete")
    point = fixed_point(model)
    found = estimates_at(model, point).query(
        "indicator == 'prevalence' and sex == 'female' and age_start == 25 and age_end == 30"
    )
    change = found.groupby("site").estimate.agg(lambda both: np.diff(np.log(both / (1 - both))).item())
    assert abs(change["B"]) > 0.01
    assert change["A"] / 2 == pytest.approx(change["B"] / 8)


def test_two_surveys_interpolates_coverage_as_a_share_and_names_a_gap():
    rows = [survey(year=year) for year in (2008, 2012)]
    model = hm.TwoSurveys(
        rows,
        coverage=pd.DataFrame({"year": [2006, 2014], "on_art": [10, 60_000], "positive": [200, 1e5]}),
        mortality_model="weibull",
    )
    shares = next(iter(model.layout.estimators._coverage.values()))
    np.testing.assert_allclose(np.transpose(shares), np.tile([0.1875, 0.4625], (len(shares[0]), 1)))
    assert told(hm.TwoSurveys(rows, coverage=coverage([2008, 2012], "15-24")).log, "coverage: does not cover age 25")


ART = pd.concat(
    pd.DataFrame(
        {"site": site, "year": range(2005, 2011), "becoming_eligible": 1000, "starting_art": range(50, 350, 50)}
    )
    for site in "AB"
)
SURVEYED = pd.DataFrame({"site": ["A", "B"], "year": 2009, "on_art": [60, 40], "eligible": 200})


def test_art_access_counts_a_survey_once_across_files():
    total = pd.DataFrame({"year": [2009], "on_art": 100, "eligible": 400})
    assert hm.ArtAccess(ART, coverage=[total, SURVEYED]).inputs["coverage"].trials.sum() == 400
    bands = [SURVEYED.assign(age_group="15-49"), SURVEYED.assign(age_group="15-24", on_art=10, eligible=50)]
    assert "repeats or overlaps" in refusal(hm.ArtAccess, ART, coverage=bands)
    assert "female rows alone" in refusal(hm.ArtAccess, ART, coverage=SURVEYED.assign(sex="female"))


def infections(fit, population, sexes=("both",), **options):
    art = pd.DataFrame({"year": 2015, "sex": sexes, "starting_art": 0})
    model = hm.ArtAccess(art, incidence=fit, population=population, **options)
    return model.inputs["art"].inflow.sum(), model.log


def test_adult_incidence_is_not_applied_to_children():
    fit = fit_at_a_point(
        hm.Recency(merged(merged(survey(), "age"), "sex").drop(columns=["age_min", "age_max"]), assay=ASSAY)
    )
    (everyone, log), (adults, _) = infections(fit, pyramid(ages=(0, 80))), infections(fit, pyramid())
    rate, prevalence = (estimate(fit.estimates, name)["mean"] for name in ("incidence", "prevalence"))
    assert everyone == pytest.approx(adults)
    assert adults == pytest.approx(rate * (1 - prevalence) * pyramid().population.sum(), rel=1e-3)
    assert told(log, "15-49", "incidence_ages")
    assert infections(fit, pyramid(ages=(0, 80)), incidence_ages=(15, 25))[0] < adults / 2


def test_infections_follow_the_populations_sexes_and_ages_not_the_samples():
    rows = [survey(sexes=["female"], people=14_000, decay=0), survey(sexes=["male"], people=6000, decay=0)]
    fit = fit_at_a_point(hm.Recency(rows, assay=ASSAY))
    by_band = fit.estimates.query("method != 'conventional' and sex != 'both' and age_end - age_start == 5")
    by_band = by_band.pivot(index=["sex", "age_start"], columns="indicator", values="mean")
    right = (by_band.incidence * (1 - by_band.prevalence)).to_numpy() @ pyramid().population
    for sexes in (["both"], SEXES):
        assert infections(fit, pyramid(), sexes, incidence_method="biomarker")[0] == pytest.approx(right)


def test_the_frame_is_shown_with_the_model_and_in_the_report():
    files = [LOW.assign(survey_id="<b>DHS</b>"), HIGH.assign(survey_id="<b>DHS</b>")]
    model = hm.Recency(files, assay=ASSAY, population=pd.DataFrame({"site": ["A", "B"], "population": [1, 3]}))
    shown = " ".join(str(model).split())
    assert "Surveys: <b>DHS</b> (mid-2015)." in shown
    assert "B 75.0%, A 25.0%; from the population table." in shown
    assert "Age structure: from the sample. Sex structure: from the sample." in shown
    page = fit_at_a_point(model).report()
    assert "&lt;b&gt;DHS&lt;/b&gt; (mid-2015)" in page
    assert "B 75.0%, A 25.0%" in page
