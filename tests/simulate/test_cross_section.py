import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hivmodels.simulate.cross_section import SteadyEpidemic, draw_people


def test_prevalence_solves_the_cohort_equation():
    epidemic, ages = SteadyEpidemic(), [15, 25, 40, 60]

    def slope(age, prevalence):
        excess_mortality = 0.01 + 0.001 * max(age - 15, 0)
        return (1 - prevalence) * (epidemic.incidence("female", age) - excess_mortality * prevalence)

    solved = solve_ivp(slope, (10, 60), [0.0], t_eval=ages, rtol=1e-9, atol=1e-12, max_step=0.5).y[0]
    np.testing.assert_allclose(epidemic.prevalence("female", ages), solved, rtol=1e-4)


def test_recent_people_number_incidence_times_mdri_where_incidence_is_level():
    epidemic = SteadyEpidemic(multiplier=0.01, frr=0)
    age = 24.3
    recent = epidemic.prevalence("female", age) * epidemic.recent_share("female", age)
    assert recent == pytest.approx(epidemic.incidence("female", age) * 200 / 365.25, rel=0.015)


def test_clusters_keep_the_population_prevalence():
    epidemic = SteadyEpidemic()
    people = draw_people(epidemic, np.random.default_rng(0), 200_000, clusters=20_000, cluster_sd=0.4)
    truth = epidemic.truth([(15, 50)]).query("indicator == 'prevalence' and sex == 'both'").truth.item()
    assert people.hiv.mean() == pytest.approx(truth, abs=0.003)
