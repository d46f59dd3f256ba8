"""A real fit to eleven simulated sites, and its forecasts."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.inference.estimates import Draws, summarise
from hivmodels.models.ccmpp.text import FORECAST_WARNING
from hivmodels.simulate.cohort_components import COUNTRIES, Site
from hivmodels.simulate.leslie import Epidemic, gamma_trend
from tests.helpers import assert_recovers, estimate, refusal

pytestmark = pytest.mark.filterwarnings("ignore:The trend is fixed")
# In the simulator, incidence and survival with HIV go on unchanged after the data.
AS_SIMULATED = {"incidence_sd": 0, "hiv_mortality_sd": 0}
ADULTS = {"ages": (15, 50), "site": "Site 01", "sex": "both"}


@pytest.fixture(scope="module")
def fit(make):
    return make().fit(seed=1)


@pytest.mark.recovery
def test_the_parameters_are_recovered(fit, example):
    assert fit.diagnostics.passed
    assert len(fit.estimates.merge(example.truth)) == len(example.truth)
    assert_recovers(fit.estimates, example.truth)
    assert estimate(fit.estimates, "epidemic_scale", site="Site 01").sd < 0.05


@pytest.mark.long
def test_forecasts_of_a_right_model_cover_as_they_should(fit):
    table, wandering = (
        fit.forecast_coverage(**settings).query("site == 'all'").set_index(["interval", "level"])
        for settings in (AS_SIMULATED, {})
    )
    assert (wandering.width > table.width).all()
    assert (table.below + table.inside + table.above).to_numpy() == pytest.approx(1)
    for level, row in table.loc["with_sampling_noise"].iterrows():
        nominal = level / 100
        assert row.inside == pytest.approx(nominal, abs=3 * np.sqrt(nominal * (1 - nominal) / row.observations))
        assert table.width["modelled", level] < row.width
    reported = estimate(fit.estimates, "forecast_coverage_80_with_sampling_noise", site="all")
    assert reported["mean"] == wandering.inside["with_sampling_noise", 80]


@pytest.mark.long
def test_every_forecast_says_what_it_assumes(fit):
    with pytest.warns(hm.FitWarning, match="expects neither to fall"):
        fit.forecast(until=2005)
    unscored = fit.model.with_changes(forecast={"until": 2005})
    assert FORECAST_WARNING in unscored._warnings(fit.estimates.query("indicator == 'incidence'"), fit._draws)


@pytest.mark.long
def test_forecast_errors_are_observed_less_forecast(fit, example):
    row = example.tables["later_survey"].iloc[2]
    keys = {"ages": (25, 30), "site": row.site, "sex": row.sex, "year_start": row.year}
    forecast = estimate(fit.estimates, "prevalence", **keys)["mean"]
    assert estimate(fit.estimates, "forecast_error", **keys)["mean"] == pytest.approx(row.positive / 500 - forecast)


@pytest.fixture(scope="module")
def at_truth(fit, example):
    """Site 01's estimates at the true parameters, under a changed model."""
    truth = example.truth.groupby("indicator").truth.apply(np.array)
    point = fit.groups["posterior"].isel(chain=[0], draw=[0])
    point = point.assign(
        {
            name: point[name].copy(data=truth[name].reshape(point[name].shape))
            for name in truth.index.intersection(list(point))
        }
    )
    return lambda **changes: summarise(fit.model.with_changes(**changes).derive(Draws.from_chains(point, 0)), 0.95)


def scenario(**columns):
    keys = {"site": "all", "sex": "both", "age_start": np.nan, "age_end": np.nan}
    return {"scenario": pd.DataFrame(keys | columns)}


GAMMA = gamma_trend()


@pytest.mark.long
@pytest.mark.parametrize(
    ("forecast", "inputs", "epidemic"),
    [
        ({}, {}, {}),
        ({"hold_from": 15}, {}, {"trend": GAMMA[:4]}),
        ({"hold_from": 1987}, {}, {"trend": GAMMA[:3]}),
        (
            {},
            scenario(year=[2005, 2012], relative_incidence=[0.5, 0]),
            {"trend": (*GAMMA, *np.array([1, 0.5, 0.2]) * GAMMA[4])},
        ),
        ({}, scenario(year=[2005], sex="male", relative_incidence=0), {"male_trend": (*GAMMA, GAMMA[4], 0)}),
    ],
)
def test_forecasts_equal_the_simulators(at_truth, example, forecast, inputs, epidemic):
    """Site 01 starts in 1975 and has data up to 1986."""
    scale = estimate(example.truth, "epidemic_scale", site="Site 01").truth
    site = Site(Epidemic(COUNTRIES["Synthetic A"], scale, **epidemic))
    ours = at_truth(forecast={"until": 2013, **forecast}, inputs=inputs)
    assert estimate(ours, "prevalence", **ADULTS, year_start=2013)["mean"] == pytest.approx(
        site.prevalence(38, "both", (15, 50))
    )
    incidence = estimate(ours, "incidence", (15, 20), site="Site 01", sex="female", year_start=2005)["mean"]
    assert incidence == pytest.approx(site.incidence(32.5, "female", (15, 20)))
    everyone = estimate(ours, "population", (0, np.inf), site="Site 01", sex="both", year_start=2010)["mean"]
    assert everyone == pytest.approx(site.people[7].sum())


