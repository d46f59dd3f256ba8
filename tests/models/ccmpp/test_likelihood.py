"""The model's predictions against the simulator's, with nothing compiled; and the data that it refuses."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import hivmodels as hm
from hivmodels.inference.compiler.density import Density, Parameters, evaluator
from hivmodels.inference.estimates import Draws
from hivmodels.inference.stacks import group, python_mode
from hivmodels.models.ccmpp.observations import KINDS, initial_population
from hivmodels.models.ccmpp.parameters import fixed_trend
from hivmodels.simulate.cohort_components import draw_studies
from hivmodels.simulate.leslie import gamma_trend
from tests.helpers import refusal

TOTAL = sum(gamma_trend()[:4])


def rescaled(trend):
    return tuple(TOTAL * np.array(trend) / sum(trend[:4]))


TRENDS = {
    "fixed_gamma": ({}, {}),
    "exponential": ({}, {"trend": tuple(fixed_trend("exponential"))}),
    "constant": ({}, {"trend": (0.2,)}),
    "gamma": ({"trend_shape": 1.4, "trend_scale": 6}, {"trend": rescaled(gamma_trend(1.4, 6))}),
    "gamma_by_sex": (
        {"trend_shape": [5, 8], "trend_scale": [3, 1.5]},
        {"male_trend": rescaled(gamma_trend(8, 1.5))},
    ),
    "nonparametric": ({"trend_ratio": [3, 1, 0.5]}, {"trend": rescaled([1, 3, 3, 1.5])}),
    "nonparametric_by_sex": (
        {"trend_ratio": [[3, 1, 0.5], [1, 2, 2]]},
        {"trend": rescaled([1, 3, 3, 1.5]), "male_trend": rescaled([1, 1, 2, 4])},
    ),
}


@pytest.mark.parametrize("trend", TRENDS)
def test_every_trend_predicts_every_kind_of_data_as_the_simulator_does(trend):
    """These sites have bands that cut across groups, and dates between steps."""
    values, epidemic = TRENDS[trend]
    studies = draw_studies(np.random.default_rng(1), sites=4, **epidemic)
    model = hm.CCMPP(**studies.tables, **studies.options, trend=trend, pooling="none")
    graph = model.build()
    values = studies.truth.groupby("indicator").truth.apply(np.array).to_dict() | values
    probabilities = evaluator(graph.free_RVs, [graph[name].owner.inputs[3] for name in KINDS])
    point = [np.reshape(values[rv.name], np.shape(values[rv.name]) if rv.ndim else ()) for rv in graph.free_RVs]
    for name, found in zip(KINDS, probabilities(*(np.asarray(value, float) for value in point)), strict=True):
        rows = studies.tables[name]
        expected = rows.sort_values([key for key in ("site", "sex", "year", "age_min") if key in rows]).expected
        np.testing.assert_allclose(found, expected, rtol=1e-8, err_msg=name)


def one_site(example, **tables):
    demography = {name: example.tables[name] for name in ("population", "fertility", "life_table")}
    return hm.CCMPP(**demography | tables, country={"all": "Synthetic A"}, start_year=1980, likelihood="binomial")


def test_a_five_year_cohort_is_the_papers_b7(example):
    """Those aged 20-24 in 1990 are followed to 1995, when they are the reference group."""
    rows = {"sex": "female", "year": 1992.5, "age_min": 22.5, "age_max": 27.5, "follow_up": 5}
    cohort = hm.Table(pd.DataFrame([rows | {"seroconversions": 100, "person_years": 4000}]), age_rounding="exact")
    model = one_site(example, cohort=cohort)
    graph = model.with_changes({"epidemic_scale": 0.5}).build()
    parameters = Parameters(graph)
    people, risk = 100 / (1 - np.exp(-5 * 100 / 4000)), 1 - np.exp(-0.5 * gamma_trend()[2])
    expected = stats.beta.logpdf(risk, 101, people - 99) - np.log(people + 1)
    assert Density(parameters, graph.observedlogp).value(parameters.centre) == pytest.approx(expected)


def test_b6_recovers_the_people_followed():
    # Of 1,000 followed for four years at a rate of 0.05, and of 250 with no event.
    events = pd.Series([1000 * (1 - np.exp(-0.2)), 0])
    assert list(initial_population(events, pd.Series([events[0] / 0.05, 1000]), 4)) == pytest.approx([1000, 250])


def test_people_are_grouped_and_antenatal_data_need_no_ages(example):
    people = pd.DataFrame({"age": [20, 21.5, 24, 25], "hiv": [1, 0, 0, 1], "sex": "f", "year": 1995})
    anc = pd.DataFrame({"year": [1994], "positive": 10, "tested": 100})
    inputs = one_site(example, survey=people, anc=anc).inputs
    assert inputs["survey"][["age_start", "age_end", "events", "trials"]].to_numpy().tolist() == [
        [20, 25, 1, 3],
        [25, 30, 1, 1],
    ]
    assert inputs["anc"][["sex", "age_start", "age_end"]].to_numpy().tolist() == [["female", 15, 50]]


def test_the_papers_options(make):
    model = make(prior_family="uniform", likelihood="binomial", pooling="none")
    assert {prior.distribution for prior in model.priors.values()} == {"Uniform"}
    assert len(Parameters(model.build()).centre) == 33


def test_smoothed_ratios_are_alike_at_neighbouring_ages(make):
    terms = {"ratio_term": np.random.default_rng(0).normal(size=(4000, 17))}
    ratios = make(ratio_smoothing="matern").layout.shared.ratios(terms)
    assert (ratios[:, 0, 5] == 1).all()
    assert not ratios[..., [0, 1, 2, *range(12, 17)]].any()
    steps = np.diff(np.log(ratios[..., 3:12])).std(axis=0)
    assert (np.diff(steps) < 0).all()
    assert steps.max() < 1


def test_an_assumed_start_year_is_told(make):
    assert "taken to start in 1980" in " ".join(make(start_year=None).log.warnings)
    assert not make().log.warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda t: {"survey": None, "anc": None, "cohort": None}, "Nothing here measures"),
        (lambda t: {"survey": t["survey"].drop(columns="year")}, "survey: has no year"),
        (lambda t: {"anc": t["anc"].iloc[:5].drop(columns="site")}, "anc: has no sites"),
        (lambda t: {"anc": t["anc"].assign(sex="male")}, "pregnant women"),
        (lambda t: {"survey": t["survey"].replace({"age_min": {15: 10}, "age_max": {19: 14}})}, "aged 10-14"),
        (lambda t: {"cohort": t["cohort"].assign(person_years=0)}, "person_years"),
        (lambda t: {"start_year": 1990}, "Set an earlier start_year"),
        (lambda t: {"start_year": "early"}, "give a year such as 1980"),
        (lambda t: {"start_year": {"Synthetic A": 1975}}, "no year for the site 'Site 02'"),
        (lambda t: {"country": {}}, "The option `country`"),
        (lambda t: {"trend": "spline"}, "nonparametric"),
        (lambda t: {"forecast": {"hold_from": 1950}}, "years since the epidemic began"),
        (lambda t: {"scenario": pd.DataFrame({"year": [1985], "relative_incidence": 0.5})}, "Start it later"),
    ],
)
def test_bad_input_is_refused(make, example, changes, message):
    assert message in refusal(make, **changes(example.tables))


def test_a_misspelt_site_is_refused_but_a_refit_may_leave_one_out(make, example):
    assert "Did you mean 'Site 01'" in refusal(make, country=example.spec["options"]["country"] | {"Site01": "A"})
    model = make()
    fewer = {name: model.inputs[name].query("site != 'Site 01'") for name in KINDS}
    assert len(model.with_changes(inputs=fewer).hierarchy.sites) == 10


def test_one_site_alone_keeps_the_scenario_for_every_site(make, example):
    first, second = sorted(set(example.tables["survey"].site))[:2]
    scenario = pd.DataFrame({"site": ["all", first, second], "year": [2030, 2035, 2035], "relative_incidence": 0.5})
    alone = make(scenario=scenario).for_site(first)
    assert set(alone.inputs["scenario"].site) == {"all", first}


def test_one_site_can_be_chosen_from_the_start(make):
    assert make(only_site="Site 01").hierarchy.sites == ["Site 01"]


def test_a_site_with_its_own_population_keeps_its_countrys_rates(make, example):
    population, country = example.tables["population"], example.spec["options"]["country"]["Site 01"]
    own = population[population.site == country].assign(site="Site 01")
    alone = make(population=pd.concat([population, own])).for_site("Site 01")
    assert country in set(alone.inputs["life_table"].site)


def test_sites_that_borrow_national_populations_are_not_added_up(make):
    model = make()
    two = model.with_changes(inputs={name: model.inputs[name].query("site < 'Site 03'") for name in KINDS})
    assert len({timeline.place.country for timeline in two.layout.timelines}) == 2
    trace = pm.sample_prior_predictive(2, two.build(), random_seed=1, compile_kwargs={"mode": python_mode()})
    keys = pd.concat(quantity.keys for quantity in two.derive(Draws.from_chains(group(trace, "prior"), 1)))
    assert set(keys.site[keys.indicator == "prevalence"]) == {"Site 01", "Site 02"}
