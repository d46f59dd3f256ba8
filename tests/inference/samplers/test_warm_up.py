"""The warm-up starts from the curvature at the mode, and mends a poor matrix or a stranded chain."""

import numpy as np
import pymc as pm
import pytest

from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.compiler.whitening import Whitening
from hivmodels.inference.samplers import warm_up
from hivmodels.inference.samplers.chains import Start
from hivmodels.inference.samplers.mode import near_modes
from hivmodels.inference.samplers.progress import Progress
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
