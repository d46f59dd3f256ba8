"""Routine antenatal data and numbers on ART, against closed forms and a simulator written apart."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import hivmodels as hm
from hivmodels.components.likelihoods import negative_binomial
from hivmodels.inference.compiler.density import evaluator
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.pregnancy import TYPICAL_FERTILITY, Pregnant
from hivmodels.latent.residents import Residents
from hivmodels.latent.travel import Travel
from hivmodels.models.joint.fit import JointFit
from hivmodels.simulate.routine import draw_routine_country
from tests.helpers import estimate, refusal

SITES = ["A", "B", "C"]


def cells(**keys):
    return pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)


PEOPLE = cells(site=SITES, sex=["female", "male"], age=range(15, 80)).assign(population=1000)
SURVEY = cells(site=SITES, sex=["female", "male"], year=[2010, 2015], age_group=["15-29", "30-49"])
SURVEY = SURVEY.assign(tested=300, positive=30)
ANC = cells(site=SITES, year=range(2015, 2020)).assign(tested=9000, positive=300, known_positive=700)
ANC["positive"] += ANC.index
ART = cells(site=SITES, year=range(2015, 2021), age_group=["15+"])
ART["on_art"] = 5000 + 10 * ART.index
# B lies between A and C.
BORDERS = pd.DataFrame({"site": ["A", "B"], "neighbour": ["B", "C"]})


def joint(**changes):
    return hm.Joint(**{"survey": SURVEY, "population": PEOPLE} | changes)


def seen_by(model, name, compute, prevalence=0.1, coverage=0.0):
    """What `compute(epidemic, source)` gives for level fields, or for functions of age."""
    layout = model.layout
    source, grid = next(own for own in layout.sources if own.name == name), layout.grid
    shape = len(grid.sites), len(grid.sexes), len(grid.years), len(grid.ages)
    fields = {
        field: pt.as_tensor(np.ones(shape) * (value(grid.ages) if callable(value) else value))
        for field, value in (("prevalence", prevalence), ("treated_share", coverage))
    }
    with pm.Model(coords={"site": grid.sites}):
        return evaluator([], compute(Epidemic(fields, source.rows, grid, layout.frame, layout.priors), source))()


def pregnant(epidemic, source):
    found = Pregnant.of(epidemic, source.rows, source.setting)
    return [found.with_hiv, found.on_art]


@pytest.fixture(scope="module")
def by_age():
    anc = pd.DataFrame(
        {"site": "A", "year": [2014, 2015], "age_group": ["15-49", "25-29"], "tested": 90, "positive": 9}
    )
    return joint(anc=anc, art_numbers=ART, priors={"fertility_by_age": 1, "fertility_on_art": 1, "older_on_art": 1})


def test_pregnant_women_have_the_prevalence_of_epps_formula(by_age):
    with_hiv, on_art = seen_by(by_age, "anc", pregnant, 0.2, 0.5)
    untreated, treated = 0.2 * 0.5 * np.array([0.84 * 0.85, 0.92]) / TYPICAL_FERTILITY
    expected = np.array([untreated + treated, treated]) / (untreated + treated + 0.8)
    np.testing.assert_allclose([with_hiv[1], on_art[1]], expected)


def test_women_are_weighted_by_their_births(by_age):
    """Women from 36 are 40% of these, and have about a sixth of the births."""
    with_hiv = seen_by(by_age, "anc", pregnant, lambda ages: 0.001 * (ages > 36))[0][0]
    assert with_hiv / (0.001 * 0.6 * 0.85 / TYPICAL_FERTILITY) == pytest.approx(0.16, abs=0.01)


def test_a_count_of_adults_includes_those_above_the_ages_fitted(by_age):
    on_art = seen_by(by_age, "art_numbers", lambda e, s: Residents.of(e, s.rows, s.setting).on_art, 0.1, 0.5)
    older = (1 - np.exp(-0.025 * 30)) / 0.025
    np.testing.assert_allclose(on_art, 2 * 1000 * (35 + older) * 0.1 * 0.5, rtol=1e-6)


def test_patients_go_only_to_bordering_areas_and_none_is_lost():
    travel = Travel.between(SITES, BORDERS)
    patients = travel.attending(np.array([0.1]), np.log([[1, 2.5, 1]]), np.array([[100.0, 0, 50]]))
    np.testing.assert_allclose(patients, [[80, 30, 40]])
    shares = evaluator([], travel.shares(pt.as_tensor(0.1), pt.as_tensor(np.log([1, 2.5, 1]))))()
    np.testing.assert_allclose(travel.arriving @ (shares * np.array([100, 0, 50])[travel.origin]), [80, 30, 40])


@pytest.mark.parametrize("level", [{}, {"art_reporting_ratio": 1.1}])
def test_the_shifted_bias_has_its_stated_prior(level):
    """The counts here are far from what the priors expect, so the sampler's coordinates are shifted far."""
    priors = {"art_reporting_site_sd": 0.2, "art_reporting_drift": 0.3} | level
    model = joint(art_numbers=ART, priors=priors)
    source, residuals = model.layout.sources[-1], np.linspace(1, 3, len(ART))
    with pm.Model(coords={"site": SITES}) as built:
        epidemic = Epidemic({}, source.rows, model.layout.grid, model.layout.frame, model.priors)
        factor = source.bias.factor(epidemic, source.rows, source.setting, pt.as_tensor(residuals), residuals * 1e-4)
    draw = pm.pytensorf.compile([], pt.log(factor), random_seed=0, mode="FAST_COMPILE")
    logs = np.array([draw() for _ in range(1500)]).reshape(-1, 3, 6)
    assert len(built.free_RVs) == 2
    assert logs.mean() == pytest.approx(np.log(1.1), abs=0.02)
    # Each has a walk of the nation's and one of its own, for half a decade.
    assert (logs[:, :, -1] - logs[:, :, 0]).std() == pytest.approx(0.3, rel=0.05)
    assert (logs[:, 0] - logs[:, 1]).mean(axis=1).std() == pytest.approx(0.2 * np.sqrt(2), rel=0.05)


