import numpy as np
import pymc as pm
import pytest

from hivmodels.components.graph import data
from hivmodels.inference.samplers.maximum_likelihood import maximise


@pytest.mark.long
def test_each_independent_group_reaches_its_higher_peak():
    """Peaks near -1 and 1 in each of 20 groups: one start in a million has every group on its better side."""
    better = np.random.default_rng(1).choice([-1.0, 1.0], 20)
    with pm.Model() as model:
        x = pm.Normal("x", shape=20)
        pm.Normal("square", x**2, 0.1, observed=data(np.ones(20)))
        pm.Normal("side", x, 10, observed=data(better))
    point, _, n_parameters, converged = maximise(model)
    np.testing.assert_allclose(point.x.squeeze(), better, atol=1e-4)
    assert (n_parameters, converged) == (20, True)
