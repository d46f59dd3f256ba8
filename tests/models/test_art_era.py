"""`Joint` and `TwoSurveys` where people are on ART, and where some were infected as children."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.epi.stages import SPECTRUM_MEDIANS
from hivmodels.results.fit import fit_quietly
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Art, Incidence, WeibullSurvival
from hivmodels.simulate.samples import age_bands
from tests.helpers import assert_recovers, estimate, refusal

YEARS, STEADY = (2000.5, 2005.5, 2010.5, 2016.5), Incidence(start=1988)
EPIDEMIC = Epidemic(
    lambda sex, age, year: STEADY(sex, age, year) * np.exp(-0.05 * np.maximum(year - 1995, 0)),
    survival=WeibullSurvival(medians=SPECTRUM_MEDIANS),
    art=Art(start=2004, uptake=0.95, years_to_scale_up=5, years_on_art=60),
)


def expected(indicator, year, size):
    rows = EPIDEMIC.truth(age_bands((15, 50)), year, [indicator]).query("sex != 'both'")
    return pd.DataFrame(
        {
            "year": year,
            "sex": rows.sex,
            "age_min": rows.age_start,
            "age_max": rows.age_end - 1,
            "size": size,
            "share": rows.truth,
        }
    )


SURVEY = pd.concat(expected("prevalence", year, 1500) for year in YEARS).rename(
    columns={"size": "n_effective", "share": "prevalence"}
)
LATE_COVERAGE = expected("treated_share", YEARS[-1], 100).rename(
    columns={"size": "n_effective", "share": "art_coverage"}
)


@pytest.fixture(scope="module")
def joint():
    return fit_quietly(hm.Joint(SURVEY, coverage=LATE_COVERAGE), seed=1)


@pytest.mark.long
def test_coverage_from_one_late_survey_rises_from_the_start_of_art(joint):
    assert joint.diagnostics.passed
    assert "rises from zero in 2003" in joint.about["methods"]
    assert estimate(joint.estimates, "treated_share", (15, 50), sex="both", year=2001).upper < 1e-6
    for year in (2001, 2008, 2015):
        assert_recovers(
            joint.estimates, EPIDEMIC.truth([(15, 50)], (year, year + 1), ["incidence", "excess_mortality"]), 2
        )


@pytest.mark.long
def test_a_saved_fit_keeps_its_model_of_mortality(joint, tmp_path):
    loaded = hm.load(joint.save(tmp_path, report=False))
    assert loaded.spec["options"]["mortality_model"] == "stages"
    keys = {"sex": "both", "age_start": 15, "age_end": 50}
    np.testing.assert_allclose(
        loaded.draws("excess_mortality", **keys).draws, joint.draws("excess_mortality", **keys).draws
    )


def with_children(survey):
    """From 2010, 2% of those who reach 15 have HIV. Read as infections, they would add 0.4 per 100 at 15-19."""
    born_late = np.clip((survey.year - (survey.age_min + 2.5 - 15) - 2000) / 10, 0, 1)
    return survey.assign(prevalence=survey.prevalence + 0.02 * born_late * 0.97 ** (survey.age_min + 2.5 - 15))


def at_15_to_19(fit):
    return estimate(fit.estimates, ages=(15, 20), sex="both", year=2010)["mean"]


@pytest.mark.long
def test_people_infected_as_children_are_not_new_infections(joint):
    fit = fit_quietly(hm.Joint(with_children(SURVEY), coverage=LATE_COVERAGE), seed=1)
    assert at_15_to_19(fit) == pytest.approx(at_15_to_19(joint), abs=0.002)
    assert_recovers(fit.estimates.query("sex == 'both'"), EPIDEMIC.truth([(15, 20)], (2010, 2011), ["incidence"]), 2)


@pytest.mark.long
def test_two_surveys_tells_only_some_of_them_apart_and_says_so():
    without, fit = (
        fit_quietly(hm.TwoSurveys(rows, coverage=LATE_COVERAGE), seed=1) for rows in (SURVEY, with_children(SURVEY))
    )
    assert 0 < at_15_to_19(fit) - at_15_to_19(without) < 0.004
    assert "infected as children" in " ".join(fit.diagnostics.warnings)


@pytest.mark.long
def test_two_surveys_with_late_coverage():
    fit = fit_quietly(hm.TwoSurveys(SURVEY, coverage=LATE_COVERAGE), seed=1)
    assert fit.diagnostics.passed
    assert not any("overstates" in text or "run low" in text for text in fit.diagnostics.warnings)
    for period in pairwise(YEARS):
        assert_recovers(fit.estimates.query("indicator == 'incidence'"), EPIDEMIC.truth([(15, 40)], period), 2)


@pytest.mark.parametrize(("model", "prior"), [(hm.Joint, "art_mortality_ratio"), (hm.TwoSurveys, "years_in_need")])
def test_the_weibull_formula_stays(model, prior):
    coverage = pd.concat(LATE_COVERAGE.assign(year=year) for year in YEARS)
    default = model(SURVEY, coverage=coverage)
    assert "art_priority" in default.priors
    assert prior in default.with_changes(mortality_model="weibull").priors
    for implied in (model(SURVEY, coverage=coverage, priors={prior: 0.5}), default.with_changes({prior: 0.5})):
        assert implied.to_spec()["options"]["mortality_model"] == "weibull"
        assert f"the prior {prior} belongs to it" in " ".join(implied.log.warnings)
    assert "Remove one" in refusal(model, SURVEY, coverage=coverage, priors={prior: 0.5}, mortality_model="stages")


@pytest.mark.parametrize("model", [hm.Joint, hm.TwoSurveys])
def test_the_starts_of_art_and_of_the_epidemic_can_be_stated(model):
    assert "rises from zero in 2007" in repr(model(SURVEY, coverage=LATE_COVERAGE, art_start=2007)).replace(
        "\n    ", " "
    )
    assert "options.art_start: is 2017, but" in refusal(model, SURVEY, coverage=LATE_COVERAGE, art_start=2017)
    assert "options.epidemic_start: must be earlier" in refusal(
        model, SURVEY, coverage=LATE_COVERAGE, epidemic_start=2003
    )


def test_a_young_epidemic_starts_with_fewer_deaths():
    young, old = (
        hm.Joint(SURVEY, epidemic_start=year).layout.dynamics.mortality.starting_mix[0, 20, 3] for year in (1993, 1975)
    )
    assert young < old / 3


@pytest.mark.long
def test_catalytic_points_to_perinatal():
    survey = SURVEY[SURVEY.year == YEARS[1]]
    level_start = survey.assign(
        prevalence=survey.prevalence.where(survey.age_min > 15, 0.6 * survey.prevalence.shift(-1))
    )
    for rows, is_warned in ((survey, False), (level_start, True)):
        fit = fit_quietly(hm.Catalytic(rows), seed=1, draws=100, tune=100, chains=2)
        assert ("set perinatal = true" in " ".join(fit.diagnostics.warnings)) == is_warned


@pytest.fixture(scope="module")
def few_recents():
    """Low incidence, with 1.5% infected as children, and two recent results among 15,000 people."""
    rows = pd.DataFrame(
        [(sex, age) for sex in ("female", "male") for age in range(15, 50, 5)], columns=["sex", "age_min"]
    )
    rows = rows.assign(
        age_max=rows.age_min + 4, tested=1100, positive=(1100 * (0.015 + 0.004 * (rows.age_min - 15))).round()
    )
    rows = rows.assign(tested_for_recency=rows.positive, recent=1 * rows.index.isin([2, 10]))
    return fit_quietly(hm.Recency(rows, assay={"mdri_days": 130, "mdri_rse": 0.05, "frr": 0}), seed=1)


@pytest.mark.long
def test_recency_says_when_its_prior_lifts_the_estimate(few_recents):
    assert "With only about 2 recent results, the prior lifts" in " ".join(few_recents.diagnostics.warnings)


@pytest.mark.long
def test_recency_has_no_spike_at_15(few_recents):
    at_15, band = (
        estimate(few_recents.estimates, ages=ages, sex="both", method="biomarker")["mean"]
        for ages in ((15, 15), (15, 20))
    )
    assert at_15 < 2 * band