def test_the_negative_binomial_is_scipys():
    rows = joint(art_numbers=ART).layout.rows["art_numbers"][:2].assign(events=[0, 700], size=1e4)
    with pm.Model() as built:
        negative_binomial("counts", rows, pt.as_tensor([3.0, 650.0]), pt.as_tensor([0.5, 400.0]))
    expected = stats.nbinom.logpmf([0, 700], [0.5, 400], [0.5 / 3.5, 400 / 1050]).sum()
    assert evaluator([], built.logp())() == pytest.approx(expected)


def test_routine_data_extend_every_site_and_the_ten_years_allowed():
    grid = joint(anc=ANC.query("site != 'C'"), art_numbers=ART.query("site == 'A'")).layout.grid
    assert [years[-1] for years in grid.reported] == [2020] * 3
    # C is estimated wherever most sites have data, and is projected beyond.
    assert [grid.years[own][-2] for own in grid.fitted] == [2020, 2019, 2019]
    assert joint(art_numbers=ART, forecast={"until": 2030}).layout.grid.reported[0][-1] == 2030


def test_antenatal_data_put_off_the_flattening_of_incidence_and_numbers_on_art_do_not():
    for tables, last in (({"art_numbers": ART}, 2016), ({"anc": ANC}, 2020)):
        dynamics = joint(**tables, forecast={"until": 2025}).layout.dynamics
        assert dynamics.grid.years[dynamics.terms.clock == dynamics.grid.years][-1] == last
    assert "The trend flattens after 2015" in str(joint(art_numbers=ART))
    assert "flattens" not in str(joint())


def test_sites_fitted_apart_are_told_that_they_flatten_together():
    survey = SURVEY.assign(year=SURVEY.year - 5 * (SURVEY.site == "B"))
    warnings = joint(survey=survey, pooling="none", forecast={"until": 2016}).log.warnings
    assert any("those of B go on" in text for text in warnings)


def test_numbers_on_art_carry_every_site_on_whatever_is_assumed_of_antenatal_data():
    model = joint(art_numbers=ART[(ART.site == "A") | (ART.year < 2018)], assumptions={"antenatal_errors": False})
    assert [years[-1] for years in model.layout.grid.reported] == [2020] * 3


def test_one_sites_later_report_leaves_the_total_a_projection():
    model = joint(anc=ANC[(ANC.site == "A") | (ANC.year <= 2017)], forecast={"until": 2022})
    ends = JointFit._last_data(SimpleNamespace(model=model))
    assert {site: int(end) for site, end in ends.items()} == {"A": 2019, "B": 2017, "C": 2017, "all": 2017}
    assert not any("total is reported" in note for note in model.log.notes)


def test_each_error_is_there_only_where_the_data_can_have_it():
    assert "art_attraction" not in joint(art_numbers=ART).priors
    assert "art_attraction" in joint(art_numbers=ART, neighbours=BORDERS).priors
    assert "older_on_art" not in joint(art_numbers=ART.assign(age_group="15-49")).priors
    assert not {"anc_clinic_sd", "anc_art_odds_ratio"} & set(joint(anc=ANC).priors)
    clinics = pd.concat([ANC.assign(clinic="x"), ANC.assign(clinic="y", positive=250)]).assign(already_on_art=600)
    assert {"anc_clinic_sd", "anc_art_odds_ratio", "anc_drift"} <= set(joint(anc=clinics).priors)
    assert [name for name in joint(anc=ANC, assumptions=False).priors if "anc_" in name] == ["anc_odds_ratio"]


