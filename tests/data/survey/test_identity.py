"""Which rows are one survey."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hivmodels.data.log import DataLog
from hivmodels.data.survey import Dating, read_survey
from hivmodels.data.survey.rounds import rounds_by_date
from hivmodels.inference.checks.cross_validation import folds
from tests.data.population.surveys import survey, told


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


CLUSTER = np.arange(2000) % 100
PEOPLE = pd.DataFrame({"age": 15 + np.arange(2000) % 35, "cluster": CLUSTER, "hiv": 1 * (np.arange(2000) % 7 == 0)})


def dates(rows, **dating):
    log = DataLog()
    return sorted(set(read_survey(rows, log, dating=Dating(by_site=True, **dating)).cells().year)), log


@settings(max_examples=10)
@given(start=st.dates(pd.Timestamp("2015-03-01").date(), pd.Timestamp("2015-12-20").date()), days=st.integers(20, 330))
def test_fieldwork_dated_by_day_month_or_year_is_one_survey_of_the_same_counts(start, days):
    visited = pd.Series(pd.Timestamp(start) + pd.to_timedelta(CLUSTER * days // 99, "D"))
    forms = [visited.dt.strftime("%Y-%m-%d"), visited.dt.strftime("%b %Y"), visited.dt.year]
    by_day, by_month, by_year = (read_survey(PEOPLE.assign(year=form), DataLog()).cells() for form in forms)
    for cells, slack in ((by_month, 1 / 24), (by_year, 0.5)):
        np.testing.assert_allclose(cells[["events", "trials"]], by_day[["events", "trials"]])
        np.testing.assert_allclose(cells.year, by_day.year.iloc[0], atol=slack, rtol=0)


def test_fieldwork_that_paused_is_one_survey():
    found, log = dates(PEOPLE.assign(year=np.where(CLUSTER < 50, 2020.1, 2020.9)))
    assert found == [2020.5]
    assert any("share no cluster" in note for note in log.notes)


def test_the_same_clusters_a_year_later_are_a_second_survey():
    found, log = dates([PEOPLE.assign(year=2015), PEOPLE.assign(year=2016)])
    assert (found, log.warnings) == ([2015.5, 2016.5], [])


@pytest.mark.parametrize("stray", [2016.3, 2051.2, 2005.2])
def test_one_stray_date_is_no_survey(stray):
    found, log = dates(PEOPLE.assign(year=np.where(PEOPLE.index == 0, stray, 2015.2)))
    assert found == [2015.2]
    assert told(log, "1 row(s) are dated far", str(stray))


def test_women_and_men_counted_on_different_dates_are_one_survey():
    rows = survey()
    assert dates(rows.assign(year=np.where(rows.sex == "male", 2015.4, 2015.3)))[0] == [2015.35]


def test_two_years_that_may_be_one_survey_are_questioned_and_survey_id_settles_it():
    rows = pd.concat(survey(year=year) for year in (1999, 2000, 2003, 2004))
    # The very same counts in each year would be questioned as a copy.
    rows = rows.assign(positive=rows.positive + rows.year - 1999)
    found, log = dates(rows, needs_two=True)
    assert len(found) == 4
    assert told(log, "1999.5 and 2000.5", "survey_id")
    for names, right in ((rows.year > 2001, [2000, 2004]), (rows.year, found)):
        named, log = dates(rows.assign(survey_id=names.map("round {}".format)))
        assert (named, log.warnings) == (right, [])


def test_a_yearly_series_is_noted_and_not_joined():
    found, log = dates(pd.concat(survey(year=year) for year in range(2003, 2008)))
    assert (len(found), log.warnings) == (5, [])
    assert any("are read as separate surveys" in note for note in log.notes)


def test_a_model_that_needs_two_surveys_is_asked_before_they_are_joined():
    rows = PEOPLE.assign(year=np.where(CLUSTER < 50, 2015, 2016))
    assert dates(rows)[0] == [2016]
    found, log = dates(rows, needs_two=True)
    assert found == [2015.5, 2016.5]
    assert told(log, "survey_id")


def test_two_named_surveys_may_share_a_date():
    cells = read_survey([survey(survey_id=name) for name in ("DHS", "PHIA")], DataLog()).cells()
    assert cells.query("outcome == 'hiv'").groupby("survey_id").trials.sum().to_dict() == pytest.approx(
        {"DHS": 2e4, "PHIA": 2e4}
    )
