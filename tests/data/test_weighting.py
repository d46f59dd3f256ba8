import numpy as np
import pandas as pd
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.weighting import Weighting
from hivmodels.inference.cross_validation import folds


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