def test_counts_that_cannot_be_added_up_are_refused_or_left_out():
    assert "needs a population table" in refusal(hm.Joint, SURVEY, art_numbers=ART)
    assert "the population stops at 50" in refusal(joint, art_numbers=ART, population=PEOPLE.query("age < 50"))
    older = SURVEY.replace({"age_group": {"15-29": "25-29"}})
    assert "the ages fitted start at 25" in refusal(joint, survey=older, art_numbers=ART)
    by_sex = pd.concat([ART.assign(sex="female"), ART.assign(sex="male").query("site != 'A'")])
    together = joint(survey=SURVEY.query("sex == 'male'").drop(columns="sex"), art_numbers=by_sex)
    assert together.layout.rows["art_numbers"].on_art.tolist() == (2 * ART.on_art[6:]).tolist()
    assert any("6 row(s) left out" in text for text in together.log.warnings)


# The case study's, whose run of the sampler is shared.
COUNTRY = draw_routine_country(np.random.default_rng(0), 4, surveys=(2010, 2016), routine=(2015, 2024), tested=2000)


def test_naomis_layouts_give_the_same_rows():
    ours, theirs = (hm.Joint(**COUNTRY.tables() | own).layout.rows for own in ({}, COUNTRY.in_naomis_layouts()))
    for name, column in (("anc", "events"), ("anc_art", "events"), ("art_numbers", "on_art")):
        pd.testing.assert_frame_equal(ours[name][["site", "year", column]], theirs[name][["site", "year", column]])


@pytest.fixture(scope="module")
def fit():
    return hm.Joint(**COUNTRY.tables()).fit(seed=1)


@pytest.mark.long
class TestAFit:
    def test_each_step_of_the_cascade_lies_within_the_one_before(self, fit):
        steps = ["people_with_hiv", "people_diagnosed", "people_on_art", "people_suppressed", "people_unsuppressed"]
        *nested, unsuppressed = (fit.draws(name, year=2016, age_start=15, age_end=50).draws for name in steps)
        assert (np.diff(nested, axis=0) < 0).all()
        np.testing.assert_allclose(unsuppressed, nested[0] - nested[-1])
        third = estimate(fit.estimates, "suppressed_among_treated", (15, 50), site="all", sex="both", year=2016)
        assert third.lower < 0.9 < third.upper

    def test_the_patients_add_up_to_the_residents_on_art(self, fit):
        keys = {"sex": "both", "year": 2020, "age_start": 15, "age_end": 50}
        residents = fit.draws("people_on_art", site="all", **keys).draws[:, 0]
        np.testing.assert_allclose(fit.draws("people_attending", **keys).draws.sum(axis=1), residents)

    def test_it_is_saved_whole(self, fit, tmp_path):
        again = hm.load(fit.save(tmp_path, report=False))
        np.testing.assert_allclose(again.draws("people_attending").draws, fit.draws("people_attending").draws)
        assert again.model.priors == fit.model.priors


def national(rise=0.0, overcount=1.0):
    """Women of one area. The antenatal log odds `rise` by so much a year beyond their true course."""
    country = draw_routine_country(np.random.default_rng(1), 2, surveys=(2010, 2016), routine=(2010, 2016), tested=6000)
    site = country.survey.site.iloc[0]
    survey, anc, coverage, people = (
        table[table.site == site].drop(columns="site")
        for table in (country.survey, country.anc, country.coverage, country.population)
    )
    odds = (anc.positive + anc.known_positive) / (anc.tested - anc.positive) * np.exp(rise * (anc.year - 2013))
    anc = anc[["year", "age_group"]].assign(tested=anc.clients, positive=(anc.clients * odds / (1 + odds)).round())
    treated = country.truth.query("indicator == 'people_on_art' and site == @site")
    art = pd.DataFrame(
        {"year": treated.year_start, "age_group": "15-49", "on_art": (overcount * treated.truth).round()}
    )
    coverage = coverage.drop(columns=["diagnosed", "suppressed"])
    return hm.Joint(survey, anc=anc, coverage=coverage, art_numbers=art, population=people)


SHORT = {"seed": 1, "chains": 2, "draws": 200}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::hivmodels.FitWarning")
@pytest.mark.parametrize(
    ("fault", "conflicts"), [({}, set()), ({"rise": 0.25, "overcount": 0.4}, {"anc", "art_numbers"})]
)
def test_check_sources_finds_routine_data_that_conflict_with_the_surveys(fault, conflicts):
    table = national(**fault).fit(**SHORT).check_sources(workers=1).table
    assert set(table.without[table.p_value < 0.01]) & {"anc", "art_numbers"} == conflicts


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::hivmodels.FitWarning")
def test_the_more_the_bias_may_drift_the_less_an_antenatal_rise_says():
    fit = national(rise=0.1).fit(**SHORT)
    rows = fit.sensitivity_to_anc_drift([0, 1], workers=1)
    steady, free = (estimate(own, ages=(15, 50), sex="female", year=2015) for _, own in rows.groupby("anc_drift"))
    assert steady["median"] > free["median"]
    assert "from 0 to 2" in refusal(fit.sensitivity_to_anc_drift, -1)
