"""The supplement to Hallett et al. (2008), written out term by term."""

from itertools import pairwise

import numpy as np
import pytest

import hivmodels as hm

EDGES = np.arange(15, 55, 5)
FIRST = np.array([0.03, 0.11, 0.17, 0.19, 0.18, 0.15, 0.12])
MU = 0.01


def survival(infected_at, age):
    return 0.5 ** (((age - infected_at) / np.interp(infected_at, [20, 30, 40, 50], [12.8, 10.6, 7.5, 5.6])) ** 2)


def eq_7(first, second, pi, gap):
    """In people, of a cohort of 1,000 whose later size is that of Eq 9."""
    infected = 1000 * first
    later = 1000 - (1 - pi) * infected - (1 - np.exp(-MU * gap)) * (1000 - infected)
    return 2 * (later * second - pi * infected) / (gap * (1000 - infected + later - later * second))


def single_years(gap):
    """Surveys in single years of age, so that no band needs splitting; and the cohorts, the entering one first."""
    first = np.repeat(FIRST, 5)
    second = np.interp(np.arange(15.5, 50), EDGES[:-1] + 2.5, 1.05 * FIRST)
    later = [second[max(start + gap, 0) : start + gap + 5].sum() / 5 for start in range(-5, 30, 5)]
    return (first, second, range(15, 51), gap), list(zip([0, *FIRST[:-1]], later, strict=True))


def entering_rate(cohorts, gap):
    """Its infections all fall in the share T / 2r of its time that it spends above 15."""
    return eq_7(*cohorts[0], np.exp(-MU * gap), gap) / (gap / 10)


def in_groups(rates, gap):
    return [(1 - gap / 10) * own + gap / 10 * younger for younger, own in pairwise(rates)]


def test_method_1_from_eq_7_and_9():
    surveys, cohorts = single_years(4)
    rates = [entering_rate(cohorts, 4), *(eq_7(*cohort, np.exp(-4 * (MU + 0.07)), 4) for cohort in cohorts[1:])]
    assert list(hm.incidence_by_mortality(*surveys, 0.07).incidence) == pytest.approx(in_groups(rates, 4))


@pytest.mark.parametrize("gap", [3, 4])
def test_the_alternative_formula_for_every_cohort(gap):
    surveys, cohorts = single_years(gap)
    rates, middles = [entering_rate(cohorts, gap)], EDGES + 2.5
    for i, cohort in enumerate(cohorts[1:]):
        age = middles[i]
        pi = survival(age, age + gap)
        if i:
            ages = np.append(middles[:i], age - 5 / 4)
            hazards = np.append(5 * np.array(in_groups(rates, gap)), 2.5 * rates[-1])
            weights = -np.diff(np.exp(-np.cumsum([0, *hazards])))
            pi = weights @ survival(ages, age + gap) / (weights @ survival(ages, age))
        rates.append(eq_7(*cohort, np.exp(-MU * gap) * pi, gap))
    assert min(rates) > 0
    assert list(hm.incidence_by_survival(*surveys).incidence) == pytest.approx(in_groups(rates, gap))
