import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.inference.checks.prior_sensitivity import prior_scores
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence
from hivmodels.simulate.samples import as_counts, draw_antenatal, draw_cohort, draw_deaths, draw_people, exact_table
from hivmodels.simulate.scenarios import two_humps
from tests.helpers import assert_recovers, estimate, refusal

EXAMPLE = hm.Joint.example()
ASSAY = EXAMPLE.spec["assay"]


@pytest.fixture(scope="module")
def fit():
    return hm.Joint(**EXAMPLE.tables, assay=ASSAY, forecast={"until": 2020}).fit(seed=1)


@pytest.mark.recovery
def test_recovers_a_declining_epidemic(fit):
    assert fit.diagnostics.passed
    assert_recovers(fit.estimates, EXAMPLE.truth.query("age_end > 20"))
    # At 15-19 two assumptions are untrue of this simulator: it infects no children, and more young men than Spectrum.
    true_of_it = {"childhood_infection": False, "age_pattern": False}
    assert_recovers(fit.model.with_changes(assumptions=true_of_it).fit(seed=1).estimates, EXAMPLE.truth)
    assert set(fit.estimates.query("indicator == 'incidence'").year_start) == set(range(2012, 2021))
    peak = estimate(fit.estimates, "peak_age", sex="female", year_start=2017)
    assert peak.lower < 22 < peak.upper


def test_forecasts_grow_less_certain(fit):
    now, later = (estimate(fit.estimates, ages=(15, 50), sex="both", year_start=year) for year in (2016, 2020))
    assert later.upper / later.lower > 1.3 * now.upper / now.lower


def test_the_check_of_priors_sees_the_terms_that_no_roughness_scales(fit):
    terms = fit.model.layout.dynamics.terms.table
    scored = prior_scores(fit._built, fit._draws)["terms"]
    assert scored.shape[1] == 2 * (~terms.scale.str.endswith("roughness")).sum() > 0


def test_a_calendar_year_selects_rows_and_a_miss_lists_the_years(fit):
    assert set(fit.draws("incidence", year=2016).keys.year_start) == {2016}
    assert "in 2016" in fit.plot("incidence", year=2016).get_suptitle()
    assert "Choose from: 2012, 2013" in refusal(fit.draws, "incidence", year=1990)


def test_change_between_years(fit):
    keys = {"indicator": "incidence_ratio_over_time", "ages": (15, 50), "sex": "both"}
    any_fall, halved = (estimate(fit.change(2012, 2017, fall), **keys) for fall in (0, 0.5))
    assert any_fall.lower < np.exp(-0.04 * 5) < any_fall.upper
    before, after = fit.draws("incidence", sex="both", age_start=15, age_end=50, year_start=[2012, 2017]).draws.T
    assert (any_fall.probability_fall, halved.probability_fall) == (
        (after < before).mean(),
        (after < before / 2).mean(),
    )
    assert "within 2012-2020" in refusal(fit.change, 2005, 2017)


@pytest.mark.long
def test_follows_two_humps():
    epidemic, rng = Epidemic(two_humps), np.random.default_rng(0)
    survey = pd.concat(as_counts(draw_people(epidemic, rng, 60_000, year=year)) for year in (2012.5, 2017.5))
    mortality = exact_table(epidemic, "excess_mortality", 2015)
    found = hm.Joint(survey, assay=ASSAY, excess_mortality=mortality).fit(seed=1).estimates
    first, dip, second = (estimate(found, ages=(age, age + 1), sex="both", year_start=2015) for age in (22, 31, 40))
    assert dip.upper < min(first.lower, second.lower)


@pytest.mark.long
def test_one_survey_with_recency_recovers_incidence_and_finds_the_fall():
    """On the true shares, with the precision of 42,000 people."""
    steady = Incidence()
    epidemic = Epidemic(lambda sex, age, year: steady(sex, age, year) * np.exp(-0.1 * np.maximum(year - 2005, 0)))
    shares = exact_table(epidemic, "prevalence", 2015.5).merge(exact_table(epidemic, "recent_share", 2015.5))
    survey = shares.assign(n_effective=600, recent_n_effective=600 * shares.prevalence)
    tables = {
        name: exact_table(epidemic, name, year) for name, year in (("excess_mortality", 2012), ("population", 2015))
    }
    result = hm.Joint(survey, assay=ASSAY, **tables).fit(seed=1)
    assert result.diagnostics.passed
    assert_recovers(result.estimates, epidemic.truth([(15, 25), (15, 50)], (2015, 2016), ["incidence", "prevalence"]))
    trend = estimate(result.estimates, "incidence_yearly_change")
    assert trend.lower < np.expm1(-0.1) < trend.upper < 0


