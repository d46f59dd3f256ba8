import numpy as np
import pytest
from scipy.integrate import quad

from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence, RecencyTest, WeibullSurvival
from tests.helpers import refusal

AGES = np.array([18.0, 25, 33, 47, 60])


def two_humps(sex, age, year):
    in_time = np.exp(-(((year - 1992) / 4) ** 2)) + 0.7 * np.exp(-(((year - 2008) / 3) ** 2))
    return (0.04 if sex == "female" else 0.03) * in_time * np.exp(-(((age - 27) / 9) ** 2))


def exponential(median):
    return WeibullSurvival(medians=[(0, median)], shape=1)


def test_constant_rates_give_the_closed_form():
    rate, death, years = 0.02, np.log(2) / 10, AGES - 15
    epidemic = Epidemic(Incidence(pattern="constant", start=0), survival=exponential(10))
    uninfected = np.exp(-rate * years)
    infected = rate / (death - rate) * (uninfected - np.exp(-death * years))
    people = 10_000 * np.exp(-0.01 * AGES)
    np.testing.assert_allclose(epidemic.prevalence("male", AGES), infected / (infected + uninfected), rtol=1e-4)
    np.testing.assert_allclose(epidemic.population("male", AGES), people * (infected + uninfected), rtol=1e-4)
    np.testing.assert_allclose(epidemic.excess_mortality("male", AGES), death, rtol=1e-4)
    np.testing.assert_allclose(epidemic.hiv_deaths("male", AGES), people * infected * death, rtol=1e-4)


def test_art_in_a_steady_state_gives_the_closed_form():
    # So few are infected that the inflow is constant: each stage holds the inflow times its mean stay.
    art = Art(start=0, uptake=0.3, years_in_need=2, years_on_art=5)
    epidemic = Epidemic(lambda sex, age, year: 1e-7, survival=exponential(3), art=art, step=0.1, years=(2000, 2000))
    mean = 3 / np.log(2)
    stays = np.array([mean * np.exp(-2 / mean), 0.7 * 2, 0.3 * 5])
    assert epidemic.treated_share("male", 75) == pytest.approx(stays[2] / stays.sum(), rel=1e-3)
    assert epidemic.excess_mortality("male", 75) == pytest.approx(1 / stays.sum(), rel=1e-3)


def by_quadrature(age, year):
    def uninfected(until):
        return np.exp(-quad(lambda a: two_humps("female", a, year - age + a), 0, until)[0])

    def survivors(a):
        median = np.interp(a, [20, 30, 40, 50], [12.8, 10.6, 7.5, 5.6])
        return two_humps("female", a, year - age + a) * uninfected(a) * 0.5 ** (((age - a) / median) ** 2)

    infected = quad(survivors, 0, age, points=[20, 30])[0]
    return infected / (infected + uninfected(age))


def test_converges_at_second_order_to_the_integral():
    exact = by_quadrature(35, 2009)
    found = [Epidemic(two_humps, step=step, years=(2009, 2009)).prevalence("female", 35) for step in (1, 0.5, 0.25)]
    errors = np.abs(np.array(found) / exact - 1)
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)
    assert errors[-1] < 2e-4


@pytest.mark.parametrize("art", [None, Art(start=2002, uptake=0.8)])
def test_satisfies_the_mahiane_identity(art):
    epidemic, ages, year, shift = Epidemic(two_humps, art=art, step=0.1, years=(2005, 2007)), AGES[:-1], 2006, 0.1
    before, now, after = (epidemic.prevalence("male", ages + by, year + by) for by in (-shift, 0, shift))
    found = (after - before) / (2 * shift) / (1 - now) + epidemic.excess_mortality("male", ages, year) * now
    np.testing.assert_allclose(found, two_humps("male", ages, year), rtol=2e-3, atol=2e-6)


@pytest.mark.parametrize("mdri_days", [60, 130, 365])
def test_the_assay_gives_back_incidence(mdri_days):
    assay = RecencyTest(mdri_days=mdri_days, frr=0.01)
    epidemic = Epidemic(Incidence(pattern="constant", peak=0.002), assay=assay)
    prevalence, recent = epidemic.prevalence("male", 22), epidemic.recent_share("male", 22)
    found = prevalence * (recent - 0.01) / (1 - prevalence) / (mdri_days / 365.25 - 0.02)
    assert found == pytest.approx(0.002, rel=5e-3)


def test_the_patterns_peak_where_they_say_and_change_on_time():
    ages = np.arange(15, 60)
    peaks = [ages[Incidence(pattern=pattern)("female", ages, 1990).argmax()] for pattern in ("young", "old")]
    assert peaks == [22, 35]
    epidemic = Epidemic(Incidence(pattern="constant", change=0.5, change_year=2000))
    found = [epidemic.truth([(15, 50)], years, ["incidence"]).truth[0] for years in (1999, (2000, 2005), (1999, 2001))]
    np.testing.assert_allclose(found, [0.02, 0.01, 0.015], rtol=1e-3)


def test_truth_weights_each_indicator_by_those_it_describes():
    names = ["population", "prevalence", "hiv_deaths", "excess_mortality"]
    truth = Epidemic(two_humps).truth([(15, 27.1), (27.1, 50), (15, 50)], (2000.1, 2004), names)
    table = truth.pivot(index=["sex", "age_start", "age_end"], columns="indicator", values="truth")
    np.testing.assert_allclose(table.population * table.prevalence * table.excess_mortality, table.hiv_deaths)
    parts = table.drop("both").drop([("female", 15, 50), ("male", 15, 50)])
    assert parts.hiv_deaths.sum() == pytest.approx(table.hiv_deaths["both", 15, 50])


def test_clear_errors():
    assert "not negative" in refusal(Epidemic(lambda sex, age, year: age - 15).prevalence, "male", 20)
    assert "1975 to 2025" in refusal(Epidemic().prevalence, "male", 20, 2030)
    assert "Did you mean 'female'" in refusal(Epidemic().prevalence, "Female", 20)
    assert "Did you mean 'incidence'" in refusal(Epidemic().truth, [(15, 20)], 2000, ["incidense"])
    assert "youngest first" in refusal(WeibullSurvival, medians=[(30, 10), (20, 12)])
