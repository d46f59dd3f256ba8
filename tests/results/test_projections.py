"""Rows of ART coverage that a forecast reaches change neither what is a projection nor what can be compared."""

from dataclasses import replace

import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.results.comparison import _shared_rows
from tests.data.population.surveys import fit_at_a_point
from tests.helpers import refusal

SURVEY = pd.DataFrame(
    {"year": year, "age_min": age, "age_max": age + 9, "tested": 500, "positive": 2 * age}
    for year in (2010, 2015)
    for age in (15, 25, 35)
)
COVERAGE = pd.DataFrame({"year": range(2008, 2020), "positive": 1000, "on_art": range(200, 800, 50)})


def fitted(survey=SURVEY, **options):
    return fit_at_a_point(hm.Joint(survey, coverage=COVERAGE, **options))


@pytest.fixture(scope="module")
def forecast():
    return fitted(forecast={"until": 2020})


def test_a_projection_begins_after_the_last_survey(forecast):
    rows = forecast.estimates
    assert set(rows.year_start[rows.is_projection]) == set(range(2016, 2021))
    earlier_release = replace(forecast, estimates=rows.drop(columns="is_projection"))
    for fit in (forecast, earlier_release):
        assert " in 2015 is estimated at" in fit.finding()
    assert forecast.change(2010, 2020).is_projection.all()


def test_fits_to_the_same_tables_are_compared_on_the_rows_that_both_use(forecast):
    fits = {"forecast": forecast, "plain": fitted()}
    with pytest.warns(hm.FitWarning, match="different rows of the same tables"):
        shared = _shared_rows(fits, {name: fit._built for name, fit in fits.items()})
    assert shared["forecast"].sum() == len(shared["plain"]) < len(shared["forecast"])


def test_a_refusal_to_compare_names_the_row_that_differs(forecast):
    other = fitted(SURVEY.assign(positive=SURVEY.positive + (SURVEY.index == 4)), forecast={"until": 2020})
    message = refusal(hm.compare, {"one": forecast, "other": other})
    assert "aged 25-34 in mid-2015 count as 51 of 500 in 'other', and as 50 of 500 in 'one'" in message
