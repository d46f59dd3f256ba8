"""Sweeps give the same numbers in this process and in others."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

import hivmodels as hm
from hivmodels.models.catalytic.sweep import sensitivity_to_shape
from hivmodels.results.fit import fit_all
from tests.helpers import refusal


@pytest.mark.long
def test_a_sweep_of_the_draws(recency_fit):
    here, there = (recency_fit.sensitivity_to_frr([0, 0.01], workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    assert list(here.frr.unique()) == [0, 0.01]
    assert "at least one value" in refusal(recency_fit.sensitivity_to_frr, [])


@pytest.mark.long
def test_refits_come_back_whole_and_their_warnings_are_given_here(recency_fit):
    models = {"same": recency_fit.model, "other": recency_fit.model.with_changes({"frr": 0.01})}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = fit_all(models, 2, None, **recency_fit.spec["sampler"])
    pd.testing.assert_frame_equal(fits["same"].estimates, recency_fit.estimates, check_exact=True)
    own = set(fits["other"].diagnostics.warnings) - set(recency_fit.diagnostics.warnings)
    assert own
    assert {f"other: {text}" for text in own} <= {str(warning.message) for warning in caught}


@pytest.mark.long
def test_a_sweep_by_maximum_likelihood_and_its_aic_of_people():
    tested, positive = 2000, np.array([60, 400, 700, 760, 660, 520, 400])
    model = hm.Catalytic(pd.DataFrame({"age": np.arange(17.5, 50, 5), "positive": positive, "tested": tested}))
    here, there = (sensitivity_to_shape(model, [2, 5], workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    orderings = (gammaln(tested + 1) - gammaln(positive + 1) - gammaln(tested - positive + 1)).sum()
    assert list(here.aic_of_people) == pytest.approx(list(here.aic + 2 * orderings))
