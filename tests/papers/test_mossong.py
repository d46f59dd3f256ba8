"""Table 2 of Mossong et al. (2013), whose counts are not public."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import xlogy

from hivmodels.models.catalytic.birth_cohort import AgeGrid, BirthCohort, LogNormalIncidence
from hivmodels.simulate.life_histories import MOSSONG_TABLE_1

AGES, GRID = np.arange(15.0, 50), AgeGrid(12, 50, 0.5)
NAMES = ("median_survival", "years_to_peak", "peak_incidence", "incidence_spread")
# At a shape of 2: median survival and peak incidence, for women and then men in each period.
TABLE_2 = [(6.7, 0.098), (8.9, 0.079), (9.7, 0.087), (6.8, 0.073), (6.9, 0.072), (9.6, 0.055)]


@pytest.mark.parametrize(("group", "published"), list(zip(MOSSONG_TABLE_1, TABLE_2, strict=True)))
def test_table_2_follows_roughly_from_table_1(group, published):
    """Table 1's prevalence stands in for the counts. At its shape of 5, survival is 40% or more above Table 2's."""
    prevalence = np.array([MOSSONG_TABLE_1[group][0].prevalence(age) for age in AGES])
    people, to_ages = np.exp(-0.05 * (AGES - 15)), GRID.interpolation(AGES).T

    def loss(logs):
        values = dict(zip(NAMES, np.exp(logs)[:, None, None], strict=True)) | {"survival_shape": 2}
        fitted = (BirthCohort(LogNormalIncidence(), GRID, values).prevalence @ to_ages)[0]
        return -people @ (xlogy(prevalence, fitted) + xlogy(1 - prevalence, 1 - fitted))

    median, _, peak, _ = np.exp(minimize(loss, np.log([12, 12, 0.06, 0.6]), tol=1e-7).x)
    assert (median, peak) == pytest.approx(published, rel=0.1)
