import numpy as np
import pytest

from hivmodels.models.two_surveys import incidence_by_mortality, incidence_by_survival
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence
from hivmodels.simulate.samples import age_bands, exact_table
from tests.helpers import refusal

AGES = np.arange(15, 55, 5)


def exact(epidemic, indicator, years, width=5):
    return exact_table(epidemic, indicator, years, width=width).query("sex == 'male'")[indicator].to_numpy()


def test_both_methods_become_exact_as_the_groups_and_gap_shrink():
    # A steady epidemic, since method 2 reads the past from the present.
    epidemic = Epidemic(Incidence(pattern="old", start=0), years=(2000, 2001), step=0.125)
    surveys = exact(epidemic, "prevalence", 2000, 1), exact(epidemic, "prevalence", 2000.25, 1), range(15, 51), 0.25
    truth = exact(epidemic, "incidence", 2000, 1)[3:34]
    by_mortality = incidence_by_mortality(*surveys, exact(epidemic, "excess_mortality", 2000, 1), width=1)
    np.testing.assert_allclose(by_mortality.incidence[3:34], truth, rtol=0.025)
    np.testing.assert_allclose(incidence_by_survival(*surveys, width=1).incidence[3:34], truth, rtol=0.025)


@pytest.mark.parametrize("youngest", [0, 1])
def test_a_halving_of_incidence_is_seen(youngest):
    found = []
    for change in (1, 0.5):
        epidemic = Epidemic(Incidence(pattern="constant", change=change, change_year=2000), years=(2000, 2003))
        first, second = (exact(epidemic, "prevalence", year)[youngest:] for year in (2000, 2003))
        found.append(incidence_by_survival(first, second, AGES[youngest:], 3).incidence.mean())
    np.testing.assert_allclose(found, [0.02, 0.01], rtol=0.1)


def test_the_art_adjustment_removes_most_of_the_effect_of_art():
    def bias(uptake, adjusted):
        epidemic, years = Epidemic(art=Art(start=1998, uptake=uptake), years=(2002, 2006)), (2002, 2006)
        prevalence, coverage = ([exact(epidemic, name, y) for y in years] for name in ("prevalence", "treated_share"))
        found = incidence_by_survival(*prevalence, AGES, 4, treated_share=coverage if adjusted else None)
        truth = epidemic.truth(age_bands((15, 45)), years, ["incidence"]).query("sex == 'male'").truth
        return found.incidence.mean() / truth.mean() - 1

    assert abs(bias(0.6, True) - bias(0, False)) < 0.3 * (bias(0.6, False) - bias(0, False))


def test_clear_errors():
    flat = np.full(7, 0.1)
    assert "each of the 7 bands" in refusal(incidence_by_survival, flat[1:], flat, AGES, 5)
    assert "no percentages" in refusal(incidence_by_survival, flat, 100 * flat, AGES, 5)
    assert "rising edges" in refusal(incidence_by_survival, flat, flat, AGES[::-1], 5)
    assert "too few" in refusal(incidence_by_survival, flat[:2], flat[:2], AGES[:3], 8)
    assert "excess_mortality must lie" in refusal(incidence_by_mortality, flat, flat, AGES, 5, -0.1)
