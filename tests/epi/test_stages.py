"""The stages of infection, against closed forms, Spectrum's output and their own kernel."""

import numpy as np
import pandas as pd
import pytest

from hivmodels.epi import rollout, stages
from hivmodels.epi.childhood import prevalence_before_debut
from hivmodels.epi.survival import TODD_MEDIANS
from hivmodels.latent import stage_kernels


@pytest.mark.parametrize("medians", [stages.SPECTRUM_MEDIANS, TODD_MEDIANS])
def test_median_survival_is_as_stated(medians):
    for age, median in medians:
        people, alive = stages.progressed(np.zeros(stages.STATES), 1.0, stages.progression(medians, age)), [1.0]
        for year in range(1, 40):
            people = stages.progressed(people, 0, stages.progression(medians, age + year))
            alive.append(stages.with_hiv(people))
        assert np.interp(-0.5, -np.array(alive), np.arange(40) + 0.5) == pytest.approx(median, rel=0.06)


@pytest.mark.parametrize("coverage", [0.05, 0.3, 0.6, 0.99])
def test_starts_reach_the_coverage_at_the_stated_odds_ratio(coverage):
    people = np.array([0.3, 0.2, 0.15, 0.1, 0.0, 0.25])
    changes = stages.Changes.to_reach(coverage, people, 20)
    after = changes.applied_to(people)
    assert (stages.with_hiv(after), after[stages.ON_ART]) == pytest.approx((1, coverage))
    assert changes.late / (1 - changes.late) == pytest.approx(20 * changes.early / (1 - changes.early))
    assert (after >= 0).all()


def followed(incidence, coverage, moving, on_art, priority, odds, people):
    """One cohort's odds of HIV and excess mortality, by the NumPy steps and the cohort equation in small steps."""
    found = [(odds, stages.excess_deaths(people, on_art[0]))]
    for year in range(1, len(incidence)):
        rate = incidence[year - 1 : year + 1].mean()
        people = stages.progressed(people * odds, rate, moving[year])
        people = stages.Changes.to_reach(coverage[year], people, priority).applied_to(people)
        people /= stages.with_hiv(people)
        deaths = stages.excess_deaths(people, on_art[year])
        net = rate - (found[-1][1] + deaths) / 2
        odds = odds * np.exp(net) + rate * np.expm1(net) / net
        found.append((odds, deaths))
    return np.transpose(found)


@pytest.fixture(scope="module")
def arguments():
    rng, shape = np.random.default_rng(0), (2, 12, 21)
    coverage = np.linspace(0, 0.8, 12)[:, None] + 0.15 * rng.random(shape)
    entering, starting = (
        np.concatenate([rng.dirichlet(np.ones(4), (2, count)), 0.2 * rng.random((2, count, 1))], axis=-1)
        for count in shape[1:]
    )
    by_age, by_year = (
        np.stack([rng.lognormal(-3, 0.5, (2, count)), np.ones((2, count)), np.full((2, count), rate)], axis=1)
        for count, rate in ((21, 0.0), (12, 0.01))
    )
    progression = stages.progression(stages.SPECTRUM_MEDIANS, 15.0 + np.arange(21))
    priority, first = np.array([[40.0], [3.0]]), np.array([0, 2])
    return [0.03 * rng.random(shape), coverage, by_age, by_year, priority, progression, starting, entering, first]


@pytest.mark.parametrize(("group", "age", "year"), [(0, 3, 0), (1, 5, 2), (1, 0, 4)])
def test_the_kernel_follows_the_same_steps(arguments, group, age, year):
    incidence, coverage, _, _, priority, moving, starting, entering, _ = arguments
    prevalence, mortality = stage_kernels.through_stages.function(*arguments)
    odds, path = prevalence / (1 - prevalence), (group, np.arange(year, 12), age + np.arange(12 - year))
    people = stages.of_case_mix(starting[group, age] if age else entering[group, year], coverage[path][0])
    expected = followed(
        incidence[path], coverage[path], moving[age:], [0.01] * 12, priority[group, 0], odds[path][0], people
    )
    np.testing.assert_allclose([odds[path], mortality[path]], expected, rtol=1e-6)


@pytest.mark.parametrize("position", range(5))
def test_the_kernels_gradient(arguments, position):
    kernel, rng = stage_kernels.through_stages, np.random.default_rng(position)
    # More groups than the kernel keeps the states of, and factors other than 1.
    arguments = [own if own.ndim == 1 and len(own) > 2 else own[[0, 1, 0]] for own in arguments]
    arguments[2:4] = (own * rng.uniform(0.8, 1.2, own.shape) for own in arguments[2:4])
    found = kernel.function(*arguments)
    weights, step = rng.normal(size=found.shape), 1e-6 * rng.normal(size=arguments[position].shape)
    ahead, behind = (
        (
            weights
            * kernel.function(*arguments[:position], arguments[position] + sign * step, *arguments[position + 1 :])
        ).sum()
        for sign in (1, -1)
    )
    gradient = kernel.adjoint_function(weights, *arguments)[position]
    assert (gradient * step).sum() == pytest.approx((ahead - behind) / 2, rel=1e-5)


def test_a_quarter_on_art_halves_mortality():
    """As in EPP-ASM's fit to Malawi: 6.1 per 100 person-years before ART, and 2.6 with a quarter on it in 2010."""
    years = np.arange(1986, 2012)
    odds = 0.7 * rollout.rising_odds(years, 2003)
    coverage = np.array([0 * odds, odds / (1 + odds)])
    mix = stages.typical_case_mix(stages.SPECTRUM_MEDIANS, 40, years - 1985, coverage, stages.USUAL_DECLINE)
    without, with_art = stages.excess_deaths(stages.of_case_mix(mix[:, :, 33, 24], coverage[:, 24]), 0.01)
    assert coverage[1, 24] == pytest.approx(0.25, abs=0.01)
    assert with_art < without / 2
    assert with_art == pytest.approx(0.026, rel=0.25)


@pytest.mark.parametrize(
    ("years", "on_art", "start"),
    [
        ([2016], [70], 2003),
        ([1998, 2016], [0, 70], 2003),
        ([2008, 2012], [0, 20], 2008),
        ([2001], [1], 2000),
        ([1999], [60], 1996),
    ],
)
def test_when_art_began(years, on_art, start):
    rows = pd.DataFrame({"year": years, "on_art": on_art, "positive": 100})
    assert rollout.likely_start(rows) == pytest.approx(start, abs=0.01)


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize(
    ("children", "line", "parabola"), [(0.02, 0.002, 0), (0, 0.01, 0), (0, 0, 0.001), (0, 0.005, 0.0005)]
)
def test_prevalence_before_debut(width, children, line, parabola):
    since = np.arange(0.005, 10, 0.01)
    shares = (children + line * since + parabola * since**2).reshape(10 // width, -1).mean(axis=1)
    start = np.arange(15, 25, width)
    cells = pd.DataFrame(
        {"age_start": start, "age_end": start + width, "trials": 1000 * width, "events": 1000 * width * shares}
    )
    assert prevalence_before_debut(cells) == pytest.approx(children, abs=1e-4)
