import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats.mstats import mquantiles

from hivmodels.inference.checks.mixing import mixing

TAILS = (0.05, 0.95)


def awkward_draws(chains, length):
    """Antithetic to nearly stuck; then with ties, heavy tails, shifted chains and chains of unequal spread."""
    rng = np.random.default_rng(0)
    smooth = [lfilter([1], [1, -memory], rng.normal(size=(chains, length))) for memory in np.linspace(-0.9, 1, 20)]
    chain = np.arange(chains)[:, None]
    forms = [
        lambda x: x,
        lambda x: np.repeat(x, 3, axis=1)[:, :length],
        lambda x: x**5,
        lambda x: x + chain,
        lambda x: x * (1 + chain),
    ]
    return np.stack([form(x) for form in forms for x in smooth], axis=-1)


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (2, 501), (3, 50), (4, 10), (1, 200)])
def test_the_numbers_are_arviz_s(chains, length):
    draws = awkward_draws(chains, length)
    dataset, found = xr.Dataset({"x": (("chain", "draw", "scalar"), draws)}), mixing(draws)
    np.testing.assert_allclose(found.rhat, az.rhat(dataset).x, rtol=1e-9)
    np.testing.assert_allclose(found.ess_bulk, az.ess(dataset, method="bulk").x, rtol=1e-9)
    # Between two equal draws, the quantile that ArviZ 0.23 takes can round to just below both.
    flat = draws.reshape(-1, draws.shape[-1])
    counts = [
        (flat[:, None] <= edges).sum(axis=0)
        for edges in (np.quantile(flat, TAILS, 0), mquantiles(flat, TAILS, 1, 1, 0))
    ]
    exact = np.equal(*counts).all(axis=0)
    assert exact.mean() > 0.95
    np.testing.assert_allclose(found.ess_tail[exact], az.ess(dataset, method="tail", prob=TAILS).x[exact], rtol=1e-9)


def test_a_missing_draw_spoils_its_own_parameter_only():
    draws = awkward_draws(4, 100)[..., :3]
    whole = np.array(mixing(draws))
    draws[2, 7, 1] = np.nan
    whole[:, 1] = np.nan
    np.testing.assert_array_equal(mixing(draws), whole)
