import numpy as np
import pytest

from hivmodels.components.curves import AgeCurve
from tests.helpers import refusal


@pytest.mark.parametrize("form", ["cubic", "log_age", "spline", "bs(age, df=5)"])
def test_terms_are_orthonormal_and_slopes_integrate_to_them(form):
    curve, ages = AgeCurve(form, (15, 50)), np.linspace(15, 50, 201)
    basis = curve.basis(ages)
    np.testing.assert_allclose(basis.T @ basis / 201, np.eye(len(curve.terms)), atol=1e-8)
    np.testing.assert_allclose(np.trapezoid(curve.slope(ages), ages, axis=0), basis[-1] - basis[0], atol=0.01)


def test_a_named_curve_shrinks_to_the_ages_there_are_and_a_formula_is_refused():
    assert AgeCurve("cubic", (15, 25), distinct_ages=2).formula == "age"
    assert AgeCurve("spline", (15, 20), distinct_ages=1).terms == []
    assert "simpler curve" in refusal(AgeCurve, "bs(age, df=5)", (15, 25), 3)
