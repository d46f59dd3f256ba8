import numpy as np
import pytest

from hivmodels.epi.ages import age_grid, age_span, band_quadrature, default_bands, grid_cells
from hivmodels.epi.estimators import kassanjee, mahiane, minimum_variance_weight
from hivmodels.simulate.cross_section import SteadyEpidemic


def test_kassanjee_by_hand():
    assert kassanjee(0.2, 0.07, 0.5, 0.01, 2) == pytest.approx(0.2 * 0.06 / (0.8 * 0.48))


def test_mahiane_returns_the_incidence_of_a_simulated_cohort():
    epidemic, ages = SteadyEpidemic(), np.arange(16.0, 50)
    slope = (epidemic.prevalence("male", ages + 0.1) - epidemic.prevalence("male", ages - 0.1)) / 0.2
    found = mahiane(epidemic.prevalence("male", ages), slope, epidemic.excess_mortality("male", ages))
    np.testing.assert_allclose(found, epidemic.incidence("male", ages), rtol=1e-3)


def test_no_weight_gives_less_variance():
    covariance = [[1, 0.6], [0.6, 4]]
    first, second = np.random.default_rng(0).multivariate_normal([0, 5], covariance, 2000).T
    grid = np.linspace(0, 1, 1001)
    best = grid[np.argmin([np.var(w * first + (1 - w) * second) for w in grid])]
    assert minimum_variance_weight(first, second) == pytest.approx(best, abs=1e-3)


def test_weight_is_clipped():
    first = np.random.default_rng(0).normal(size=100)
    assert minimum_variance_weight(first, 3 * first) == 1
    assert minimum_variance_weight(3 * first, first) == 0


def test_band_prediction_is_an_average_not_a_midpoint():
    start, end = np.array([15.0, 20.0, 33.0]), np.array([20.0, 50.0, 33.0])
    ages, weights = band_quadrature(start, end)
    expected = [(20**3 - 15**3) / 15, (50**3 - 20**3) / 90, 33**2]
    np.testing.assert_allclose((weights * ages**2).sum(axis=1), expected)


def test_grid_cells_tile_each_band():
    start, end = grid_cells(age_grid((15, 35)), [(15, 20), (17.1, 30)])
    np.testing.assert_allclose((end - start).sum(axis=1), [5, 12.9])


def test_default_bands_are_those_covered():
    assert default_bands((15, 20)) == [(15, 20)]
    assert default_bands((18, 32)) == [(20, 25), (25, 30), (18, 32)]
    assert {(15, 25), (15, 30), (15, 50), (45, 50)} < set(default_bands((15, 50)))
    assert age_span(np.array([14.5]), np.array([49.5])) == (15, 50)
