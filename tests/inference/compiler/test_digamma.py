import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

from hivmodels.inference.compiler import compiled
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.compiler.digamma import digamma


def test_it_equals_scipys():
    points = np.concatenate([np.geomspace(1e-14, 1e12, 300), np.linspace(-5.95, 12.05, 181)])
    np.testing.assert_allclose([digamma(x) for x in points], special.digamma(points), rtol=1e-13, atol=1e-12)


@pytest.mark.long
def test_a_density_that_needs_it_is_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("HIVMODELS_CACHE", str(tmp_path))
    monkeypatch.setattr(compiled, "_in_process", {})
    with pm.Model() as model:
        pm.Potential("curve", pt.gammaln(2 + pm.Flat("x")))
    density = Density(Parameters(model), model.logp())
    compiled.CompiledDensity(density)
    compiled._in_process.clear()
    reused = compiled.CompiledDensity(density)
    assert reused.was_cached
    assert reused(np.array([0.5]))[1] == pytest.approx(special.digamma(2.5))