@pytest.mark.long
def test_a_scenario_does_nothing_before_it_starts(at_truth):
    late = scenario(year=[2013], relative_incidence=0)
    usual, changed = (at_truth(forecast={"until": 2012}, inputs=inputs) for inputs in ({}, late))
    keys = {**ADULTS, "year_start": 2012}
    assert estimate(changed, "prevalence", **keys)["mean"] == pytest.approx(
        estimate(usual, "prevalence", **keys)["mean"]
    )


@pytest.mark.long
def test_a_scenario_for_some_ages_spares_the_others(at_truth):
    young = scenario(year=[2005], age_start=15, age_end=25, relative_incidence=0)
    usual, changed = (at_truth(forecast={"until": 2010}, inputs=inputs) for inputs in ({}, young))
    keys = {"site": "Site 01", "sex": "female", "year_start": 2005}
    assert estimate(changed, "incidence", (15, 20), **keys)["mean"] == pytest.approx(0, abs=1e-15)
    assert (
        estimate(changed, "incidence", (35, 40), **keys)["mean"]
        == estimate(usual, "incidence", (35, 40), **keys)["mean"]
    )


@pytest.mark.long
def test_a_later_row_of_a_scenario_replaces_an_earlier_one(at_truth):
    undone = scenario(year=[2000, 2005], age_start=15, age_end=25, relative_incidence=[0, 1])
    usual, changed = (at_truth(forecast={"until": 2010}, inputs=inputs) for inputs in ({}, undone))
    keys = {"site": "Site 01", "sex": "female", "year_start": 2005}
    risks = [estimate(table, "infection_probability", **keys)["mean"] for table in (usual, changed)]
    assert risks[1] == pytest.approx(risks[0])


@pytest.mark.long
def test_a_forecast_changes_the_future_alone(fit):
    plain = fit.forecast(2020, **AS_SIMULATED)
    changed = fit.forecast(2020, hold_from=5, scenario={2005: 0.5}, fertility_sd=0.1, mortality_sd=0.1, **AS_SIMULATED)
    past = (plain.site == "Site 01") & (plain.year_end <= 1986.25)
    pd.testing.assert_frame_equal(plain[past], changed[past])
    children = [
        estimate(table, "population", (0, 5), site="Site 01", sex="both", year_start=2020) for table in (plain, changed)
    ]
    assert children[0].sd / children[0]["mean"] < 0.05 < 0.2 < children[1].sd / children[1]["mean"]
    assert "Did you mean 'hold_from'" in refusal(fit.forecast, 2020, held_from=15)


@pytest.mark.long
def test_an_unseen_site_is_less_certain(fit):
    unseen = fit.predict_site("new", country="Synthetic A", start_year=1975)
    new = estimate(unseen, "prevalence", (15, 50), sex="both", year_start=1985)
    assert new.sd > 5 * estimate(fit.estimates, "prevalence", **ADULTS, year_start=1985).sd
    assert "unknown country" in refusal(fit.predict_site, "new", country="Atlantis")


@pytest.mark.long
def test_a_loaded_fit_forecasts_alike(fit, tmp_path):
    loaded = hm.load(fit.save(tmp_path, report=False))
    pd.testing.assert_frame_equal(loaded.forecast_errors(hold_from=15), fit.forecast_errors(hold_from=15))


def test_the_simulated_spec_reads_what_init_writes(root, example, make, tmp_path):
    for name, text in example.files().items():
        (tmp_path / name).write_text(text)
    model = hm.from_spec(root / "specs/simulated_ccmpp.toml", tmp_path)
    assert (model.options.country, model.options.start_year) == (make().options.country, make().options.start_year)
    pd.testing.assert_frame_equal(model.inputs["cohort"], make().inputs["cohort"])
