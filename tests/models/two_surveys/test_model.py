import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.epi.cohorts import cohort_incidence
from hivmodels.models.two_surveys import incidence_by_mortality, incidence_by_survival
from hivmodels.simulate import samples
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence
from tests.helpers import assert_recovers, estimate, refusal

EXAMPLE = hm.TwoSurveys.example()
SURVEY, MORTALITY = EXAMPLE.tables["survey"], EXAMPLE.tables["excess_mortality"]
YEARS, AGES = (2000.5, 2004.5), range(15, 55, 5)
EPIDEMIC = Epidemic(years=(2000, 2012))
# Nearly fixed: a number would change the graph, and so compile again.
CERTAIN = dict.fromkeys(["survival_factor", "mortality_factor"], hm.Prior("LogNormal", mu=0, sigma=1e-4))


def fitted(model):
    fit = model.fit(seed=1)
    assert fit.diagnostics.passed, fit.diagnostics.warnings
    assert np.isfinite(fit.estimates[["mean", "sd", "lower", "upper"]]).all(axis=None)
    return fit


def noise_free(epidemic, years, width, size=1e5):
    tables = [samples.exact_table(epidemic, "prevalence", year, width=width) for year in years]
    return pd.concat(tables).assign(n_effective=size)


def in_groups(fit, method, sex="female", **keys):
    rows = [estimate(fit.estimates, ages=ages, method=method, sex=sex, **keys) for ages in samples.age_bands((15, 40))]
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def fit():
    return fitted(hm.TwoSurveys(**EXAMPLE.tables))


@pytest.fixture(scope="module")
def certain(fit):
    return fitted(fit.model.with_changes(priors=CERTAIN))


@pytest.mark.recovery
def test_recovers_the_truth(fit):
    assert_recovers(fit.estimates, EXAMPLE.truth)
    assert_recovers(fit.estimates, EPIDEMIC.truth([(15, 20), (45, 50), (15, 50)], 2004.5, ["prevalence"]))
    assert fit.check().passed


@pytest.mark.long
def test_matches_the_point_estimators_and_their_bootstrap(certain):
    women = SURVEY.query("sex == 'female'")
    tested, positive = (women[column].to_numpy().reshape(2, 7) for column in ("tested", "positive"))
    rates = MORTALITY.query("sex == 'female'").excess_mortality
    resampled = np.random.default_rng(0).binomial(tested, positive / tested, (500, 2, 7)) / tested
    for method, point in {
        "mortality": lambda shares: incidence_by_mortality(*shares, AGES, 4, rates).incidence[:5],
        "survival": lambda shares: incidence_by_survival(*shares, AGES, 4).incidence[:5],
    }.items():
        rows = in_groups(certain, method)
        assert (np.abs(rows["mean"].to_numpy() - point(positive / tested)) < 0.15 * rows.sd.to_numpy()).all()
        np.testing.assert_allclose(rows.sd, np.std([point(shares) for shares in resampled], axis=0), rtol=0.1)


@pytest.mark.long
def test_uncertain_mortality_and_survival_widen_the_intervals(fit, certain):
    for method in ("mortality", "survival"):
        wide, narrow = (estimate(f.estimates, ages=(15, 45), sex="both", method=method).sd for f in (fit, certain))
        assert wide > 1.3 * narrow


@pytest.mark.long
def test_single_years_are_regrouped_into_cohorts():
    survey = noise_free(EPIDEMIC, (2000.5, 2003.5), 1, size=1e6)
    flat = pd.DataFrame({"excess_mortality": [0.05]})
    result = fitted(hm.TwoSurveys(survey, excess_mortality=flat, priors=CERTAIN))
    first, second = (
        survey.query("sex == 'male' and year == @year and @age <= age_min < @age + 5").prevalence.mean()
        for year, age in [(2000.5, 25), (2003.5, 28)]
    )
    row = estimate(result.estimates, "cohort_incidence", (25, 30), method="mortality", sex="male")
    assert row["mean"] == pytest.approx(cohort_incidence(first, second, np.exp(-0.18), 3), rel=1e-3)


