import numpy as np
import pandas as pd
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.population.schedules import population_schedule, rate_schedule
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from tests.helpers import refusal


def mortality(**columns):
    return read_table(pd.DataFrame(columns), schemas.EXCESS_MORTALITY, DataLog())


def test_rates_are_interpolated_in_age_and_year():
    table = mortality(year=[2010, 2010, 2012, 2012], age=[20, 21] * 2, excess_mortality=[0.1, 0.2, 0.3, 0.4])
    schedule = rate_schedule(table, "excess_mortality", "north", "male", 2011.5)
    np.testing.assert_allclose(schedule.rate_at(np.array([20.5, 21])), [0.2, 0.25])
    assert "several years" in refusal(rate_schedule, table, "excess_mortality", "all", "male", np.nan)
    assert "too far from 1990" in refusal(rate_schedule, table, "excess_mortality", "all", "male", 1990)


def test_a_gap_in_ages_or_a_missing_site_is_named():
    table = mortality(site="North", age_group=["15-19", "25-29"], excess_mortality=0.1)
    assert "does not cover age 20" in refusal(
        rate_schedule(table, "excess_mortality", "North", "male", 2000).require, 15, 30
    )
    assert "Did you mean 'North'" in refusal(rate_schedule, table, "excess_mortality", "north", "male", 2000)


def test_population_is_spread_within_bands_and_summed_over_sexes():
    rows = pd.DataFrame({"sex": ["f", "f", "m", "m"], "age_min": [15, 20] * 2, "population": [50, 150, 100, 300]})
    table = read_table(rows, schemas.POPULATION, DataLog())
    assert population_schedule(table, "all", "both", np.nan).amount_between(18, 21) == pytest.approx(60 + 30)


@pytest.mark.parametrize(
    ("key", "named", "total", "missing"), [("site", "A", "all", "B"), ("sex", "female", "both", "male")]
)
def test_a_total_does_not_stand_in_for_a_missing_group(key, named, total, missing):
    table = read_table(pd.DataFrame({key: [named, total], "population": [1e3, 1e5]}), schemas.POPULATION, DataLog())
    wanted = {"site": "all", "sex": "both", key: missing}
    assert f"unknown {key} {missing!r}" in refusal(population_schedule, table, **wanted, year=np.nan)


def test_mortality_per_100_is_not_read_as_per_person_year():
    assert "percent = true" in refusal(mortality, age=[20, 30], excess_mortality=[2, 4])
    assert len(mortality(age=[20, 85], excess_mortality=[0.02, 1.2])) == 2
    log = DataLog()
    read_table(pd.DataFrame({"age": [20, 30], "excess_mortality": [0.5, 0.8]}), schemas.EXCESS_MORTALITY, log)
    assert "per person-year" in log.warnings[0]


def test_sites_counted_in_different_years_are_added():
    table = pd.DataFrame({"site": ["North", "South"], "year": [2011, 2013], "population": [20, 60]})
    table = read_table(table, schemas.POPULATION, DataLog())
    assert [population_schedule(table, "all", "both", year).value.sum() for year in (2010, 2012, 2015)] == [80] * 3


def test_sites_by_sex_and_sites_for_both_sexes_do_not_mix():
    table = pd.DataFrame({"site": list("ABB"), "sex": ["both", "female", "male"], "population": 10})
    table = read_table(table, schemas.POPULATION, DataLog())
    assert "every site in one form" in refusal(population_schedule, table, "all", "both", np.nan)
