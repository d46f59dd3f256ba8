"""The default curve in age."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.models.recency.curves import SmoothCurve
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence
from hivmodels.simulate.samples import age_bands, exact_table
from hivmodels.simulate.scenarios import two_humps


@pytest.mark.parametrize("distinct_ages", [1, 2, 4, 7])
def test_there_are_no_more_coefficients_than_ages(distinct_ages):
    curve = SmoothCurve((15, 50), distinct_ages)
    assert curve.basis(np.array([[20.0, 30.0]])).shape == (1, 2, distinct_ages - 1)


def test_the_spline_terms_are_those_of_a_random_walk_in_the_slope():
    curve, decades = SmoothCurve((15, 50), 35), np.linspace(1.5, 5, 351)
    steps = np.random.default_rng(0).normal(0, np.sqrt(0.01), (351, 4000))
    basis = curve.basis(10 * decades)
    found = np.linalg.lstsq(np.column_stack([np.ones(351), basis]), 0.01 * steps.cumsum(0).cumsum(0))[0]
    np.testing.assert_allclose(np.cov(found[-curve.spline_terms :]), np.eye(curve.spline_terms), atol=0.15)


@pytest.mark.long
@pytest.mark.parametrize("incidence", [Incidence(pattern="constant", start=1900), two_humps])
def test_it_follows_an_abrupt_start_and_two_humps_where_the_papers_curves_do_not(incidence):
    epidemic = Epidemic(incidence, years=(2010, 2011))
    # The true shares, with the precision of 100,000 people of each sex but no noise.
    survey = exact_table(epidemic, "prevalence", 2010.5).merge(exact_table(epidemic, "recent_share", 2010.5))
    survey = survey.assign(n_effective=3000, recent_n_effective=3000 * survey.prevalence)
    model = hm.Recency(survey, assay={"mdri_days": 200, "mdri_rse": 0.01, "frr": 0.002, "frr_rse": 0.01})
    truth = epidemic.truth(age_bands((15, 50)), 2010.5, ["incidence"]).query("sex != 'both'")

    def share_covered(fit):
        rows = pd.merge(fit.estimates.query("method == 'biomarker'"), truth)
        assert len(rows) == 14
        return rows.truth.between(rows.lower, rows.upper).mean()

    assert share_covered(model.fit(seed=1)) == 1
    with pytest.warns(hm.FitWarning, match="So stiff a prevalence_curve and recency_curve"):
        stiff = model.with_changes(prevalence_curve="cubic", recency_curve="log_age").fit(seed=1)
    assert share_covered(stiff) < 0.6
