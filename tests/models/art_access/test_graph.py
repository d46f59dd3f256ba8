"""The PyMC model against the NumPy projection and finite differences, uncompiled."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hivmodels as hm
from hivmodels.inference.checks.predictive import log_likelihood, replicate
from hivmodels.inference.compiler.density import Density, Parameters, evaluator
from hivmodels.inference.estimates import Draws, select

REPORTS = {
    "year": range(2000, 2006),
    "starting_art": [np.nan, 50, 0, 400, np.nan, 300],
    "on_art": [40, np.nan, 150, 140, 500, 800],
}
GROUPS = [{"site": site, "sex": sex} for site in "AB" for sex in ("female", "male")]
SURVEYS = {"year": 2004.25, "on_art": [40], "site": "all"}


def simple():
    art = pd.DataFrame(REPORTS | {"becoming_eligible": 300, "unmet_need": [200] + [np.nan] * 5})
    coverage = pd.DataFrame(SURVEYS | {"eligible": 100})
    return hm.ArtAccess(pd.concat(art.assign(**g) for g in GROUPS), coverage=coverage, recursion="exact")


def cd4():
    art = pd.DataFrame(REPORTS | {"new_infections": 900, "cd4_threshold": [200, 200, 200, 250, 350, 999]})
    moves = [("350+", "200-349", 0.5), ("200-349", "350+", 0.2), ("200-349", "<200", 0.6), ("<200", "200-349", 0.1)]
    rates = pd.concat(
        pd.DataFrame(
            [("infection", "350+", 1), *moves, ("<200", "aids", 0.5), ("aids", "death", mortality)],
            columns=["from_state", "to_state", "rate"],
        ).assign(sex=sex)
        for sex, mortality in (("female", 0.8), ("male", 4))
    )
    return hm.ArtAccess(
        pd.concat(art.assign(**g) for g in GROUPS),
        coverage=pd.DataFrame(SURVEYS | {"positive": 100}),
        rates=rates,
        initial=pd.DataFrame(g | {"state": "200-349", "people": 500} for g in GROUPS),
        pooling="none",
    )


@pytest.fixture(scope="module", params=[simple, cd4])
def case(request):
    model = request.param()
    parameters = Parameters(model.build())
    return model, parameters, parameters.centre + np.random.default_rng(0).uniform(-0.5, 0.5, len(parameters.centre))


def test_the_likelihood_is_that_of_the_reported_estimates(case):
    model, parameters, point = case
    posterior = parameters.constrain(point[None, None])
    found = log_likelihood(parameters.model, posterior).isel(chain=0, draw=0)
    quantities = list(model.derive(Draws.from_chains(posterior, 0)))

    def value(indicator, year, site="all", sex="both"):
        return select(quantities, indicator=indicator, year_start=year, site=site, sex=sex).draws.item()

    for name in ("starting_art", "on_art"):
        rows = model.inputs[name]
        truth = [value(name, row.year, row.site, row.sex) for row in rows.itertuples()]
        assert found[name].to_numpy() == pytest.approx(stats.lognorm.logpdf(rows.events, 0.05, scale=truth), rel=1e-7)

    def surveyed(indicator):
        return 0.75 * value(indicator, 2004) + 0.25 * value(indicator, 2005)

    everyone = surveyed("people_with_hiv") if "rates" in model.inputs else surveyed("on_art") + surveyed("unmet_need")
    assert found["coverage"].item() == pytest.approx(stats.binom.logpmf(40, 100, surveyed("on_art") / everyone))


def test_the_gradient_is_that_of_the_density(case):
    _, parameters, point = case
    density = Density(parameters, parameters.model.logp())
    evaluate = evaluator(density.parameters.variables, density.with_gradient())

    def at(where):
        return evaluate(*parameters.split(where))

    for part, gradient in enumerate(at(point)[1:]):
        step = np.zeros_like(point)
        own = slice(*parameters.edges[part : part + 2])
        step[own] = 1e-6 * np.random.default_rng(part).standard_normal(gradient.size)
        change = (at(point + step)[0] - at(point - step)[0]) / 2
        assert gradient.ravel() @ step[own] == pytest.approx(change, rel=1e-5, abs=1e-10)


def two_years():
    """With everything else fixed, 1,000 could start in the first year."""
    art = pd.DataFrame({"year": [2000, 2001], "becoming_eligible": [1000, 100], "starting_art": [500, 300]})
    return hm.ArtAccess(art, priors={"inflow_factor": 1, "inflow_rse": 0, "untreated_mortality": 0.2})


def steps_of_the_walk(starts):
    """Each year's step in log starts as a t variate, and the step that would reach all who could start."""
    could_start = np.column_stack([np.full(len(starts), 1000), 100 + (1000 - starts[:, 0]) * np.exp(-0.2)])
    centre = np.column_stack([could_start[:, 0] + 1, starts[:, 0]])
    return (np.log(numbers / centre) / [3, 0.4] for numbers in (starts, could_start))


@pytest.mark.parametrize("inflow_factor", [0.8, 1, 1.3])
def test_the_prior_on_starts_is_a_walk_that_says_nothing_of_the_inflow(inflow_factor):
    model = two_years().with_changes({"inflow_factor": inflow_factor})
    parameters = Parameters(built := model.build())
    prior = Density(parameters, built.logp([built["log_places"]]))
    first = parameters.edges[[variable.name for variable in parameters.variables].index("log_places")]
    for places in ([100, 50], [900, 400], [1300, 120]):
        points = np.tile(parameters.centre, (3, 1))
        points[:, first : first + 2] = np.log(places) + 1e-6 * np.eye(3, 2, -1)
        draws = Draws.from_chains(parameters.constrain(points[None]), 0)
        starts = select(model.derive(draws), indicator="starting_art").draws
        step = next(steps_of_the_walk(starts))[0]
        jacobian = np.diag(np.log(starts[1:] / starts[0])) / 1e-6
        density = stats.t(4).pdf(step) / [3, 0.4] * jacobian
        assert prior.value(points[0]) == pytest.approx(np.log(density).sum(), abs=1e-4)


def test_prior_predictive_starts_follow_that_walk_up_to_the_number_eligible():
    model = two_years().with_changes({"starting_art_rse": 1e-9})
    step, longest = steps_of_the_walk(replicate(model.build(), None)["starting_art"])
    for shares in (stats.t(4).cdf(step) / stats.t(4).cdf(longest)).T:
        assert stats.kstest(shares, "uniform").pvalue > 0.001


def test_a_survey_of_all_sites_is_not_fitted_to_one_alone():
    together = simple()
    alone = together.for_site("A")
    assert "coverage" in together.build().named_vars
    assert "coverage" not in alone.build().named_vars
    assert any("rows for all the sites together are left out" in text for text in alone.log.warnings)
