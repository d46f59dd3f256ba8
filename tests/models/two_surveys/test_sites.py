import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.survey.rounds import rounds_in_order
from hivmodels.models.two_surveys import incidence_by_survival
from hivmodels.models.two_surveys.text import about_staggered_sites
from hivmodels.simulate.study import Study
from tests.helpers import estimate

KEYS = {"ages": (15, 45), "method": "survival", "sex": "both"}


@pytest.fixture(scope="module")
def study():
    return Study(sites=12, people=1000, counts=5).run(seed=0)


@pytest.fixture(scope="module")
def pooled(study):
    return hm.TwoSurveys(**study.tables).fit(seed=1)


@pytest.mark.long
def test_pooling_beats_each_site_alone(study, pooled):
    rows = pooled.estimates.query("indicator == 'incidence' and method == 'survival' and sex != 'both'")
    rows = rows.merge(study.truth).query("age_end - age_start == 5")
    alone = [
        incidence_by_survival(*(own.positive / own.tested).to_numpy().reshape(2, 7), range(15, 55, 5), 4).incidence
        for _, own in study.tables["survey"].groupby(["site", "sex"])
    ]
    assert pooled.diagnostics.passed, pooled.diagnostics.warnings
    assert (rows["mean"] - rows.truth).pow(2).mean() < 0.5 * (np.concatenate(alone) - rows.truth).pow(2).mean()
    assert rows.truth.between(rows.lower, rows.upper).mean() > 0.9


@pytest.mark.long
def test_the_total_is_among_the_sites_and_an_unseen_site_is_less_certain(pooled, tmp_path):
    seen = pd.DataFrame([estimate(pooled.estimates, site=site, **KEYS) for site in pooled.model.hierarchy.sites])
    assert estimate(pooled.estimates, site="all", **KEYS)["mean"] == pytest.approx(seen["mean"].mean(), rel=0.05)
    unseen = estimate(hm.load(pooled.save(tmp_path, report=False)).predict_site("new"), site="new", **KEYS)
    assert unseen.sd > seen.sd.mean()


@pytest.mark.parametrize(
    ("years", "rounds"),
    [
        ({"A": [2000, 2005], "B": [2003, 2009]}, [0, 1, 0, 1]),
        ({"A": [2000, 2005, 2010], "B": [2005.4, 2010.6]}, [0, 1, 2, 1, 2]),
        ({"A": [2000, 2001, 2002], "B": [2000.2, 2002.1]}, [0, 1, 2, 0, 2]),
        ({"A": [2018.5, 2019.5], "B": [2019.4]}, [0, 1, 1]),
    ],
)
def test_rounds(years, rounds):
    cells = pd.DataFrame(
        [(site, "both", year) for site in years for year in years[site]], columns=["site", "sex", "year"]
    )
    assert rounds_in_order(cells, ["site", "sex"]).tolist() == rounds
    assert bool(about_staggered_sites(cells.assign(round=rounds))) == (years["B"][0] == 2003)
