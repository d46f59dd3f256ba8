import numpy as np
import pandas as pd
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import Rates, rows_of_sex
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from tests.helpers import refusal


def mortality(**columns):
    return read_table(pd.DataFrame(columns), schemas.EXCESS_MORTALITY, DataLog())


def test_mortality_per_100_is_not_read_as_per_person_year():
    assert "percent = true" in refusal(mortality, age=[20, 30], excess_mortality=[2, 4])
    assert len(mortality(age=[20, 85], excess_mortality=[0.02, 1.2])) == 2
    log = DataLog()
    read_table(pd.DataFrame({"age": [20, 30], "excess_mortality": [0.5, 0.8]}), schemas.EXCESS_MORTALITY, log)
    assert "per = 100 " in log.warnings[0]


def rates(*parts, log=None):
    table = read_table([pd.DataFrame(part) for part in parts], schemas.EXCESS_MORTALITY, DataLog())
    return Rates(table, "excess_mortality", table.excess_mortality, log or DataLog())


def level(year, rate, oldest=50, youngest=15, **keys):
    ages = {"age_min": range(youngest, oldest, 5), "age_max": range(youngest + 4, oldest, 5)}
    return {**ages, "year": year, "excess_mortality": rate, **keys}


def test_rates_are_interpolated_in_age_and_year():
    table = rates({"year": [2010, 2010, 2012, 2012], "age": [20, 21] * 2, "excess_mortality": [0.1, 0.2, 0.3, 0.4]})
    np.testing.assert_allclose(table.at("north", "male", np.array([20.5, 21]), 2011.5), [0.2, 0.25])
    assert "several years" in refusal(table.require, "all", "male", np.nan, None)
    assert "too far from 1990" in refusal(table.require, "all", "male", 1990, None)


def test_a_gap_in_ages_or_a_missing_site_is_named():
    table = rates({"site": "North", "age_group": ["15-19", "25-29"], "excess_mortality": 0.1})
    assert "does not cover age 20" in refusal(table.require, "North", "male", 2000, (15, 30))
    assert "Did you mean 'North'" in refusal(table.require, "north", "male", 2000, (15, 30))


def test_ages_given_only_at_a_far_date_are_named():
    table = rates(level(1995, 0.1), level(2015, 0.02, oldest=25))
    assert "1995.5 to 1995.5 at age 26" in refusal(table.require, "all", "male", 2015.5, (15, 50))


@pytest.mark.parametrize(
    ("parts", "right"),
    [
        ([level(2005, 0.1, sex="female"), level(2005, 0.1, sex="male"), level(2010, 0.03, sex="both")], 0.03),
        ([level(2005, 0.1, site="A"), level(2010, 0.03, site="all")], 0.03),
        ([level(2010, 0.1, site="B"), level(2010, 0.03, site="National")], 0.03),
        ([level(2010, 0.03, site="A"), level(2010, 0.1, site="all", sex="female")], 0.03),
        ([level(2005, 0.1), level(2015, 0.02, oldest=55)], 0.06),
    ],
)
def test_rows_of_mixed_grain_all_count(parts, right):
    np.testing.assert_allclose(rates(*parts).at("A", "female", np.arange(15.0, 51), 2010.5), right)


def test_a_wider_row_serves_the_ages_that_closer_rows_leave():
    table = rates(
        level(2010, 0.1, oldest=25, site="A"), {"age_group": ["15-49"], "year": 2010, "excess_mortality": 0.04}
    )
    table.require("A", "male", 2010.5, (15, 50))
    np.testing.assert_allclose(table.at("A", "male", np.array([20, 30, 45]), 2010.5), [0.1, 0.07, 0.04])


def test_rows_by_sex_that_a_survey_of_both_sexes_cannot_use_are_named():
    log = DataLog()
    rates(level(2005, 0.1, sex="male"), level(2010, 0.03), log=log).at("all", "both", np.array([20]), 2007)
    assert "rows for 2005.5 are by sex" in log.warnings[0]


def test_the_weights_of_rows_give_their_mean():
    values = np.random.default_rng(0).uniform(0, 0.1, 14)
    table = rates(level(2005, values[:7]), level(2010, values[7:]))
    ages, years = np.array([[16, 24, 49], [30, 31, 33]]), np.array([2004, 2007, 2009])
    np.testing.assert_allclose(
        table.row_weights("all", "male", ages, years) @ values, table.mean("all", "male", ages, years)
    )


def test_a_date_with_no_rows_by_sex_takes_those_for_both():
    rows = pd.DataFrame({"year": [2000, 2000, 2000, 2005], "sex": ["female", "male", "both", "both"]})
    assert list(rows_of_sex(rows, "female").index) == [0, 3]
