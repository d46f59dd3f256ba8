"""The conventional estimate's totals, against the estimator worked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.inference.estimates import Draws, point_estimates
from hivmodels.models.recency.conventional import conventional_estimates
from tests.helpers import estimate

HALF_A_YEAR = hm.Assay(mdri_days=365.25 / 2, mdri_rse=0, frr=0)


def conventional(survey):
    model = hm.Recency(pd.DataFrame(survey), assay=HALF_A_YEAR)
    point = Draws(xr.Dataset({"mdri": ("sample", [HALF_A_YEAR.mdri_days]), "frr": ("sample", [0.0])}), 0)
    return point_estimates(conventional_estimates(model.inputs["conventional"], model.layout.assay, point))


@pytest.mark.parametrize("groups", [{"site": ["A", "B"]}, {"sex": ["female", "male"]}])
def test_a_total_weights_recency_by_all_positives_not_by_those_tested(groups):
    counts = {"tested": 10_000, "positive": [1000, 3000], "recency_tested": [1000, 500], "recent": [90, 9]}
    total = estimate(conventional(groups | counts), site="all", sex="both")
    assert total.estimate == pytest.approx((90 + 9 * 3000 / 500) / (9000 + 7000) / 0.5)


@pytest.mark.parametrize(("untested", "has_total"), [(3000, False), (5, True)])
def test_a_site_with_no_recency_results_may_only_be_a_small_part_of_a_total(untested, has_total):
    counts = {"tested": 10_000, "positive": [1000, untested], "recency_tested": [1000, 0], "recent": [90, 0]}
    found = conventional({"site": ["A", "B"]} | counts).query("site == 'all'")
    assert "prevalence" in set(found.indicator)
    assert ("incidence" in set(found.indicator)) == has_total


def by_age(**ages):
    rows = [(site, age, age + 4) for site, (first, last) in ages.items() for age in range(first, last, 5)]
    return pd.DataFrame(rows, columns=["site", "age_min", "age_max"]).assign(tested=500, positive=50, recent=3)


def bands(found, site):
    rows = found[found.site == site]
    return set(zip(rows.age_start, rows.age_end, strict=True))


def test_a_site_surveyed_at_some_ages_has_only_those_bands():
    found = conventional(by_age(A=(15, 50), B=(15, 50), C=(15, 25)))
    assert bands(found, "C") == bands(found, "all") == {(15, 25)}
    assert bands(found, "A") == {(15, 25), (15, 30), (15, 50), (30, 50)}


def test_a_small_site_may_miss_some_ages_by_chance():
    survey = by_age(A=(15, 50), B=(15, 45))
    survey.loc[survey.site == "B", ["tested", "positive", "recent"]] = 3, 1, 0
    found = conventional(survey)
    assert bands(found, "B") == bands(found, "all") == bands(found, "A")


@pytest.mark.long
def test_sites_that_share_no_band_still_fit_and_reopen(tmp_path):
    model = hm.Recency(by_age(A=(16, 26), B=(36, 46)), assay=HALF_A_YEAR, conventional_bands=[(16, 46)])
    with pytest.warns(hm.FitWarning):
        fit = model.fit(seed=1, draws=20, tune=20, chains=2)
    reopened = hm.load(fit.save(tmp_path, report=False))
    assert "conventional" not in set(reopened.estimates.method)
    assert np.isfinite(reopened.draws("incidence", method="biomarker").draws).all()