@pytest.mark.long
def test_falling_prevalence_gives_negative_incidence_unclipped():
    survey = SURVEY.assign(positive=SURVEY.positive.where(SURVEY.year < 2001, SURVEY.positive // 3))
    result = fitted(hm.TwoSurveys(survey, excess_mortality=MORTALITY))
    keys = {"method": "survival", "sex": "both", "ages": (30, 35)}
    assert estimate(result.estimates, **keys).upper < 0
    assert estimate(result.estimates, "incidence_share_negative", **keys)["mean"] > 0.975
    assert any("below zero" in warning for warning in result.diagnostics.warnings)


@pytest.mark.long
def test_a_total_weights_the_susceptible_population():
    population = SURVEY[["sex", "age_min", "age_max"]].drop_duplicates().assign(population=[1e6] + [1.0] * 13)
    result = fitted(hm.TwoSurveys(**EXAMPLE.tables, population=population))
    total = estimate(result.estimates, ages=(15, 45), sex="both", method="survival")
    assert total["mean"] == pytest.approx(in_groups(result, "survival")["mean"].iloc[0], rel=1e-3)


def test_the_bias_is_told_with_its_size(fit):
    assert any("5% by the survival method and 10% by the mortality" in text for text in fit.diagnostics.warnings)


def test_a_loaded_fit_gives_the_same_draws(fit, tmp_path):
    loaded = hm.load(fit.save(tmp_path))
    np.testing.assert_array_equal(loaded.draws("incidence").draws, fit.draws("incidence").draws)


@pytest.mark.long
def test_three_surveys_with_deaths_and_art():
    years, periods = (2000.5, 2003.5, 2010.5), [(2000.5, 2003.5), (2003.5, 2010.5)]
    epidemic = Epidemic(Incidence(change=0.5, change_year=2003.5), art=Art(start=2003), years=(2000, 2011))
    rng = np.random.default_rng(0)
    deaths = pd.concat(samples.draw_deaths(epidemic, rng, 1e6, (year - 0.5, year + 0.5)) for year in years)
    art = pd.concat(samples.exact_table(epidemic, "treated_share", year, width=5) for year in years)
    # The last survey has wider bands than the others.
    survey = pd.concat([noise_free(epidemic, years[:2], 1, 500), noise_free(epidemic, years[2:], 5, 2500)])
    result = fitted(hm.TwoSurveys(survey, deaths=deaths, coverage=art))
    assert "from ART coverage" in result.about["methods"]
    for period in periods:
        truth = epidemic.truth([(15, 40)], period, ["incidence"]).truth.iloc[-1]
        for method in ("mortality", "survival"):
            row = estimate(result.estimates, ages=(15, 40), sex="both", method=method, year_start=period[0])
            # Both run low, by up to a fifth over seven years.
            assert 0.75 * truth < row["mean"] < 1.03 * truth
    spans = result.estimates.query("indicator == 'incidence'").groupby("year_start").age_end.max()
    assert spans.to_dict() == {2000.5: 45, 2003.5: 40}
    # The middle survey's error counts towards one interval and against the other.
    draws = result.draws("incidence", method="mortality", sex="both", age_start=15, age_end=40).draws
    assert np.corrcoef(draws.T)[0, 1] < -0.2


@pytest.mark.long
def test_without_a_mortality_table_only_the_survival_method_runs(shared, root):
    result = fitted(hm.from_spec(root / "specs/tanzania_two_surveys.toml", shared / "data/east_africa"))
    rows = result.estimates.query("indicator == 'incidence'")
    assert (set(rows.method), set(rows.year_start)) == ({"survival"}, {2004, 2008})
    assert any("assumes no ART" in warning for warning in result.diagnostics.warnings)


def test_the_rakai_spec_is_valid(shared, root):
    model = hm.from_spec(root / "specs/rakai_two_surveys.toml", shared / "data/rakai")
    art = pd.read_csv(shared / "data/rakai/art.csv").query("community == 'inland' and round == 'R018'")
    counts = art.query("sex == 'male' and 33 <= age < 38")[["on_art", "positive"]].sum()
    # The cohort aged 30-34 in 2014.3, which is the fifth with the one that enters.
    coverage = model.layout.estimators.intervals[-1].treated_share(
        model.layout.frame.rates(model.inputs["coverage"], "coverage", "on_art", "positive")
    )[1][4]
    assert coverage == pytest.approx(counts.on_art / counts.positive, abs=0.015)


def test_what_is_left_out_is_said():
    lone = SURVEY.query("year < 2001").assign(site="B")
    assert "No incidence comes from the survey of women at B" in str(
        hm.TwoSurveys(pd.concat([SURVEY.assign(site="A"), lone])).log.warnings
    )
    open_ended = SURVEY.assign(age_max=SURVEY.age_max.where(SURVEY.age_max < 49))
    assert "no upper limit" in str(hm.TwoSurveys(open_ended).log.notes)


def test_clear_errors():
    def refused(survey=SURVEY, **arguments):
        return refusal(hm.TwoSurveys, survey, **arguments)

    assert "from 2000.5 to 2011.5, a gap of 11 years is more than twice" in refused(SURVEY.replace(2004.5, 2011.5))
    assert "needs two surveys" in refused(SURVEY.query("year < 2001"))
    assert "column 'year'" in refused(SURVEY.query("year < 2001").drop(columns="year"))
    assert "one age group" in refused(SURVEY.query("age_min == 20"))
    assert "does not cover age 30" in refused(excess_mortality=MORTALITY.query("age_min < 30"))
    assert "Keep one" in refused(excess_mortality=MORTALITY, deaths=MORTALITY.assign(deaths=1, person_years=9))
    assert "too far from 2000.5" in refused(
        coverage=pd.DataFrame({"year": [2004], "treated_share": [0.1]}), mortality_model="weibull"
    )
    assert "on_art with positive" in refused(coverage=pd.DataFrame({"year": [2000, 2004], "on_art": [0, 1000]}))
    assert "between 15 and 45" in refused(bands=[(15, 50)])
    assert "youngest first" in refused(median_survival_by_age=[(30, 10), (20, 12)])
    assert "above zero" in refused(priors={"survival_factor": 0})
