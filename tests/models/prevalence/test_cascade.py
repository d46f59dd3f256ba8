"""The cascade in `Prevalence`, on people who are sorted into its four groups by multinomial draws."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from tests.helpers import estimate

SHARES = ["diagnosed_share", "treated_share", "suppressed_share"]


@pytest.mark.long
def test_the_cascade_is_recovered_and_nested_in_every_draw(tmp_path):
    rng = np.random.default_rng(0)
    groups = pd.MultiIndex.from_product([list("abcdefgh"), ["female", "male"], ["15-29", "30-49"]])
    groups = groups.to_frame(False, ["site", "sex", "age_group"]).assign(year=2020)
    lags = (
        rng.normal(0, 0.3, (8, 3)).repeat(4, axis=0)
        + np.c_[0.5 * (groups.sex == "male") + 0.6 * (groups.age_group == "15-29")]
    )
    truth = np.cumprod(1 / (1 + np.exp(lags - [1.9, 2.2, 2.4])), axis=1)
    people = rng.multinomial(120, -np.diff(truth, axis=1, prepend=1, append=0))
    reached = 120 - people.cumsum(axis=1)[:, :3]
    coverage = groups.assign(positive=120, **dict(zip(["diagnosed", "on_art", "suppressed"], reached.T, strict=True)))
    model = hm.Prevalence(
        groups.assign(tested=1000, positive=rng.binomial(1000, 0.12, len(groups))),
        coverage=coverage.assign(on_art=coverage.on_art.where(coverage.site != "a")),
        population=groups.assign(population=10_000 + np.arange(len(groups))),
    )
    fit = hm.load(model.fit(seed=1, chains=2).save(tmp_path, report=False))
    assert fit.diagnostics.passed
    own = groups.assign(age_start=groups.age_group.str[:2].astype(float), **dict(zip(SHARES, truth.T, strict=True)))
    own = own.melt(["site", "sex", "age_start"], SHARES, "indicator", "truth")
    rows = fit.estimates[fit.estimates.age_end - fit.estimates.age_start < 25].merge(own)
    assert len(rows) == truth.size
    assert rows.truth.between(rows.lower, rows.upper).mean() > 0.88
    diagnosed, treated, suppressed = (fit.draws(name).draws for name in SHARES)
    assert ((suppressed < treated) & (treated < diagnosed) & (diagnosed < 1)).all()
    np.testing.assert_allclose(fit.draws("treated_among_diagnosed").draws, treated / diagnosed)
    np.testing.assert_allclose(fit.draws("suppressed_among_treated").draws, suppressed / treated)
    np.testing.assert_allclose(
        fit.draws("people_unsuppressed").draws, fit.draws("people_with_hiv").draws * (1 - suppressed)
    )


def test_each_step_is_reported_only_where_it_has_data():
    survey = pd.DataFrame({"year": [2010, 2016], "prevalence": [0.1, 0.09], "n_effective": [900, 800]})
    coverage = survey[["year", "n_effective"]].assign(
        diagnosed_share=[0.4, 0.8], art_coverage=[None, 0.7], suppressed_share=[None, 0.6]
    )
    found = hm.Prevalence(survey, coverage=coverage).maximum_likelihood().estimates
    # Diagnosis in 2010 is below ART coverage in 2016, which must not bound it.
    assert estimate(found, "diagnosed_share", year=2010).estimate == pytest.approx(0.4, rel=0.01)
    expected = {"treated_share": 0.7, "treated_among_diagnosed": 7 / 8, "suppressed_among_treated": 6 / 7}
    for indicator, value in expected.items():
        assert found.estimate[found.indicator == indicator].tolist() == pytest.approx([value], rel=0.01)
