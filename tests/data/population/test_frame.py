import numpy as np
import pandas as pd
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.population import Frame
from hivmodels.data.survey import read_survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from tests.helpers import refusal


def test_a_site_surveyed_more_often_is_no_larger():
    survey = pd.DataFrame({"site": list("AAAB"), "year": [2001, 2003, 2005, 2003], "tested": 700, "positive": 70})
    cells = read_survey(survey.assign(age_group="15-49", weight=100), DataLog()).cells()
    weighting = Frame(cells, None, (15, 50), ["both"], DataLog())
    sizes = [weighting.people(site, "both", (2000, 2006)).amount_between(15, 50) for site in "AB"]
    assert sizes[0] == pytest.approx(sizes[1])


def counts(year=2010, site="A", sex="female", oldest=50, tested=100):
    ages = {"age_min": range(15, oldest, 5), "age_max": range(19, oldest, 5)}
    return pd.DataFrame(ages).assign(year=year, site=site, sex=sex, tested=tested, positive=10)


def weighting(*surveys, population=None, log=None):
    cells = read_survey(pd.concat(surveys, ignore_index=True), DataLog()).cells()
    table = None if population is None else read_table(pd.DataFrame(population), schemas.POPULATION, DataLog())
    return Frame(cells, table, (15, cells.age_end.max()), ["female", "male"], log or DataLog())


def size(weights, site="A", sex="female", ages=(15, 50)):
    return weights.people(site, sex, (2000, 2020)).amount_between(*ages)


def test_a_sex_or_an_age_surveyed_less_often_is_no_smaller():
    weights = weighting(counts(2006), counts(2009), counts(2012, oldest=60), counts(2012, sex="male", oldest=60))
    sizes = np.array([size(weights), size(weights, sex="male"), size(weights, ages=(50, 60))])
    assert 700 * sizes / sizes[0] == pytest.approx([700, 700, 200])


def test_ages_that_a_group_lacks_take_the_shape_of_the_others_with_a_warning():
    log = DataLog()
    weights = weighting(counts(tested=300), counts(sex="male", oldest=60), log=log)
    assert size(weights, ages=(50, 60)) == pytest.approx(600)
    weighting(counts(), counts(sex="male"), log=log).warn()
    assert not log.warnings
    weights.warn()
    assert "no female rows at some ages from 50 to 60" in log.warnings[0]


def test_a_national_population_does_not_shrink_a_site_with_one_sex():
    population = {"sex": ["female", "male"], "age_group": "15-49", "population": 1e6}
    weights = weighting(counts(), counts(site="B"), counts(site="B", sex="male"), population=population)
    assert size(weights) == pytest.approx(size(weights, site="B"))


def test_a_population_with_no_ages_keeps_the_samples_age_structure():
    weights = weighting(counts(tested=[400, *[100] * 6]), population={"site": ["A"], "population": 1e6})
    assert size(weights, ages=(15, 20)) / size(weights) == pytest.approx(0.4)


def test_a_national_population_gives_the_sex_ratio_whatever_the_dates():
    surveys = [counts(2010.1, site, tested=900) for site in "AB"] + [counts(2010.4, site, "male") for site in "AB"]
    weights = weighting(*surveys, population={"sex": ["female", "male"], "age_group": "15-49", "population": 1e6})
    women, men = (
        weights.people("A", sex, (year, year)).people.sum() for sex, year in (("female", 2010.1), ("male", 2010.4))
    )
    assert women == pytest.approx(men)


def counted(population, site="all", sex="both", year=np.nan, band=(15, 50)):
    return weighting(counts(), counts(sex="male"), population=population).counted(site, sex, year, band)


def test_population_is_spread_within_bands_and_summed_over_sexes():
    rows = {"sex": ["f", "f", "m", "m"], "age_group": ["15-19", "20-49"] * 2, "population": [50, 300, 100, 600]}
    assert counted(rows, band=(18, 21)) == pytest.approx(60 + 30)


def test_a_total_does_not_stand_in_for_a_missing_site():
    assert "unknown site 'B'" in refusal(counted, {"site": ["A", "all"], "population": [1e3, 1e5]}, "B")


def test_a_total_less_one_sex_is_the_other():
    assert counted({"sex": ["female", "both"], "population": [1e3, 1e5]}, sex="male") == pytest.approx(99_000)
    assert "unknown sex 'male'" in refusal(counted, {"sex": ["female"], "population": [1e3]}, sex="male")


def test_sites_counted_in_different_years_are_added():
    table = {"site": ["North", "South"], "year": [2011, 2013], "population": [20, 60]}
    assert [counted(table, year=year) for year in (2010, 2012, 2015)] == pytest.approx([80] * 3)


def test_sites_by_sex_and_sites_for_both_sexes_are_added():
    assert counted(
        {"site": list("ABB"), "sex": ["both", "female", "male"], "population": [10, 20, 40]}
    ) == pytest.approx(70)


def test_a_wide_band_that_nothing_splits_is_told():
    log = DataLog()
    weighting(counts().head(2), counts().head(1).assign(age_min=25, age_max=49), log=log).warn_of_wide_bands()
    assert "within ages 25 to 50" in log.warnings[0]


def test_the_quadrature_averages_over_a_rows_own_people():
    people = np.array([900, 700, 400, 300, 100, 0, 50])
    frame = weighting(counts(tested=people + 10), counts(sex="male"))
    row = pd.DataFrame({"site": ["A"], "sex": "female", "year": 2010.5, "age_start": 15.0, "age_end": 50.0})
    (ages,), (weights,) = frame.quadrature(row)
    edges = np.arange(15.0, 55, 5)
    exact = np.average(np.diff(edges**5) / 25, weights=people + 10)
    assert (len(ages), weights @ ages**4) == (10, pytest.approx(exact))
