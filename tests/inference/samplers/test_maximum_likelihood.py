import numpy as np
import pymc as pm
import pytest

from hivmodels.components.graph import data
from hivmodels.inference.samplers.maximum_likelihood import maximise
from tests.helpers import estimate


@pytest.mark.long
def test_each_independent_group_reaches_its_higher_peak():
    """Peaks near -1 and 1 in each of 20 groups: one start in a million has every group on its better side."""
    better = np.random.default_rng(1).choice([-1.0, 1.0], 20)
    with pm.Model() as model:
        x = pm.Normal("x", shape=20)
        pm.Normal("square", x**2, 0.1, observed=data(np.ones(20)))
        pm.Normal("side", x, 10, observed=data(better))
    best = maximise(model)
    np.testing.assert_allclose(best.points.x[0, 0], better, atol=1e-4)
    assert (best.n_parameters, best.converged) == (20, True)


def test_standard_errors_are_those_of_the_closed_form():
    with pm.Model() as model:
        chance, unseen = pm.Beta("chance", 1, 1), pm.Normal("unseen", 3, 0.5)
        pm.Binomial("heads", 400, chance, observed=data([100]))
        pair = pm.Normal("pair", shape=2)
        pm.Normal("total", pair.sum(), 0.3, observed=data([1.0]))
        pm.Deterministic("product", chance * unseen)
        pm.Deterministic("sum", pair.sum())
    errors, binomial = maximise(model).parameter_errors(), np.sqrt(0.25 * 0.75 / 400)
    assert float(errors.chance) == pytest.approx(binomial, rel=1e-3)
    assert float(errors["product"]) == pytest.approx(np.hypot(3 * binomial, 0.25 * 0.5), rel=1e-3)
    # The data fix the sum of the pair, and neither of its parts.
    assert float(errors["sum"]) == pytest.approx(0.3, rel=1e-3)
    assert errors.pair.isnull().all()


@pytest.mark.long
def test_a_models_standard_errors_are_near_its_posteriors(recency_fit):
    # The paper's curves have so few terms that their priors do not matter.
    fit = recency_fit.model.with_changes(prevalence_curve="cubic", recency_curve="log_age").fit(seed=1)
    found = fit.model.maximum_likelihood().estimates
    for indicator, method in (("prevalence", "recency"), ("incidence", "biomarker"), ("incidence", "synthetic_cohort")):
        keys = {"indicator": indicator, "method": method, "sex": "both", "ages": (15, 35)}
        assert estimate(found, **keys).std_error == pytest.approx(estimate(fit.estimates, **keys).sd, rel=0.15)
    assert found.std_error[found.method == "conventional"].isna().all()
