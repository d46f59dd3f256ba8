import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.models.catalytic import observed_incidence
from hivmodels.simulate.life_histories import LogNormalEpidemic
from tests.helpers import refusal

TESTS = pd.DataFrame(
    [
        ("stays negative", 2003.5, 18.5, 0),
        ("stays negative", 2007.5, 22.5, 0),
        ("converts", 2003.25, 30.25, 0),
        ("converts", 2004.25, 31.25, 0),
        ("converts", 2005.25, 32.25, 1),
        ("converts", 2009.25, 36.25, 1),
        ("always positive", 2003.5, 30.5, 1),
        ("always positive", 2004.5, 31.5, 1),
        ("seen once", 2003.5, 40.5, 0),
    ],
    columns=["subject", "year", "age", "hiv"],
)


def test_time_is_split_by_age_and_period():
    table = observed_incidence(TESTS, periods=[(2003, 2005), (2006, 2008)]).set_index(["year_start", "age_start"])
    assert table.seroconversions.to_dict() == {(2003, 15): 0, (2003, 20): 0, (2003, 30): 1, (2006, 20): 0}
    assert table.person_years.drop((2003, 30)).tolist() == [1.5, 1.0, 1.5]
    # The exact Poisson limits for no event and for one.
    limits = table[["lower", "upper"]].mul(table.person_years, axis=0)
    np.testing.assert_allclose(limits.loc[[(2003, 15), (2003, 30)]], [[0, 3.6889], [0.0253, 5.5716]], atol=1e-4)


def test_the_date_is_uniform_between_the_tests():
    one = TESTS[TESTS.subject == "converts"]
    many = pd.concat(one.assign(subject=number) for number in range(1000))
    table = observed_incidence(many, periods=[(2003, 2004), (2005, 2006)])
    np.testing.assert_allclose(table.seroconversions, [750, 250], atol=45)
    assert table.person_years.sum() == pytest.approx(1500, abs=30)
    pd.testing.assert_frame_equal(observed_incidence(many.iloc[::-1]), observed_incidence(many))


def test_a_simulated_cohort_gives_the_true_incidence_and_can_be_fitted():
    epidemic, rng = LogNormalEpidemic(2.77, 0.69, 1.63, 10.8), np.random.default_rng(0)
    bands = [(20, 25), (25, 30), (30, 35), (35, 40)]
    table = observed_incidence(
        epidemic.draw_tests(rng, 30_000, [2003.5, 2004.5, 2005.5]), periods=[(2003, 2005)], bands=bands
    )
    rows = table.merge(epidemic.truth(bands).query("indicator == 'incidence'"))
    assert len(rows) == 4
    assert ((rows.incidence - rows.truth).abs() < 3 * rows.incidence / np.sqrt(rows.seroconversions)).all()
    model = hm.Catalytic(epidemic.draw_survey(rng, 1000).assign(year=2003), cohort=table, periods=[(2003, 2005)])
    columns = ["age_start", "age_end", "seroconversions", "person_years"]
    np.testing.assert_allclose(model.layout.rows.rates["cohort"][columns], table[columns])


def test_bad_tests():
    assert "test negative after testing positive: 'converts'" in refusal(
        observed_incidence, TESTS.assign(hiv=1 - TESTS.hiv)
    )
    assert "no column 'year'" in refusal(observed_incidence, TESTS.drop(columns="year"))
    assert "nobody was followed" in refusal(observed_incidence, TESTS, periods=[(1990, 1991)])
    with pytest.warns(hm.FitWarning, match="1 row left out: no hiv"):
        observed_incidence(TESTS.assign(hiv=TESTS.hiv.where(TESTS.subject != "seen once")))
