"""The warm-up starts from the curvature at the mode, and mends a poor matrix or a stranded chain."""

import numpy as np
import pymc as pm
import pytest

from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.compiler.tape import CALLBACK
from hivmodels.inference.compiler.whitening import WhitenedCallback, Whitening
from hivmodels.inference.samplers import warm_up
from hivmodels.inference.samplers.chains import Start
from hivmodels.inference.samplers.mode import near_modes
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.ridges import with_ridges
from hivmodels.inference.samplers.settings import Sampler

SHARES_RUNS = False
SIZE = 12
MEAN, COVARIANCE = np.linspace(-3, 3, SIZE), 0.1 * 0.99 ** np.abs(np.arange(SIZE)[:, None] - np.arange(SIZE))


@pytest.fixture(scope="module")
def density():
    with pm.Model() as model:
        x = pm.Flat("x", shape=SIZE)
        pm.Potential("normal", -0.5 * (pm.math.dot(x - MEAN, np.linalg.cholesky(np.linalg.inv(COVARIANCE))) ** 2).sum())
    return CompiledDensity(Density(Parameters(model), model.logp()))


def widths(whitening):
    """In each principal direction, over the posterior's own."""
    root = whitening.scale[:, None] * whitening.roots[0]
    return np.sqrt(np.linalg.eigvals(np.linalg.solve(COVARIANCE, root @ root.T)).real)


def test_the_curvature_at_the_mode_of_a_normal_is_its_covariance(density):
    start = near_modes(density, 4, np.random.default_rng(0))
    np.testing.assert_allclose(start.whitening.centre, MEAN, atol=1e-2)
    np.testing.assert_allclose(widths(start.whitening), 1, atol=1e-3)
    assert len(np.unique(start.points, axis=0)) == 4


def test_a_stranded_chain_goes_on_from_anothers_point(density):
    rng = np.random.default_rng(0)
    points = rng.multivariate_normal(MEAN, COVARIANCE, (4, 100))
    points[2] += 20
    start, _ = warm_up._learned(density, near_modes(density, 4, rng), points, rng)
    assert np.abs(start.points - MEAN).max() < 2
    np.testing.assert_allclose(widths(start.whitening), 1, atol=0.1)


def test_a_first_matrix_that_is_far_too_wide_is_mended(density, monkeypatch):
    good = near_modes(density, 4, np.random.default_rng(0))
    stretched = np.where(np.arange(SIZE) == 0, 300.0, 1.0)
    poor = Whitening(MEAN, stretched, good.whitening.blocks, good.whitening.roots)
    monkeypatch.setattr(warm_up, "near_modes", lambda *_: Start(poor, good.points))
    start, _ = warm_up.warm_up(density, Sampler(mass_matrix="by_site", start="mode", tune=240), 1, Progress(False))
    assert widths(poor).max() > 100
    assert 0.5 < widths(start.whitening).min() < widths(start.whitening).max() < 2


def test_a_ridge_across_blocks_is_found_before_the_chains_have_travelled_it():
    rng, size = np.random.default_rng(0), 450
    across = np.linalg.qr(rng.normal(size=(size, 2)))[0].T
    precision = np.eye(size) + across.T * (np.array([10, 0.2]) ** -2 - 1) @ across
    blocks = Whitening(np.zeros(size), np.ones(size), np.split(np.arange(size), 3), [np.eye(150)] * 3)
    points = rng.normal(size=(2, 50, size))
    found = with_ridges(blocks, lambda point: -point @ precision, points, -points @ precision, rng)
    root = found.points(np.eye(size))
    np.testing.assert_allclose(np.linalg.eigvalsh(root @ precision @ root.T), 1, atol=1e-3)
    assert len(found.widths) == 2


def test_the_sampler_sees_the_density_in_the_coordinates_of_blocks_and_ridges(density):
    rng = np.random.default_rng(0)
    roots = [np.eye(6) + 0.1 * np.ones((6, 6)), 2 * np.eye(6)]
    ridges = np.linalg.qr(rng.normal(size=(SIZE, 2)))[0].T
    blocks = np.split(rng.permutation(SIZE), 2)
    whitening = Whitening(MEAN, rng.uniform(0.1, 0.2, SIZE), blocks, roots, ridges, np.array([3, 0.5]))
    callback, place, gradient, value = WhitenedCallback(density.callback(), whitening), *rng.normal(size=(3, SIZE))
    CALLBACK(callback.address)(SIZE, *(array.ctypes.data for array in (place, gradient, value, callback.header)))
    height, slope = density(whitening.points(place))
    assert value[0] == pytest.approx(height)
    np.testing.assert_allclose(gradient, (whitening.points(np.eye(SIZE)) - MEAN) @ slope)
    np.testing.assert_allclose(whitening.coordinates(whitening.points(place)), place)
