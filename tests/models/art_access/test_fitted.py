import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.models.art_access.infections import log_loadings
from tests.helpers import assert_recovers, estimate, refusal

EPIDEMIC = pd.DataFrame(
    {"year": range(2000, 2012), "new_infections": np.linspace(50, 1000, 12), "starting_art": [0] * 9 + [40, 60, 80]}
)


@pytest.fixture(scope="module")
def provinces():
    example = hm.ArtAccess.example()
    return hm.ArtAccess(**example.tables).fit(seed=1), example.truth


@pytest.mark.recovery
def test_simulated_provinces_are_recovered(provinces):
    fit, truth = provinces
    assert fit.diagnostics.passed
    assert_recovers(fit.estimates, truth[truth.truth > 0])
    retention = fit.estimates[fit.estimates.indicator == "retention"]
    prior = fit.model.priors["retention"].draw(np.random.default_rng(0), 10_000)
    assert retention.sd.max() < prior.std()
    assert estimate(fit.predict_site(), "retention").sd > retention.sd.max()


def test_coverage_keeps_rising_while_the_enrolment_ratio_falls_below_one(provinces):
    coverage, ratio = (provinces[0].draws(name, site="all") for name in ("art_coverage", "enrolment_ratio"))
    since_2008 = np.median(coverage.draws[:, coverage.keys.year_start >= 2008], axis=0)
    assert (np.diff(since_2008) > 0).all()
    assert np.median(ratio.draws[:, ratio.keys.year_start == 2008]) > 1
    assert np.quantile(ratio.draws[:, ratio.keys.year_start == 2011], 0.975) < 1


@pytest.mark.long
def test_a_fit_through_a_conflict_names_it_and_stays_possible(provinces):
    model = provinces[0].model
    starts = model.inputs["starting_art"].copy()
    starts.loc[(starts.site == "North") & (starts.year == 2010), "events"] *= 2.5
    with pytest.warns(hm.FitWarning) as caught:
        fit = model.with_changes(inputs={"starting_art": starts}).fit(seed=1, chains=2, draws=200, tune=300)
    assert any(str(warning.message).startswith("Conflict in 2010") for warning in caught)
    assert fit.draws("unmet_need").draws.min() >= 0
    assert fit.draws("art_coverage").draws.max() <= 1


@pytest.fixture(scope="module")
def survey_fit():
    example = hm.Recency.example()
    tables = example.tables | {"survey": example.tables["survey"].assign(year=2005)}
    return hm.Recency(**tables, assay=example.spec["assay"], ages=(15, 35)).fit(seed=1)


@pytest.fixture(scope="module")
def chained(survey_fit, tmp_path_factory):
    """Infections in 2005 come from a saved fit, named by a spec; the result is reloaded alone."""
    folder = tmp_path_factory.mktemp("chained")
    survey_fit.save(folder / "survey", report=False)
    EPIDEMIC.to_csv(folder / "art.csv", index=False)
    (folder / "people.csv").write_text("population\n40000\n")
    tables = 'art = "art.csv"\npopulation = "people.csv"\nincidence = { path = "survey" }'
    options = 'eligibility = { 2010 = 350 }\nincidence_method = "biomarker"'
    (folder / "spec.toml").write_text(f'model = "art_access"\n[data]\n{tables}\n[options]\n{options}\n')
    hm.from_spec(folder / "spec.toml").fit(seed=1).save(folder / "out", report=False)
    (folder / "survey" / "posterior.nc").unlink()
    return hm.load(folder / "out")


@pytest.mark.long
def test_another_fits_uncertainty_carries_through(survey_fit, chained):
    band = {"sex": "both", "age_start": 15, "age_end": 35}
    incidence = survey_fit.draws("incidence", method="biomarker", **band).draws
    infections = 40_000 * incidence * (1 - survey_fit.draws("prevalence", method="recency", **band).draws)
    found = chained.draws("new_infections", year_start=2005).draws
    assert found.mean() == pytest.approx(infections.mean(), rel=0.02)
    assert found.std() == pytest.approx(infections.std(), rel=0.08)


@pytest.mark.long
def test_with_only_starts_to_go_on_the_priors_are_propagated(chained):
    assert chained.diagnostics.passed
    for name in ("progression_factor", "mortality_factor", "retention", "early_retention", "inflow_factor"):
        found, prior = chained.draws(name).draws, chained.model.priors[name].quantile([0.1, 0.5, 0.9])
        assert [(found < value).mean() for value in prior] == pytest.approx([0.1, 0.5, 0.9], abs=0.04)
    central = estimate(chained.model.project(), "art_coverage", year_start=2012).estimate
    assert estimate(chained.estimates, "art_coverage", year_start=2012)["median"] == pytest.approx(central, rel=0.04)


@pytest.mark.long
def test_a_fit_that_counts_infections_needs_no_population(survey_fit, chained):
    starts = EPIDEMIC.drop(columns="new_infections")
    assert "needs a population table" in refusal(hm.ArtAccess, starts, incidence=survey_fit)
    inputs = hm.ArtAccess(starts, incidence=chained).inputs
    draws = chained.draws("new_infections").draws
    assert list(inputs["art"].inflow) == pytest.approx(draws.mean(axis=0))
    loadings = inputs["infection_factors"].pivot(index="year", columns="factor", values="loading").to_numpy()
    covariance = np.expm1(loadings @ loadings.T) * np.outer(*[inputs["art"].inflow] * 2)
    assert covariance.sum() == pytest.approx(draws.sum(axis=1).var(), rel=0.01)


def test_loadings_allow_negative_and_constant_draws():
    draws = np.column_stack([np.random.default_rng(0).normal(10, 8, 1000), np.zeros(1000), np.full(1000, 3)])
    assert np.expm1((log_loadings(draws) ** 2).sum(axis=1)) * draws.mean(axis=0) ** 2 == pytest.approx(
        draws.var(axis=0)
    )


@pytest.mark.long
def test_sensitivity_to_rates(chained):
    table = chained.sensitivity_to_rates(["ecdc"])
    central = hm.ArtAccess(
        chained.inputs["art"].assign(starting_art=EPIDEMIC.starting_art).rename(columns={"inflow": "new_infections"}),
        rate_set="ecdc",
        eligibility={2010: 350},
    ).project()
    found, expected = (estimate(rows, "unmet_need", year_start=2012) for rows in (table, central))
    assert (found.rates, found.passed) == ("ecdc", True)
    assert found["median"] == pytest.approx(expected.estimate, rel=0.03)
    assert found["median"] != pytest.approx(
        estimate(chained.estimates, "unmet_need", year_start=2012)["median"], rel=0.1
    )
    assert "Did you mean 'ecdc'" in refusal(chained.sensitivity_to_rates, ["edcd"])


@pytest.mark.long
def test_botswana(root, shared):
    model = hm.from_spec(root / "specs" / "botswana_art.toml", shared / "data" / "botswana")
    with pytest.warns(hm.FitWarning) as caught:
        fit = model.fit(seed=1)
    assert fit.diagnostics.passed
    assert any(str(warning.message).startswith("Conflict in") for warning in caught)
    spectrum = pd.read_csv(shared / "data" / "botswana" / "adults_by_year.csv").groupby("year").plhiv.sum()
    found = estimate(fit.estimates, "people_with_hiv", sex="both", year_start=1996)
    assert found["mean"] == pytest.approx(spectrum[1995], rel=0.05)
