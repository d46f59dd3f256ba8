"""Tables that are each sound, but do not agree with one another."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hivmodels as hm
from tests.helpers import example_model, refusal

SURVEY = pd.DataFrame({"site": list("ABCD"), "year": 2016, "prevalence": [0.05, 0.08, 0.2, 0.15], "n_effective": 2000})
PEOPLE = pd.DataFrame({"site": list("ABCD"), "population": [1e5, 1e5, 4e5, 2e5]})
BY_SEX = pd.concat([SURVEY.assign(sex="female"), SURVEY.assign(sex="male", prevalence=SURVEY.prevalence / 2)])
BANDS = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
BY_AGE = pd.DataFrame(
    {"year": 2016, "age_group": BANDS, "positive": [21, 58, 97, 131, 140, 118, 83], "tested": range(913, 600, -47)}
)
PYRAMID = pd.DataFrame({"age_min": range(0, 100, 5), "population": (1e6 * 0.85 ** np.arange(20)).round()})


def warned(model, *words):
    return any(all(word in text for word in words) for text in model.log.warnings)


def in_year(year, growth=0.03, people=PEOPLE):
    return people.assign(year=year, population=people.population * (1 + growth) ** (year - 2016))


def people_of(model, site="all", year=2016.5):
    return model.layout.frame.counted(site, "both", year, model.layout.frame.span)


def test_tables_that_agree_bring_no_warning_and_what_was_compared_is_shown():
    model = hm.Prevalence(SURVEY, population=in_year(2016))
    assert not model.log.warnings
    assert "2,000 people tested" in " ".join(model.log.comparisons)
    assert "What was compared between tables" in repr(model)


@pytest.mark.parametrize("people", [PEOPLE.population / 1000, PEOPLE.population / 20], ids=["outnumbered", "nearly"])
def test_a_whole_population_in_thousands(people):
    model = hm.Prevalence(SURVEY, population=PEOPLE.assign(population=people))
    assert warned(model, "population", "survey", "in_thousands = true")


def test_a_census_of_a_community_may_test_most_of_it():
    model = hm.Joint(BY_AGE, population=BY_AGE[["age_group"]].assign(population=1200))
    assert not warned(model, "thousands")


@pytest.mark.parametrize(("key", "small"), [("sex", "male"), ("year", 2020), ("site", "C"), ("age_group", "45-49")])
@pytest.mark.parametrize("model", [hm.Prevalence, hm.Catalytic])
def test_one_part_in_thousands(model, key, small):
    cells = pd.DataFrame({"site": list("ABC")}).merge(pd.DataFrame({"sex": ["female", "male"]}), "cross")
    people = pd.concat(cells.merge(BY_AGE[["age_group"]], "cross").assign(year=year) for year in (2015, 2020))
    people = people.assign(population=np.where(people[key] == small, 1, 1000) * people.site.map(ord) * 20)
    assert warned(model(cells.merge(BY_AGE, "cross"), population=people), "in_thousands = true")


def test_shares_are_enough_where_no_numbers_are_reported():
    model = hm.Catalytic(BY_AGE, population=PYRAMID.assign(year=2001, population=PYRAMID.population / 6.4e6))
    assert not warned(model, "population")
    assert warned(hm.Catalytic(BY_AGE, population=PYRAMID.assign(year=1987)), "29 years")


def test_more_people_on_art_than_there_are():
    coverage = SURVEY[["site", "year"]].assign(on_art=150_000, positive=200_000)
    assert warned(hm.Prevalence(SURVEY, population=PEOPLE, coverage=coverage), "coverage", "150,000 people on ART")


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(-0.02, 0.05), st.sampled_from([(1998, 2008), (2010, 2013), (2019, 2029)]))
def test_steady_growth_is_carried_to_the_survey(growth, years):
    model = hm.Prevalence(SURVEY, population=pd.concat(in_year(year, growth) for year in years))
    assert people_of(model, "C") == pytest.approx(4e5)
    assert any("carried to 2016" in note for note in model.log.notes)
    assert warned(model, "8 years") == (years[1] == 2008)


def test_a_total_under_an_ordinary_name_is_not_added_to_its_parts_once_they_are_carried():
    parts = PEOPLE.merge(pd.DataFrame({"sex": ["female", "male"]}), "cross")
    parts = parts.assign(population=parts.population * np.linspace(1, 1.3, 8))
    growth = np.repeat([0.01, 0.02, 0.04, 0.06], 2)
    rows = pd.concat(in_year(year, growth, parts) for year in (2006, 2011))
    total = rows.groupby(["sex", "year"], as_index=False).population.sum().assign(site="Utopia")
    model = hm.Prevalence(SURVEY[:1].drop(columns="site"), population=pd.concat([rows, total]))
    assert people_of(model) == pytest.approx(parts.population.sum(), rel=0.01)


def test_a_population_of_another_time_is_questioned():
    assert warned(hm.Prevalence(SURVEY, population=in_year(2008)), "8 years", "survey", "used as it is")
    message = refusal(hm.Prevalence, SURVEY, population=in_year(1987))
    assert "29 years from survey" in message
    assert "constants = { year = 2016 }" in message
    assert not hm.Prevalence(SURVEY, population=hm.Table(in_year(1987), constants={"year": 2016})).log.warnings


def test_a_forecast_beyond_the_population():
    assert warned(hm.Joint(BY_AGE, population=PYRAMID.assign(year=2016), forecast={"until": 2025}), "no growth")


def test_a_survey_of_some_districts():
    assert warned(hm.Prevalence(SURVEY[:2], population=PEOPLE), "C, D", "leaves out 75%")
    assert not hm.Prevalence(SURVEY[:2], population=PEOPLE, sites=PEOPLE[["site"]]).log.warnings
    assert not hm.Prevalence(SURVEY[:1], population=PEOPLE).log.warnings
    with_total = pd.concat([PEOPLE, pd.DataFrame({"site": ["Total"], "population": 8e5})])
    assert not hm.Prevalence(SURVEY, population=with_total).log.warnings
    assert warned(hm.Prevalence(SURVEY[:2], population=with_total.iloc[[0, 1, 4]]), "25%", "total row")


def test_one_district_with_a_population_that_has_no_sites():
    people = pd.DataFrame({"population": [8e5]})
    assert warned(hm.Prevalence(SURVEY[2:3], population=people), 'constants = { site = "C" }')
    assert not hm.Prevalence(SURVEY[2:3], population=hm.Table(people, constants={"site": "C"})).log.warnings


def test_coverage_of_one_sex():
    women = SURVEY[["site", "year"]].assign(sex="female", art_coverage=0.8, n_effective=500)
    assert warned(hm.Prevalence(SURVEY, population=PEOPLE, coverage=women), "coverage", "all female", "survey")
    assert warned(hm.Prevalence(SURVEY, coverage=pd.concat([women, women[1:].assign(sex="male")])), "(A, 2016)")
    assert not warned(hm.Prevalence(BY_SEX, coverage=women), "coverage")
    women = women[:1].drop(columns="site")
    assert warned(hm.Joint(BY_AGE, coverage=women), "coverage", "all female")
    by_sex = pd.concat(BY_AGE.assign(sex=sex) for sex in ("female", "male"))
    assert warned(hm.Joint(by_sex, coverage=women), "coverage", "all female")


def test_coverage_of_some_ages():
    def coverage(*bands):
        return pd.DataFrame({"year": 2016, "age_group": bands, "art_coverage": 0.5, "n_effective": 300})

    assert warned(hm.Joint(BY_AGE, coverage=coverage("15-24")), "25 of the 35 years of age", "from age 25")
    assert warned(hm.Prevalence(BY_AGE, coverage=coverage("15-24", "45-49")), "20 of the 35 years of age")
    assert not warned(hm.Joint(BY_AGE, coverage=coverage("15-24", "25-49")), "years of age")
    young = pd.DataFrame({"year": [2008], "age_group": "15-24", "on_art": 30, "eligible": 100})
    art = pd.DataFrame({"year": range(2004, 2010), "becoming_eligible": 1000, "starting_art": 300})
    assert warned(hm.ArtAccess(art, coverage=young), "from age 25")


def test_a_base_population_is_rightly_of_another_date():
    assert not warned(example_model("ccmpp"), "population:")


def test_the_same_counts_as_a_survey_and_as_antenatal_tests():
    assert warned(hm.Joint(BY_AGE.assign(sex="female"), anc=BY_AGE), "survey", "anc", "count twice")
    other = BY_AGE.assign(positive=BY_AGE.positive + 3)
    assert not warned(hm.Joint(BY_AGE.assign(sex="female"), anc=other), "count twice")


def test_a_cohort_beside_its_own_published_rate():
    cohort = pd.DataFrame({"year": 2016, "age_group": ["15-24", "25-49"], "seroconversions": 21, "person_years": 2000})
    rate = pd.DataFrame({"year": [2016], "age_group": "15-49", "incidence": 0.0105, "std_error": 0.0016})
    assert warned(hm.Joint(BY_AGE, cohort=cohort, incidence=rate), "cohort", "count twice")
    assert not warned(hm.Joint(BY_AGE, cohort=cohort, incidence=rate.assign(incidence=0.014)), "count twice")


@pytest.mark.parametrize("model", [hm.Joint, hm.Prevalence])
def test_an_open_band_is_used(model):
    report = pd.DataFrame({"year": 2016, "age_group": ["15-24", "25+"], "positive": [80, 600], "tested": 3000})
    opened = model(report, population=PYRAMID)
    closed = model(report.assign(age_group=["15-24", "25-79"]), population=PYRAMID)
    pd.testing.assert_frame_equal(opened.inputs["survey"], closed.inputs["survey"])
    assert any("25+ is taken to be the people from 25 to under 80" in note for note in opened.log.notes)
    assert warned(model(report), "25+", "under 65", "age_limits")
    assert model(hm.Table(report, age_limits=[15, 60])).inputs["survey"].age_end.max() == 60


def test_an_open_band_above_the_usual_ages_is_used_only_on_request():
    survey = pd.concat([BY_AGE, BY_AGE[:1].assign(age_group="50+")])
    pd.testing.assert_frame_equal(hm.Joint(survey).inputs["survey"], hm.Joint(BY_AGE).inputs["survey"])
    assert hm.Joint(survey, ages=[15, 70]).inputs["survey"].age_end.max() == 70


def test_the_population_that_counts_a_fits_infections_is_compared_with_its_data():
    fit = hm.load(Path(__file__).parents[2] / "pinned" / "release_207c09a" / "joint")
    art = pd.DataFrame({"year": range(2000, 2004), "starting_art": 300, "cd4_threshold": 350})
    old, small = PYRAMID.assign(year=1970), PYRAMID.assign(population=PYRAMID.population / 10_000)
    assert "years from survey" in refusal(hm.ArtAccess, art, incidence=fit, population=old)
    assert "in_thousands = true" in refusal(hm.ArtAccess, art, incidence=fit, population=small)
