import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.simulate.cross_section import draw_sites
from tests.helpers import estimate

ASSAY = hm.Assay(mdri_days=200, mdri_rse=0.05, frr=0.002, frr_rse=0.25)


@pytest.fixture(scope="module")
def simulated():
    return draw_sites(np.random.default_rng(0), sites=20, people=400, band=(15, 35))


@pytest.fixture(scope="module")
def pooled(simulated):
    population = pd.DataFrame({"site": simulated[1].site.unique(), "population": [1e6] + [1.0] * 19})
    return hm.Recency(simulated[0], assay=ASSAY, population=population).fit(seed=1)


def errors(fit, truth):
    rows = fit.estimates.query("method == 'biomarker' and sex == 'both'").merge(truth)
    assert len(rows) == 20
    return np.sqrt(((rows["mean"] - rows.truth) ** 2).mean()), rows.truth.between(rows.lower, rows.upper).sum()


def test_partial_pooling_beats_none(simulated, pooled):
    apart = pooled.model.with_changes(pooling="none").fit(seed=1)
    (pooled_error, covered), (apart_error, _) = (errors(fit, simulated[1]) for fit in (pooled, apart))
    assert pooled.diagnostics.passed
    assert pooled_error < apart_error
    assert covered >= 17


def test_the_total_follows_the_population(pooled):
    for method in ("recency", "conventional"):
        total, largest = (
            estimate(pooled.estimates, "prevalence", (15, 35), method=method, sex="both", site=site)
            for site in ("all", "site 01")
        )
        assert total["mean"] == pytest.approx(largest["mean"], rel=0.02)


def test_an_unseen_site_is_less_certain_than_a_seen_one(pooled, tmp_path):
    keys = {"indicator": "prevalence", "ages": (15, 35), "method": "recency", "sex": "both"}
    unseen = estimate(hm.load(pooled.save(tmp_path)).predict_site("new"), site="new", **keys)
    seen = [estimate(pooled.estimates, site=site, **keys) for site in pooled.model.hierarchy.sites]
    assert unseen.sd > max(row.sd for row in seen)
    assert unseen.sd == pytest.approx(np.std([row["mean"] for row in seen]), rel=0.35)
