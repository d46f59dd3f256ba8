"""Infections counted from another model's fit, and what the first year takes from before it."""

import pandas as pd
import pytest

import hivmodels as hm
from tests.helpers import estimate, refusal

AGES = {"age_min": range(15, 50, 5), "age_max": range(19, 50, 5)}
STARTS = pd.DataFrame({"year": range(2000, 2013), "starting_art": [0] * 12 + [10]})
POPULATION = pd.concat(pd.DataFrame(AGES).assign(site=site, population=n) for site, n in (("A", 1e4), ("B", 9e4)))
INITIAL = pd.DataFrame({"state": ["500+", "350-499", "200-349", "<200"], "people": [200, 150, 200, 150]})


@pytest.fixture(scope="module")
def uneven_gaps():
    survey = pd.concat(
        pd.DataFrame(AGES).assign(site=site, year=year, tested=2000, positive=positive)
        for site, positive in (("A", 600), ("B", 60))
        for year in (2000, 2003, 2010, 2013)
    )
    with pytest.warns(hm.FitWarning):
        return hm.TwoSurveys(survey).fit(seed=1, chains=2, draws=100, tune=200)


def inflow(art, fit, **arguments):
    model = hm.ArtAccess(art, incidence=fit, population=POPULATION, **arguments)
    return model.inputs["art"].groupby("year").inflow.sum()


@pytest.mark.long
def test_the_band_is_one_that_the_longest_gap_has_too(uneven_gaps):
    assert inflow(STARTS, uneven_gaps).equals(inflow(STARTS, uneven_gaps, incidence_ages=(15, 40)))
    assert "in every period" in refusal(inflow, STARTS, uneven_gaps, incidence_ages=(15, 45))


@pytest.mark.long
def test_a_nations_infections_are_the_sum_of_its_sites(uneven_gaps):
    by_site = inflow(pd.concat(STARTS.assign(site=site) for site in "AB"), uneven_gaps)
    assert list(inflow(STARTS, uneven_gaps)) == pytest.approx(list(by_site))


@pytest.mark.long
def test_opening_stocks_stay_in_their_year(uneven_gaps):
    late, initial = STARTS[STARTS.year >= 2010], INITIAL.assign(year=2010)
    assert inflow(late, uneven_gaps, initial=initial).index.min() == 2010
    assert "opens in 2000" in refusal(inflow, STARTS.assign(new_infections=5), uneven_gaps, initial=initial)


def test_a_threshold_from_before_the_first_year_holds_in_it():
    art, threshold = STARTS.assign(new_infections=100), pd.DataFrame({"year": [1998], "cd4_threshold": 350})
    found = hm.ArtAccess([art, threshold], initial=INITIAL).project()
    assert estimate(found, "unmet_need", year_start=2000).estimate == pytest.approx(200 + 150)
