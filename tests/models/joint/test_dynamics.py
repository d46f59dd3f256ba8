import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logit

import hivmodels as hm
from hivmodels.components import sparse
from hivmodels.data.log import DataLog
from hivmodels.data.population import Frame
from hivmodels.epi.survival import TODD_MEDIANS
from hivmodels.inference.estimates import summarise
from hivmodels.latent import lexis_kernels
from hivmodels.latent.dynamics import Fields
from hivmodels.latent.grid import LexisGrid
from hivmodels.latent.mortality import art_ramp, untreated_mortality
from hivmodels.models.joint.estimates import Averages, SiteFields
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence
from tests.helpers import estimate

AGES, YEARS = np.arange(16.0, 51), np.arange(2000.0, 2016)
GRID = LexisGrid(["all"], ["female", "male"], AGES, YEARS, np.array([0]), [slice(None)], [YEARS[:-1]])


def test_the_recursion_follows_the_simulators_epidemic():
    steady = Incidence()
    epidemic = Epidemic(lambda sex, age, year: steady(sex, age, year) * np.exp(-0.05 * np.maximum(year - 2000, 0)))
    incidence, mortality, prevalence = (
        rate("female", *np.meshgrid(AGES, YEARS))[None]
        for rate in (epidemic.incidence, epidemic.excess_mortality, epidemic.prevalence)
    )
    starting, entering = np.exp(logit(prevalence[:, 0])), np.exp(logit(prevalence[:, :, 0]))
    odds = lexis_kernels.prevalence_odds.function(incidence, mortality, starting, entering, np.array([0]))
    np.testing.assert_allclose(odds / (1 + odds), prevalence, atol=5e-4)


def test_the_steady_state_is_that_of_a_long_unchanged_epidemic():
    epidemic = Epidemic(Incidence(start=1900))
    incidence, mortality, prevalence = (
        rate("female", AGES, 2000 + 0 * AGES)[None]
        for rate in (epidemic.incidence, epidemic.excess_mortality, epidemic.prevalence)
    )
    odds = lexis_kernels.steady_odds.function(incidence, mortality, np.exp(logit(prevalence[:, :1])))
    np.testing.assert_allclose(odds / (1 + odds), prevalence, atol=5e-4)


@pytest.mark.parametrize("rate", [0.01, 0.24, 0.26, 2.0])
def test_with_no_deaths_prevalence_is_one_minus_exp(rate):
    flat = np.full((1, 4, 4), rate)
    odds = lexis_kernels.prevalence_odds.function(flat, 0 * flat, np.zeros((1, 4)), np.zeros((1, 4)), np.array([0]))
    assert odds[0, 3, 3] == pytest.approx(np.expm1(3 * rate), rel=1e-9)


RNG = np.random.default_rng(0)
FIELD = RNG.uniform(0, 0.6, (2, 4, 5))


@pytest.mark.parametrize(
    ("kernel", "inputs"),
    [
        (
            lexis_kernels.prevalence_odds,
            [FIELD, FIELD[::-1].copy(), RNG.random((2, 5)), RNG.random((2, 4)), np.array([0, 2])],
        ),
        (lexis_kernels.curve, [RNG.normal(size=(2, 4)), np.array([3, 0]), FIELD[0, :2]]),
        (lexis_kernels.surface, [RNG.normal(size=(2, 5)), RNG.normal(size=(2, 3, 4)), FIELD[0, :3]]),
        (lexis_kernels.steady_odds, [FIELD[0], FIELD[1], RNG.random((4, 1))]),
        (sparse.row_sums, [FIELD, np.array([0.2, 0.8, 1.0]), np.array([1, 30, 1]), np.array([0, 2, 3])]),
    ],
    ids=["odds", "curve", "surface", "steady", "row sums"],
)
def test_adjoints_match_finite_differences(kernel, inputs):
    pull = RNG.normal(size=kernel.function(*inputs).shape)
    for i, gradient in enumerate(kernel.adjoint_function(pull, *inputs)):

        def total(flat, i=i):
            return (pull * kernel.function(*inputs[:i], flat.reshape(inputs[i].shape), *inputs[i + 1 :])).sum()

        np.testing.assert_allclose(gradient.ravel(), approx_fprime(inputs[i].ravel(), total), atol=1e-5)


def test_rows_average_over_their_ages_and_sexes_at_their_date():
    rows = pd.DataFrame(
        {"site": "all", "sex": ["male", "both"], "year": [2003.25, 2010], "age_start": [20, 30], "age_end": [25, 30]}
    )
    field = np.arange(2)[:, None, None] * 1000 + AGES * 10 + (YEARS[:, None] - 2000)
    weighting = Frame(rows.assign(people=1.0, mass=1.0, scale=0, year=2005), None, (16, 50), GRID.sexes, DataLog())
    np.testing.assert_allclose(GRID.averaging(rows, weighting) @ field.ravel(), [1228.25, 810])
    np.testing.assert_allclose(GRID.averaging(rows, weighting, 0.5) @ field.ravel(), [1222.75, 804.5])


def test_mortality_from_survival_is_near_that_of_a_mature_epidemic():
    ours = untreated_mortality(TODD_MEDIANS, 2, GRID, AGES[0])[0, 0, 0]
    theirs = Epidemic(Incidence(pattern="constant", peak=0.001)).excess_mortality("female", AGES)
    np.testing.assert_allclose(ours[AGES >= 30], theirs[AGES >= 30], rtol=0.1)


def test_art_starts_after_the_last_round_with_none():
    art = pd.DataFrame({"year": [2001, 2003, 2005, 2009], "on_art": [0, 0, 4, 9]})
    assert list(art_ramp(art, GRID)[2:7]) == [0, 0, 0.5, 1, 1]


