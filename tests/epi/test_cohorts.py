import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hivmodels.epi.cohorts import Cohorts, Treatment, cohort_incidence, cohort_size_ratio, cohort_weights
from tests.helpers import refusal

FIVES, SINGLES = np.arange(15.0, 55, 5), np.arange(15.0, 51)


def test_eq_10_by_hand():
    # 1 - 0.3 x 0.1 - (1 - exp(-0.05)) x 0.9 = 1 - 0.03 - 0.0438935
    assert cohort_size_ratio(0.1, 0.7, 5) == pytest.approx(0.9261065)


def test_eq_8_by_hand():
    # 2 (0.9261065 x 0.15 - 0.07) / (5 (0.9 + 0.9261065 x 0.85)) = 0.137832 / 8.435953
    assert cohort_incidence(0.1, 0.15, 0.7, 5) == pytest.approx(0.01633864)


def test_eq_8_counts_people():
    # Of 1,000 people 200 are infected, and 50 of those die. Of the other 800, 80 are infected in four years.
    assert cohort_incidence(0.2, 230 / 950, 0.75, 4, 0) == pytest.approx(80 / (4 * 760))


@pytest.mark.parametrize(
    ("gap", "expected"),
    [(3, [0.7, 0.3, 0]), (5, [0.5, 0.5, 0]), (7, [25 / 70, 41 / 70, 4 / 70]), (10, [0.25, 0.5, 0.25])],
)
def test_eq_11_by_hand(gap, expected):
    np.testing.assert_allclose(cohort_weights(gap, 5), expected)


@given(st.floats(0.01, 2), st.floats(1, 15))
def test_weights_sum_to_one_and_are_areas_of_the_lexis_diagram(ratio, width):
    weights, even = cohort_weights(ratio * width, width), (np.arange(400) + 0.5) / 400
    cohorts_back = -np.floor(even[:, None] - ratio * even).astype(int)
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weights, np.bincount(cohorts_back.ravel(), minlength=3) / 400**2, atol=3e-3)


def test_a_long_gap_is_refused_with_the_reason():
    assert "more than twice the width" in refusal(cohort_weights, 10.1, 5)


def test_single_years_are_regrouped_exactly():
    prevalence = np.random.default_rng(0).uniform(0, 0.3, 35)
    found = Cohorts(SINGLES, SINGLES, 3, 5, 15).prevalence(1, prevalence)
    np.testing.assert_allclose(found, [prevalence[:3].sum() / 5, *prevalence[3:33].reshape(6, 5).mean(axis=1)])


def test_wide_bands_are_split_exactly_where_prevalence_is_quadratic():
    def total(age):
        return 0.01 * (age - 15) + 0.01 * (age - 15) ** 2 / 2 - 0.0002 * (age - 15) ** 3 / 3

    found = Cohorts(FIVES, FIVES, 2.3, 5, 15).prevalence(1, np.diff(total(FIVES)) / 5, at_entry=0.01)
    np.testing.assert_allclose(found[1:], np.diff(total(FIVES[:-1] + 2.3)) / 5)


@pytest.mark.parametrize(
    ("youngest", "gap", "span"),
    [(15, 1.5, (15, 45)), (15, 5.3, (15, 45)), (15, 7, (15, 40)), (20, 4, (25, 45)), (20, 7, (30, 40))],
)
def test_only_groups_whose_cohorts_are_seen_are_reported(youngest, gap, span):
    edges = FIVES[youngest <= FIVES]
    groups = Cohorts(edges, edges, gap, 5, 15).groups
    assert (groups[0, 0], groups[-1, 1]) == span


def exponential(age_at_infection, duration):
    return np.exp(-0.1 * duration)


@pytest.mark.parametrize("gap", [1, 3, 5, 5.01, 8, 10])
def test_without_deaths_constant_incidence_is_found_in_every_group_the_youngest_too(gap):
    cohorts = Cohorts(SINGLES, SINGLES, gap, 5, 15)
    prevalence = -np.expm1(-0.001 * (SINGLES[:-1] + 0.5 - 15))
    first, second = (cohorts.prevalence(survey, prevalence) for survey in (0, 1))
    np.testing.assert_allclose(cohorts.by_mortality(first, second, 0, 0).incidence, 0.001, rtol=5e-3)


@pytest.mark.parametrize("gap", [1, 3, 5, 8])
@pytest.mark.parametrize("youngest", [15, 20])
def test_the_methods_agree_when_survival_has_no_memory(gap, youngest):
    edges = FIVES[youngest <= FIVES]
    cohorts = Cohorts(edges, edges, gap, 5, 15)
    first, second = np.random.default_rng(0).uniform(0, 0.3, (2, 4, len(cohorts.start)))
    by_survival = cohorts.by_survival(first, second, exponential, 0.01).incidence
    np.testing.assert_allclose(by_survival, cohorts.by_mortality(first, second, 0.11, 0.01).incidence)


def weibull(age_at_infection, duration):
    return 0.5 ** ((duration / (20 - age_at_infection / 3)) ** 2)


def mixture(ages, chances, age, gap):
    ages = np.array(ages)
    return (chances @ weibull(ages, age + gap - ages)) / (chances @ weibull(ages, age - ages))


@pytest.mark.parametrize("gap", [3, 5])
def test_method_2_for_the_second_cohort_by_hand(gap):
    cohorts = Cohorts(FIVES[:4], FIVES[:4], gap, 5, 15)
    found = cohorts.by_survival(np.array([0, 0.03, 0.1]), np.array([0.015, 0.08, 0.13]), weibull, 0)
    if gap == 3:
        # The alternative formula: the first group at its own rate, then half a group at the first cohort's.
        assert found.survival[0] == pytest.approx(weibull(17.5, 3))
        ages, hazards = [17.5, 21.25], (5 * found.incidence[0], 2.5 * found.cohort_incidence[0])
    else:
        entering = 2 * cohort_incidence(0, 0.015, 1, 5, 0)
        ages, hazards = [16.25, 20], (2.5 * entering, 5 * found.cohort_incidence[0])
    chances = np.array([1 - np.exp(-hazards[0]), np.exp(-hazards[0]) * (1 - np.exp(-hazards[1]))])
    assert found.survival[1] == pytest.approx(mixture(ages, chances, 22.5, gap))


def test_art_adjustment_at_its_limits():
    cohorts = Cohorts(FIVES, FIVES, 4, 5, 15)
    prevalence, everyone = np.linspace(0.01, 0.2, 7), np.ones(7)

    def survival(first, second, years_in_need=2):
        art = Treatment(first * everyone, second * everyone, 0.02, years_in_need)
        return cohorts.by_survival(prevalence, prevalence, exponential, 0.01, art).survival

    np.testing.assert_allclose(survival(0, 0), np.exp(-0.44))
    np.testing.assert_allclose(survival(1, 1), np.exp(-0.12))
    # Treating those who would have lived anyway saves nobody; nobody is saved twice.
    np.testing.assert_allclose(survival(0, 0.5, 1e7), np.exp(-0.44), rtol=1e-6)
    np.testing.assert_allclose(survival(0, 0.9), np.exp(-0.04))
