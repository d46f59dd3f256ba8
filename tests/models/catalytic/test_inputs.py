"""Periods, priors and bad input."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.inference.compiler.density import Parameters
from hivmodels.inference.estimates import KEY_COLUMNS, Draws, summarise
from tests.helpers import estimate, refusal

AGES = pd.DataFrame({"age_group": ["15-19", "20-29", "30-39", "40-49"], "positive": [3, 20, 30, 20], "tested": 100})
SURVEY = pd.concat(AGES.assign(year=year, sex=sex) for year in (2003, 2005, 2006, 2008) for sex in "fm")
PERIODS = [(2003, 2005), (2006, 2008)]
COHORT = pd.DataFrame({"year": [2004], "age_group": "15-29", "seroconversions": 4, "person_years": 200})
SCALE = hm.Prior("LogNormal", mu=2.5, sigma=0.3)


def scattered(model):
    """Draws that are no posterior, for what does not depend on one."""
    parameters = Parameters(model.build())
    points = parameters.centre + np.random.default_rng(0).normal(0, 0.3, (1, 20, len(parameters.centre)))
    return Draws.from_chains(parameters.constrain(points), 0)


def test_periods_include_their_last_year():
    model = hm.Catalytic(SURVEY, periods=PERIODS)
    assert model.layout.rows.cells.groupby("period").year.unique().map(list).tolist() == [
        [2003.5, 2005.5],
        [2006.5, 2008.5],
    ]
    assert "2008 are left out" in str(hm.Catalytic(SURVEY, periods=[(2003, 2007)]))


def test_default_periods():
    assert [period.label for period in hm.Catalytic(SURVEY).layout.rows.periods] == ["2003", "2005", "2006", "2008"]
    assert len(hm.Catalytic(SURVEY.assign(site=SURVEY.year)).layout.rows.periods) == 1
    assert len(hm.Catalytic(AGES).layout.rows.periods) == 1


def test_a_prior_on_the_scale_replaces_that_on_the_median_and_back():
    model = hm.Catalytic(survey=SURVEY, periods=PERIODS, priors={"survival_scale": SCALE})
    assert (model.priors["survival_scale"], "median_survival" in model.priors) == (SCALE, False)
    assert model.priors["survival_scale_change_sd"] == hm.Prior.of(0.3)
    assert model.build()["survival_scale_average"].tag.prior == SCALE
    restored = hm.Catalytic.restore(model.to_spec(), {"data": [], "data_warnings": []}, model.inputs)
    assert dict(restored.with_changes(smoothing="random_walk").priors) == dict(model.priors)
    assert "survival_scale" not in model.with_changes({"median_survival": SCALE}).priors


def test_a_fixed_survival_holds_in_every_period():
    model = hm.Catalytic(SURVEY, periods=PERIODS, priors={"median_survival": 11})
    rows = summarise(model.derive(scattered(model)), 0.95).query("indicator == 'median_survival'")
    np.testing.assert_allclose(rows[["lower", "upper"]], np.full((4, 2), 11))


@pytest.mark.parametrize("options", [{}, {"smoothing": "none", "incidence_curve": "spline", "perinatal": True}])
def test_sites_report_the_periods_in_which_they_were_surveyed(options):
    survey = pd.concat([SURVEY.assign(site="a"), SURVEY[SURVEY.year > 2005].assign(site="b")])
    deaths = COHORT.rename(columns={"seroconversions": "deaths"}).assign(site="a")
    model = hm.Catalytic(survey, deaths=deaths, periods=PERIODS, **options)
    draws = scattered(model)
    table = summarise(model.derive(draws), 0.95)
    assert not table.duplicated(KEY_COLUMNS).any()
    assert np.isfinite(table[["mean", "lower", "upper"]]).all(axis=None)
    years = table[table.indicator == "excess_mortality"].groupby("site").year_start.unique().map(list)
    assert years.to_dict() == {"a": [2003, 2006], "all": [2006], "b": [2006]}
    unseen = summarise(model.derive_unseen(draws, "new", {}), 0.95)
    assert estimate(unseen, "median_survival_change", site="new", sex="male").sd > 0


def test_a_refit_may_hold_a_period_out():
    model = hm.Catalytic(SURVEY, periods=PERIODS)
    earlier = model.with_changes(inputs={"survey": model.inputs["survey"].query("year < 2006")})
    assert set(summarise(earlier.derive(scattered(earlier)), 0.95).year_start.dropna()) == {2003}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periods": [(2003, 2006), (2006, 2008)]}, "overlap"),
        ({"periods": [(2005, 2003)]}, "first and last year"),
        ({"periods": [(2003, 2005), (2010, 2012)]}, "no row in 2010-2012"),
        ({"survey": AGES, "periods": PERIODS}, "has no year"),
        ({"survey": AGES.head(2)}, "at least 3"),
        ({"survey": AGES.head(1).drop(columns="age_group")}, "has no ages"),
        ({"ages": (10, 50)}, "before debut_age"),
        ({"bands": [(15, 60)]}, "beyond the ages fitted"),
        ({"cohort": COHORT.drop(columns="year")}, "cohort: has no year"),
        ({"cohort": COHORT.assign(year=1990)}, "no row in the periods"),
        ({"cohort": COHORT.assign(site="north")}, "unknown site 'north'"),
        ({"cohort": COHORT.assign(age_group="50+", year=2003)}, "no row within the ages"),
        ({"cohort": COHORT.assign(person_years=0)}, "time at risk"),
        ({"priors": {"survival_scale": SCALE, "median_survival": SCALE}}, "Keep one"),
        ({"priors": {"survival_scale": hm.Prior("Normal", mu=10, sigma=2)}}, "priors.survival_scale: must stay"),
        ({"priors": {"survival_shape": 0}}, "above zero"),
        ({"priors": {"peak_age": SCALE}}, "too near debut"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal(hm.Catalytic, **{"survey": SURVEY} | arguments)


def test_bad_shapes():
    assert "one or more numbers" in refusal(hm.Catalytic(AGES).sensitivity_to_shape, ["two"])
    assert "survival_shape" in refusal(hm.Catalytic(AGES).sensitivity_to_shape, [2, -1])


def test_the_rakai_spec_reads(root, shared):
    rakai = hm.from_spec(root / "specs/rakai_catalytic.toml", shared / "data/rakai")
    assert (rakai.hierarchy.sites, len(rakai.layout.rows.groups)) == (["fishing", "inland"], 8)


def test_the_simulated_spec_reads(root):
    assert len(hm.from_spec(root / "specs/mossong_simulated.toml").layout.rows.groups) == 6


def test_a_few_pooled_sites_take_longer_trajectories():
    survey = pd.concat(AGES.assign(site=site) for site in "ab")
    models = [hm.Catalytic(AGES), hm.Catalytic(survey), hm.Catalytic(survey, sampler={"draws": 700})]
    assert [(model.sampler.draws, model.sampler.min_treedepth) for model in models] == [(500, 0), (500, 6), (700, 6)]


def test_a_changed_model_takes_the_sampler_for_its_own_data_and_keeps_what_was_given():
    pooled = hm.Catalytic(pd.concat(AGES.assign(site=site) for site in "ab"), sampler={"tune": 700})
    for alone in (pooled.for_site("a"), pooled.with_changes(pooling="none")):
        assert alone.sampler == hm.Catalytic(AGES, sampler={"tune": 700}).sampler != pooled.sampler