@pytest.mark.long
def test_a_wrong_assay_is_found_to_conflict(fit):
    wrong = fit.model.with_changes(assay={**ASSAY, "mdri_days": 60}, forecast={})
    conflicts = wrong.fit(seed=1, chains=2, draws=300, tune=300).check_sources(workers=1)
    assert not conflicts.passed
    assert "Without the recency data" in conflicts.verdict
    assert conflicts.table["mean"].iloc[1] > 2 * conflicts.table["mean"].iloc[2]
    assert (
        fit.model.with_changes(forecast={}).fit(seed=1, chains=2, draws=300, tune=300).check_sources(workers=1).passed
    )


@pytest.mark.long
def test_every_other_source_at_once():
    epidemic, rng, period = (
        Epidemic(Incidence(), art=Art(start=2004, uptake=0.6)),
        np.random.default_rng(0),
        (2011, 2013),
    )
    coverage = pd.concat(exact_table(epidemic, "treated_share", year, width=5) for year in (2003.5, 2008.5, 2013.5))
    result = hm.Joint(
        pd.concat(
            as_counts(draw_people(epidemic, rng, 10_000, year=year).drop(columns="recent"), 5)
            for year in (2003.5, 2013.5)
        ),
        anc=as_counts(draw_antenatal(epidemic, rng, 8000, year=2008.5, fertility_ratio=0.7), 5),
        cohort=draw_cohort(epidemic, rng, 20_000, period),
        deaths=draw_deaths(epidemic, rng, 3000, period),
        coverage=coverage.assign(positive=100, on_art=rng.binomial(100, coverage.pop("treated_share"))),
        population=exact_table(epidemic, "population", 2012.5),
    ).fit(seed=1, draws=1000, target_accept=0.99)
    assert result.diagnostics.passed
    indicators = ("incidence", "prevalence", "treated_share", "excess_mortality")
    truth = epidemic.truth([(15, 25), (15, 50)], (2012, 2013), indicators).query("sex == 'both'")
    assert_recovers(result.estimates, truth.query("indicator == 'incidence' or age_end == 50"))
    ratio = estimate(result.estimates, "anc_odds_ratio")
    assert ratio.lower < 0.7 < ratio.upper
    whole = (
        epidemic.truth([(15, 50)], (2012, 2013), (*indicators, "population")).query("sex == 'both'").truth.to_numpy()
    )
    infections = estimate(result.estimates, "new_infections", (15, 50), sex="both", year_start=2012)
    assert infections.lower < whole[0] * (1 - whole[1]) * whole[-1] < infections.upper


def test_clear_errors():
    survey, mortality = EXAMPLE.tables["survey"], EXAMPLE.tables["excess_mortality"]
    cohort = pd.DataFrame(
        {"site": ["North"], "year": 2015, "age_group": "15-24", "seroconversions": 3, "person_years": 200}
    )
    assert "Give a survey, anc, cohort or incidence" in refusal(hm.Joint, excess_mortality=mortality)
    assert "person_years" in refusal(hm.Joint, cohort=cohort.assign(person_years=0))
    assert "must be a number" in refusal(
        hm.Joint, survey, assay=ASSAY, priors={"survival_shape": hm.Prior("LogNormal", mu=1, sigma=1)}
    )
    assert "above zero" in refusal(hm.Joint, survey, assay=ASSAY, priors={"incidence_level": 0})
    assert "no assay" in refusal(hm.Joint, survey)
    assert "unknown site 'North'" in refusal(hm.Joint, survey, assay=ASSAY, cohort=cohort)
    assert "cohort: has no year" in refusal(hm.Joint, survey, assay=ASSAY, cohort=cohort.drop(columns=["site", "year"]))
    assert "needs ages" in refusal(hm.Joint, cohort=cohort.drop(columns="age_group"))
    assert "options.forecast.until" in refusal(hm.Joint, survey, assay=ASSAY, forecast={"until": 2050})
    assert "does not cover age" in refusal(
        hm.Joint, survey, assay=ASSAY, excess_mortality=mortality.query("age_min < 40")
    )