def reported(incidence, survey, prevalence=1e-9, **tables):
    """The estimates that known, level rates give: `incidence` is by site and sex."""
    model = hm.Joint(survey.assign(positive=1), **tables)
    grid, shape = model.layout.grid, (1, len(model.layout.grid.years), len(model.layout.grid.ages))
    sites = [
        SiteFields(
            site,
            grid.reported[i],
            grid.fitted[i],
            [
                Fields(
                    np.reshape(incidence[i], (-1, 1, 1)) * np.ones(shape),
                    *np.full((2, len(grid.sexes), *shape[1:]), prevalence),
                )
            ],
        )
        for i, site in enumerate(grid.sites)
    ]
    return summarise(Averages(model.layout).report(sites, model.hierarchy.areas.wholes), 0.95), model.log


def cells(**keys):
    return pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False).assign(tested=100)


def test_new_infections_count_the_population_and_need_its_sexes():
    survey = cells(sex=["female", "male"], year=[2010], age=range(15, 50))
    population = survey.drop(columns="tested").assign(population=20_000)
    found = reported([[0.01, 0.01]], survey, population=population)[0]
    assert estimate(found, "new_infections", (15, 50), sex="both")["mean"] == pytest.approx(14_000)
    sexless = population.query("sex == 'male'").drop(columns="sex")
    assert "new_infections" not in set(reported([[0.01, 0.01]], survey, population=sexless)[0].indicator)


def test_uneven_survey_rounds_put_no_trend_in_the_total():
    survey = cells(site=["A", "B"], year=[2010, 2012, 2014], age=range(15, 50)).query("site == 'B' or year != 2012")
    found = reported([[0.01], [0.03]], survey, population=pd.DataFrame({"age": range(15, 50), "population": 1000}))[0]
    total = found.query("indicator == 'incidence' and site == 'all' and age_start == 15 and age_end == 50")
    np.testing.assert_allclose(total["mean"], [0.02] * 5)


def test_incidence_is_defined_where_everyone_is_infected():
    found = reported([[0.01]], cells(year=[2010], age=range(15, 50)), prevalence=1.0)[0]
    assert estimate(found, ages=(15, 50))["mean"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("years", "recency_in", "start"),
    [([2010, 2015], None, 2010), ([2010, 2015], 2015, 2010), ([2010, 2015], 2010, 2009), ([2010, 2012], 2010, 2001)],
)
def test_only_recency_or_a_short_span_brings_a_lead_in(years, recency_in, start):
    survey = cells(year=years, age=range(15, 50)).assign(positive=10, recent=0)
    survey["recency_tested"] = 10 * (survey.year == recency_in)
    assert hm.Joint(survey, assay=hm.Joint.example().spec["assay"]).layout.grid.years[0] == start


def test_both_sexes_never_means_one():
    survey = cells(sex=["female", "male"], year=[2010], age=range(15, 60)).query("sex == 'male' or age < 50")
    found, log = reported([[0.01, 0.03]], survey)
    assert estimate(found, ages=(50, 55), sex="both")["mean"] == pytest.approx(0.02)
    assert any("no female rows at some ages from 50 to 60" in warning for warning in log.warnings)


def test_net_inflow_acts_as_mortality_taken_away():
    survey = cells(year=[2010], age=range(15, 50)).assign(positive=1)
    level = pd.DataFrame({"age_group": ["15-49"], "excess_mortality": 0.05})
    dynamics = hm.Joint(survey, excess_mortality=level, migration=True, start="free", assumptions=False).layout.dynamics
    values = dict.fromkeys(dynamics.terms.loadings(), np.array([0.02])) | {"incidence_trend": np.zeros(1)}
    values |= {"incidence_level": np.array([[0.01]]), "starting_prevalence": np.array([[0.1]])}
    inflow = np.array([[np.equal(dynamics.terms.labels, "migration age0 time0")]], float)
    arriving = dynamics.fields(values | {"terms": inflow, "mortality_factor": np.ones(1)}, 0)
    surviving = dynamics.fields(values | {"terms": 0 * inflow, "mortality_factor": np.array([0.6])}, 0)
    np.testing.assert_allclose(arriving.net_migration, 0.02)
    np.testing.assert_allclose(arriving.prevalence, surviving.prevalence)


def test_a_row_for_both_sexes_mixes_them_as_the_population_does():
    row = pd.DataFrame({"site": "all", "sex": ["both"], "year": 2005.0, "age_start": 20.0, "age_end": 25.0})
    population = pd.concat([row.assign(sex="female", population=70), row.assign(sex="male", population=30)])
    weighting = Frame(row.assign(people=1.0, mass=1.0), population, (20, 25), GRID.sexes, DataLog())
    np.testing.assert_allclose(GRID.averaging(row, weighting).toarray().reshape(2, -1).sum(axis=1), [0.7, 0.3])


def test_a_long_runs_estimates_are_the_same_when_worked_out_in_pieces(root, monkeypatch):
    fit = hm.load(root / "tests/pinned/release_207c09a/joint")
    monkeypatch.setattr("hivmodels.models.joint.estimates._DRAWS_AT_ONCE", 17)
    monkeypatch.setattr("hivmodels.models.joint.estimates._CELLS_AT_ONCE", 1500)
    again = summarise(fit.model.derive(fit._draws), fit.interval)
    assert len(again[again.indicator.isin(fit.estimates.indicator)]) == len(fit.estimates)
    same_rows = fit.estimates[list(again)[:9]].merge(again)
    pd.testing.assert_frame_equal(same_rows, fit.estimates[list(again)], check_dtype=False, rtol=1e-6)
