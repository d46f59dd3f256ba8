import numpy as np
import pandas as pd
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.population.rounds import rounds_by_date
from hivmodels.data.population.weighting import Weighting
from hivmodels.data.survey import read_survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from hivmodels.inference.checks.cross_validation import folds


def test_a_site_surveyed_more_often_is_no_larger():
    survey = pd.DataFrame({"site": list("AAAB"), "year": [2001, 2003, 2005, 2003], "tested": 700, "positive": 70})
    cells = read_survey(survey.assign(age_group="15-49", weight=100), DataLog()).cells()
    weighting = Weighting(cells, None, (15, 50))
    sizes = [weighting.people(site, "both", (2000, 2006)).amount_between(15, 50) for site in "AB"]
    assert sizes == pytest.approx([70_000, 70_000])


@pytest.mark.parametrize(("by_site", "gaps"), [(True, [3.5, 2.5]), (False, [3, 3])])
def test_each_site_can_keep_its_own_gap_between_surveys(by_site, gaps):
    people = pd.DataFrame({"site": list("AABB"), "year": [2005.1, 2008.6, 2005.6, 2008.1], "hiv": 1, "recent": 0})
    cells = read_survey(people, DataLog(), dates_by_site=by_site).cells()
    np.testing.assert_allclose(cells.groupby("site").year.agg(np.ptp), gaps)
    ((fitted, scored),) = folds(cells, "future").values()
    assert (scored == (cells.year > 2008)).all()
    assert (fitted != scored).all()


def test_one_survey_over_new_year_has_one_date():
    people = pd.DataFrame({"site": list("AB"), "year": [2005.9, 2006.2], "hiv": 1})
    assert set(read_survey(people, DataLog(), dates_by_site=True).cells().year) == {2006.05}


def counts(year=2010, site="A", sex="female", oldest=50, tested=100):
    ages = {"age_min": range(15, oldest, 5), "age_max": range(19, oldest, 5)}
    return pd.DataFrame(ages).assign(year=year, site=site, sex=sex, tested=tested, positive=10)


def weighting(*surveys, population=None):
    cells = read_survey(pd.concat(surveys, ignore_index=True), DataLog()).cells()
    table = None if population is None else read_table(pd.DataFrame(population), schemas.POPULATION, DataLog())
    return Weighting(cells, table, (15, cells.age_end.max()))


def size(weights, site="A", sex="female", ages=(15, 50)):
    return weights.people(site, sex, (2000, 2020)).amount_between(*ages)


def test_a_sex_or_an_age_surveyed_less_often_is_no_smaller():
    weights = weighting(counts(2006), counts(2009), counts(2012, oldest=60), counts(2012, sex="male", oldest=60))
    assert [size(weights), size(weights, sex="male"), size(weights, ages=(50, 60))] == pytest.approx([700, 700, 200])


def test_ages_that_a_group_lacks_take_the_shape_of_the_others_with_a_warning():
    weights, log = weighting(counts(tested=300), counts(sex="male", oldest=60)), DataLog()
    assert size(weights, ages=(50, 60)) == pytest.approx(600)
    weighting(counts(), counts(sex="male")).warn_of_unsurveyed_ages(log)
    assert not log.warnings
    weights.warn_of_unsurveyed_ages(log)
    assert "cover fewer ages" in log.warnings[0]


def test_a_national_population_does_not_shrink_a_site_with_one_sex():
    population = {"sex": ["female", "male"], "age_group": "15-49", "population": 1e6}
    weights = weighting(counts(), counts(site="B"), counts(site="B", sex="male"), population=population)
    assert size(weights) == pytest.approx(size(weights, site="B"))


def test_a_population_with_no_ages_keeps_the_samples_age_structure():
    weights = weighting(counts(tested=[400, *[100] * 6]), population={"site": ["A"], "population": 1e6})
    assert size(weights, ages=(15, 20)) / size(weights) == pytest.approx(0.4)


def dates_by_site(**fieldwork):
    people = pd.concat(
        pd.DataFrame({"site": site, "year": np.linspace(*spell, 11), "hiv": 0})
        for site, spells in fieldwork.items()
        for spell in spells
    )
    cells = read_survey(people, DataLog(), dates_by_site=True).cells()
    return cells.groupby("site").year.agg(list).to_dict()


def test_fieldwork_elsewhere_neither_splits_nor_joins_a_sites_surveys():
    staggered = dates_by_site(A=[(2005.8, 2006.6)], B=[(2006.7, 2007.3)], C=[(2007.4, 2008.2)])
    assert staggered == {"A": [2006.2], "B": [2007.0], "C": [2007.8]}
    assert dates_by_site(A=[(2018.0, 2018.2), (2019.5, 2019.7)], B=[(2018.6, 2019.1)])["A"] == [2018.1, 2019.6]


def test_a_pause_at_one_site_starts_a_new_survey_there():
    found = dates_by_site(A=[(2018.0, 2018.4), (2019.0, 2019.4)], B=[(2018.5, 2018.9), (2019.5, 2019.9)])
    assert found == {"A": [2018.2, 2019.2], "B": [2018.7, 2019.7]}
    cells = pd.DataFrame([(site, year + 0.2 * (site == "B")) for site in found for year in found[site]])
    assert rounds_by_date(cells.set_axis(["site", "year"], axis=1), ["site"]).tolist() == [0, 1, 0, 1]


def test_a_national_population_gives_the_sex_ratio_whatever_the_dates():
    surveys = [counts(2010.1, site, tested=900) for site in "AB"] + [counts(2010.4, site, "male") for site in "AB"]
    weights = weighting(*surveys, population={"sex": ["female", "male"], "age_group": "15-49", "population": 1e6})
    women, men = (
        weights.people("A", sex, (year, year)).value.sum() for sex, year in (("female", 2010.1), ("male", 2010.4))
    )
    assert women == pytest.approx(men)
