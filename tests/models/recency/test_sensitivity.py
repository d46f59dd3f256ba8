"""Non-response and the MDRI."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from tests.helpers import estimate, refusal

ASSAY = hm.Assay(mdri_days=180, mdri_rse=0.05, frr=0, frr_rse=0)


def people(positive, negative, missing):
    hiv = np.repeat([1, 0, np.nan], [positive, negative, missing])
    return pd.DataFrame({"hiv": hiv, "recent": np.where(hiv == 1, np.arange(len(hiv)) % 20 == 0, np.nan)})


def test_many_missing_results_are_warned_of():
    # With twice the odds, a third of the 300 have HIV: 240 in all, of whom 140 responded, against 560 of 760.
    (warning,) = hm.Recency(people(140, 560, 300), assay=ASSAY).log.warnings
    assert all(part in warning for part in ("30% of people", "24.0%, and not 20.0%", "response_ratio of 0.79"))
    assert hm.Recency(people(140, 560, 30), assay=ASSAY).log.warnings == []


@pytest.mark.long
def test_the_true_response_ratio_gives_the_incidence_of_everyone():
    # At each site 6,000 of 30,000 have HIV. Of them 60% respond, and 80% of the others.
    site = people(3600, 19_200, 7200)
    fit = hm.Recency(pd.concat([site.assign(site="A"), site[1:].assign(site="B")]), assay=ASSAY).fit(seed=1)
    swept, truth = fit.sensitivity_to_non_response([1, 0.75], workers=1), 0.05 * 0.2 / 0.8 * 365.25 / 180
    for method in ("conventional", "biomarker"):
        plain, mended = (
            estimate(swept[swept.response_ratio == ratio], method=method, site="all")["mean"] for ratio in (1, 0.75)
        )
        assert plain == estimate(fit.estimates, method=method, site="all")["mean"]
        assert (plain, mended) == pytest.approx((0.75 * truth, truth), rel=0.02)
    assert "from 0.1 to 10" in refusal(fit.sensitivity_to_non_response, [75])


def test_incidence_is_inverse_to_the_window(recency_fit):
    assay, keys = recency_fit.spec["assay"], {"method": "conventional", "sex": "both", "ages": (15, 30)}
    days, false = assay["mdri_days"], assay["frr"] * assay["cutoff_days"]
    swept, fitted = recency_fit.sensitivity_to_mdri(workers=1), estimate(recency_fit.estimates, **keys)
    assert list(swept.mdri.unique()) == [round(days * factor) for factor in (0.7, 0.85, 1, 1.15, 1.3)]
    for mdri, rows in swept.groupby("mdri"):
        row, factor = estimate(rows, **keys), (days - false) / (mdri - false)
        assert (row["mean"], row.sd) == pytest.approx((factor * fitted["mean"], factor * fitted.sd), rel=0.03)
    assert "mdri_days" in refusal(recency_fit.sensitivity_to_mdri, [0.5])
