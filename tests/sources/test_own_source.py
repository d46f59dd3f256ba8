"""A user's own source, with nothing sampled. The case study on extending a model fits one."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import hivmodels as hm
from hivmodels.inference.compiler.density import evaluator
from hivmodels.toolkit import PriorSlot, prevalence_along_cohorts
from tests.data.population.surveys import fit_at_a_point
from tests.helpers import estimate, refusal

BANDS = {"age_min": [15, 25], "age_max": [24, 34]}
SURVEY = pd.concat(
    pd.DataFrame({"sex": sex, "year": year, **BANDS, "tested": 900, "positive": [40, 150]})
    for sex in ("female", "male")
    for year in (2010, 2014)
)
DONORS = pd.DataFrame({"Sex": "F", "year": 2016, "age_group": ["15-24", "25-34"], "tested": 500, "positive": [9, 30]})


class Donors(hm.Source):
    name, description = "donors", "blood donor"
    priors = {"donor_ratio": PriorSlot("prevalence in donors over that in all", hm.Prior("Beta", mu=0.4, sigma=0.1))}
    reported = {"donor_ratio": "ratio"}

    def expected(self, epidemic):
        return epidemic.parameter("donor_ratio") * epidemic.mean(epidemic["prevalence"])


@pytest.fixture(scope="module")
def fit():
    return fit_at_a_point(hm.Joint(SURVEY, sources=[Donors(DONORS)]))


def test_it_is_binomial_at_the_average_over_its_people_and_extends_the_years(fit):
    women = estimate(fit.estimates, "prevalence", (15, 25), sex="female", year=2016)["mean"]
    chance = estimate(fit.estimates, "donor_ratio")["mean"] * women
    assert fit.log_likelihood["donors"][0, 0, 0] == pytest.approx(stats.binom.logpmf(9, 500, chance), rel=1e-6)


def test_it_has_checks_and_a_sentence(fit):
    assert "The blood donor data" in fit.check()["fit", "donors"].verdict
    assert "The blood donor data have a binomial likelihood." in fit.about["methods"]


def test_its_result_opens_and_needs_the_class_only_for_its_likelihood(fit, tmp_path, monkeypatch):
    folder = fit.save(tmp_path, report=False)
    np.testing.assert_allclose(hm.load(folder).log_likelihood["donors"], fit.log_likelihood["donors"])
    monkeypatch.setattr(Donors, "name", "something_else")
    without = hm.load(folder)
    np.testing.assert_allclose(without.draws("incidence").draws, fit.draws("incidence").draws)
    assert "needs your source Donors" in refusal(without.check)
    assert "needs your source Donors" in refusal(without.model.fit)


def test_it_travels_to_workers_without_its_table(fit):
    (source,) = pickle.loads(pickle.dumps(fit.model))._own_sources
    assert (type(source), source.table) == (Donors, None)


def test_its_table_is_checked_like_any_other():
    assert "column 'positive': is greater than tested" in refusal(
        hm.Joint, SURVEY, sources=[Donors(DONORS.assign(positive=600))]
    )
    assert "unknown site 'North'" in refusal(hm.Joint, SURVEY, sources=[Donors(DONORS.assign(site="North"))])
    assert "in the future" in " ".join(hm.Joint(SURVEY, sources=[Donors(DONORS.assign(year=2090))]).log.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "survey"}, "cannot be named 'survey'"),
        ({"name": "prevalence"}, "cannot be named 'prevalence'"),
        ({"fields": ("prevelance",)}, "Give a tuple of one or more of incidence"),
        ({"fields": ("prevalence", "treated_share")}, "in a coverage table"),
        ({"priors": {"donor_ratio": 0.4}}, "needs a PriorSlot"),
        ({"priors": {"incidence_level": Donors.priors["donor_ratio"]}}, "the model uses that name"),
        ({"expected": hm.Source.expected}, "needs a method expected"),
    ],
)
def test_a_faulty_source_is_refused_before_anything_is_built(changes, message):
    assert message in refusal(hm.Joint, SURVEY, sources=[type("Faulty", (Donors,), changes)(DONORS)])


def test_a_class_is_not_a_source():
    assert "as in Donors(table)" in refusal(hm.Joint, SURVEY, sources=[Donors])


def test_a_total_counts_the_population():
    class Everyone(hm.Source):
        name, description, counts = "counted", "census", ("people", "person_years")

        def expected(self, epidemic):
            return epidemic.total(1 + 0 * epidemic["prevalence"])

    rows = pd.DataFrame({"year": [2012], "age_group": "15-24", "people": 1, "person_years": 1})
    population = SURVEY.query("year == 2010")[["sex", *BANDS]].assign(population=[7e4, 5e4, 6e4, 4e4])
    counted = hm.Joint(SURVEY, population=population, sources=[Everyone(rows)]).build()["counted"]
    assert evaluator([], counted.owner.inputs[-1])() == pytest.approx(13e4)
    assert "Give a population table" in refusal(hm.Joint(SURVEY, sources=[Everyone(rows)]).build)


def test_joints_fields_are_its_estimates_and_are_not_saved(fit):
    built, point = fit.model.build(), fit.groups["posterior"].isel(chain=0, draw=0)
    assert not {"incidence", "prevalence", "excess_mortality"} & set(point)
    names, dims = ("incidence", "prevalence"), built.named_vars_to_dims["incidence"]
    values = evaluator(built.free_RVs, [built[name] for name in names])(*(point[rv.name].data for rv in built.free_RVs))
    incidence, prevalence = (
        xr.DataArray(own, {dim: list(built.coords[dim]) for dim in dims}, dims)
        .sel(sex="male", age=[20, 21], year=[2012, 2013])
        .mean("year")
        for own in values
    )
    found = [estimate(fit.estimates, name, (20, 21), sex="male", year=2012)["mean"] for name in names]
    assert found == pytest.approx([incidence.weighted(1 - prevalence).mean().item(), prevalence.mean().item()])


def test_published_incidence_keeps_its_name_beside_the_field():
    published = pd.DataFrame({"year": [2012], "age_group": "15-34", "incidence": 0.01, "std_error": 0.002})
    fit = fit_at_a_point(hm.Joint(SURVEY, incidence=published))
    assert fit.model.build()["incidence"].ndim == 4
    assert set(fit.log_likelihood) == set(fit.sample_prior(5)["prior_predictive"].data_vars) == {"hiv", "incidence"}
    assert "published incidence" in fit.check()["fit", "incidence"].verdict


def test_prevalence_along_cohorts_without_deaths_is_one_minus_exp():
    with pm.Model():
        found = prevalence_along_cohorts(pt.full((2, 6, 6), 0.02), 0.0, np.full(6, 0.1))
    prevalence = evaluator([], found)()
    assert prevalence[1, 4, 5] == pytest.approx(1 - 0.9 * np.exp(-0.02 * 4))
    assert prevalence[1, 4, 2] == pytest.approx(1 - 0.9 * np.exp(-0.02 * 2))


class Lagged(Donors):
    def expected(self, epidemic):
        return epidemic.mean(epidemic["prevalence"], years_before=8)


class ByYear(Donors):
    def expected(self, epidemic):
        return epidemic.parameter("donor_ratio", year=["early", "late"])


class PlainLikelihood(Donors):
    @classmethod
    def likelihood(cls, rows, expected):
        return pm.Binomial(cls.name, rows.tested, expected, observed=rows.positive)


class Named(Donors):
    def __init__(self, table):
        self.table, self.name = table, "mine"


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (Lagged, "looks_back = 8"),
        (ByYear, "donor_ratio_year"),
        (PlainLikelihood, "binomial or poisson"),
        (Named, "Set it on the class"),
    ],
)
def test_what_a_source_cannot_do_is_explained(kind, words):
    assert words in refusal(lambda: hm.Joint(SURVEY, sources=[kind(DONORS)]).build())


def test_looking_back_starts_the_years_fitted_earlier(monkeypatch):
    monkeypatch.setattr(Lagged, "looks_back", 8)
    assert hm.Joint(SURVEY, sources=[Lagged(DONORS)]).build().coords["year"][0] == 2008


def test_a_reported_prior_with_dims_has_a_term_for_each_label():
    class ByBand(Donors):
        def expected(self, epidemic):
            return epidemic.parameter("donor_ratio", band=["young", "old"]) * epidemic.mean(epidemic["prevalence"])

    found = fit_at_a_point(hm.Joint(SURVEY, sources=[ByBand(DONORS)])).estimates
    assert set(found.term[found.indicator == "donor_ratio"]) == {"young", "old"}


def test_its_own_columns_outlast_the_joining_of_the_sexes():
    class Deaths(Donors):
        fields, columns = ("excess_mortality",), ("delay",)

    table = pd.concat([DONORS.assign(delay=1), DONORS.assign(Sex="M", delay=2)]).assign(year=2012)
    model = hm.Joint(SURVEY.query("sex == 'male'").drop(columns="sex"), sources=[Deaths(table)])
    assert sorted(model.layout.sources[-1].rows.delay) == [1, 1, 2, 2]
