import numpy as np
import pandas as pd
import pymc as pm
import pytest

import hivmodels as hm
from hivmodels.inference.estimates import Draws
from hivmodels.inference.stacks import group, python_mode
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


@pytest.mark.long
def test_partial_pooling_beats_none(simulated, pooled):
    apart = pooled.model.with_changes(pooling="none").fit(seed=1)
    (pooled_error, covered), (apart_error, _) = (errors(fit, simulated[1]) for fit in (pooled, apart))
    assert pooled.diagnostics.passed
    assert pooled_error < apart_error
    assert covered >= 17


@pytest.mark.long
def test_the_total_follows_the_population(pooled):
    for method in ("recency", "conventional"):
        total, largest = (
            estimate(pooled.estimates, "prevalence", (15, 35), method=method, sex="both", site=site)
            for site in ("all", "site 01")
        )
        assert total["mean"] == pytest.approx(largest["mean"], rel=0.02)


@pytest.mark.long
def test_an_unseen_site_is_less_certain_than_a_seen_one(pooled, tmp_path):
    keys = {"indicator": "prevalence", "ages": (15, 35), "method": "recency", "sex": "both"}
    unseen = estimate(hm.load(pooled.save(tmp_path)).predict_site("new"), site="new", **keys)
    seen = [estimate(pooled.estimates, site=site, **keys) for site in pooled.model.hierarchy.sites]
    assert unseen.sd > max(row.sd for row in seen)
    assert unseen.sd == pytest.approx(np.std([row["mean"] for row in seen]), rel=0.35)


def surveyed(**years):
    rows = [(site, year, age, age + 4) for site in years for year in years[site] for age in range(15, 35, 5)]
    survey = pd.DataFrame(rows, columns=["site", "year", "age_min", "age_max"])
    return survey.assign(tested=500, positive=4 * survey.age_min, recent=3)


@pytest.mark.parametrize(
    ("years", "totals"),
    [
        ({"A": [2010.2, 2015.3], "B": [2010.6, 2015.9]}, {(2010.2, 2010.6), (2015.3, 2015.9)}),
        ({"A": [2005.5, 2010.2], "B": [2010.6, 2015.9]}, {(2010.2, 2010.6)}),
        ({"A": [2005.5], "B": [2010.6]}, {(2005.5, 2010.6)}),
    ],
)
def test_sites_surveyed_at_about_one_time_are_totalled(years, totals):
    model = hm.Recency(surveyed(**years), assay=ASSAY)
    trace = pm.sample_prior_predictive(5, model.build(), random_seed=1, compile_kwargs={"mode": python_mode()})
    keys = pd.concat(quantity.keys for quantity in model.derive(Draws.from_chains(group(trace, "prior"), 1)))
    for method in ("biomarker", "conventional"):
        rows = keys[(keys.site == "all") & (keys.method == method)]
        assert set(zip(rows.year_start, rows.year_end, strict=True)) == totals


def test_one_site_alone_has_no_total_of_the_others():
    together = hm.Recency(surveyed(A=[2010], B=[2010]), assay=ASSAY)
    assert set(together.inputs["conventional"].site) == {"A", "B", "all"}
    assert set(together.for_site("A").inputs["conventional"].site) == {"A"}
