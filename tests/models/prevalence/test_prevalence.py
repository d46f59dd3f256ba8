"""`Prevalence` on simulated districts, whose simulator knows nothing of the model."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PatchCollection
from scipy import stats

import hivmodels as hm
from hivmodels.simulate.districts import draw_districts
from tests.helpers import assert_recovers, estimate, refusal

COUNTRY = draw_districts(np.random.default_rng(0), 20, without_data=0.15)
MISSED = sorted(set(COUNTRY.sites.site) - set(COUNTRY.survey.site))
ADULTS = {"ages": (15, 50), "sex": "both"}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    tables = {name: getattr(COUNTRY, name) for name in ("survey", "coverage", "population", "sites", "boundaries")}
    return hm.load(hm.Prevalence(**tables).fit(seed=1).save(tmp_path_factory.mktemp("fit"), report=False))


@pytest.mark.recovery
def test_every_area_and_level_is_recovered(fit):
    assert fit.diagnostics.passed
    rows = fit.estimates.merge(COUNTRY.truth)
    assert len(rows) == len(COUNTRY.truth)
    assert_recovers(fit.estimates, COUNTRY.truth)
    assert sorted(set(rows.site[~rows.has_data])) == MISSED
    assert rows.groupby("level").site.nunique().to_dict() == {"all": 1, "region": 2, "site": 20}
    spread = rows.query("indicator == 'prevalence' and level == 'site'").groupby("has_data").sd.mean()
    assert spread[False] > 1.5 * spread[True]


def test_people_add_up_draw_by_draw(fit):
    def draws(indicator, site):
        return fit.draws(indicator, site=site, sex="both", age_start=15, age_end=50).draws.sum(axis=1)

    sites = list(COUNTRY.sites.site[COUNTRY.sites.region == "Region 1"])
    people = COUNTRY.population.population[COUNTRY.population.site.isin(sites)].sum()
    np.testing.assert_allclose(draws("people_with_hiv", sites), people * draws("prevalence", "Region 1"))
    np.testing.assert_allclose(
        draws("people_untreated", "all") / draws("people_with_hiv", "all"), 1 - draws("art_coverage", "all")
    )


def test_a_loaded_fit_draws_its_map(fit):
    threshold, site = 0.1, "District 01"
    panels = fit.plot_map(threshold=threshold).axes[:3]
    medians, _, exceeds = (
        next(c for c in panel.collections if c.get_array() is not None).get_array() for panel in panels
    )
    rows = fit.estimates.query(
        "indicator == 'prevalence' and level == 'site' and sex == 'both' and age_end - age_start == 35"
    )
    np.testing.assert_allclose(sorted(medians), sorted(100 * rows["median"]))
    own = np.isclose(medians, 100 * estimate(fit.estimates, "prevalence", site=site, **ADULTS)["median"])
    drawn = fit.draws("prevalence", site=site, sex="both", age_start=15, age_end=50).draws
    assert exceeds[own].item() == pytest.approx((drawn > threshold).mean(), abs=0.03)
    hatched = [c for c in panels[0].collections if isinstance(c, PatchCollection) and c.get_hatch()]
    assert len(hatched[0].get_paths()) == len(MISSED)
    assert "ART coverage by area, women" in fit.plot_map("art_coverage", level="region", sex="female").get_suptitle()
    assert "Write 10 per 100 as 0.1" in refusal(fit.plot_map, threshold=10)


@pytest.mark.long
def test_one_row_has_the_posterior_of_a_proportion():
    survey = pd.DataFrame({"site": ["Only"], "prevalence": 0.12, "n_effective": 250})
    fit = hm.Prevalence(survey, priors={"prevalence_level": hm.Prior("Beta", alpha=1, beta=1)}).fit(seed=1, draws=2000)
    row, exact = estimate(fit.estimates, "prevalence"), stats.beta(31, 221)
    assert (row["mean"], row.lower, row.upper) == pytest.approx((exact.mean(), *exact.interval(0.95)), abs=0.003)
    assert "needs shapes" in refusal(fit.plot_map)


@pytest.mark.long
def test_leaving_areas_out_shows_that_neighbours_help():
    country = draw_districts(np.random.default_rng(0), 60, spatial_share=1)
    counts = country.survey.groupby("site", as_index=False)[["tested", "positive"]].sum()
    survey = pd.DataFrame(
        {"site": counts.site, "prevalence": counts.positive / counts.tested, "n_effective": counts.tested}
    )
    model = hm.Prevalence(survey, boundaries=country.boundaries, sampler={"chains": 2, "draws": 300, "tune": 200})
    fits = {"neighbours": model.fit(seed=1), "none": model.with_changes(pooling={"spatial": False}).fit(seed=1)}
    assert hm.compare(fits, "areas", workers=1).verdict.to_dict() == {"neighbours": "best", "none": "clearly worse"}


def test_a_population_of_all_ages_is_not_multiplied_by_adults_prevalence():
    survey = pd.DataFrame({"site": list("ab"), "prevalence": 0.1, "n_effective": 100})
    population = pd.DataFrame(
        [(s, age, 1000) for s in "ab" for age in ("0-14", "15-49", "50+")], columns=["site", "age_group", "population"]
    )
    model = hm.Prevalence(survey, population=population)
    assert "taken to describe ages 15-49" in " ".join(model.log.warnings)
    assert model.maximum_likelihood().estimates.query(
        "indicator == 'people_with_hiv'"
    ).estimate.tolist() == pytest.approx([100, 100, 200], rel=1e-3)


def test_rows_of_several_surveys_and_grains_give_their_own_shares_back():
    earlier = pd.DataFrame(
        {"site": list("ab"), "year": 2010, "sex": "both", "age_group": "15-49", "prevalence": [0.2, 0.1]}
    )
    later = pd.concat([earlier.assign(year=2016, sex="female"), earlier.assign(year=2016, sex="male", prevalence=0.04)])
    coverage = pd.DataFrame({"site": list("ab"), "year": 2016, "art_coverage": [0.6, 0.8], "n_effective": 100})
    found = (
        hm.Prevalence(pd.concat([earlier, later]).assign(n_effective=500), coverage=coverage)
        .maximum_likelihood()
        .estimates
    )
    assert estimate(found, "prevalence", site="a", sex="both", year=2010).estimate == pytest.approx(0.2, rel=0.01)
    assert estimate(found, "prevalence", site="b", sex="both", year=2016).estimate == pytest.approx(0.07, rel=0.01)
    assert estimate(found, "art_coverage", site="b").estimate == pytest.approx(0.8, rel=0.01)
