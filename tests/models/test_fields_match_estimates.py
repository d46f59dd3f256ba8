"""A field of the graph is the quantity that the estimates report, at the same draws. Nothing is sampled."""

import numpy as np
import pandas as pd
import pytensor
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.components.fields import field_names
from hivmodels.components.likelihoods import observations
from hivmodels.inference.compiler.density import Parameters, evaluator
from hivmodels.inference.estimates import Draws, point_estimates
from tests.helpers import example_model


def at_one_draw(model):
    """The fields with their coordinates, the estimates, and the words for each source."""
    built = model.build()
    parameters, names = Parameters(built), field_names(built)
    point = parameters.centre + np.random.default_rng(0).uniform(-0.1, 0.1, len(parameters.centre))
    fields = built.replace_rvs_by_values([built[name] for name in names])
    values = evaluator(parameters.variables, fields)(*parameters.split(point))
    arrays = {
        name: xr.DataArray(value, [(dim, list(built.coords[dim])) for dim in built.named_vars_to_dims[name]])
        for name, value in zip(names, values, strict=True)
    }
    posterior = parameters.constrain(point[None, None])
    assert not set(names) & set(posterior)
    estimates = point_estimates(model.derive(Draws.from_chains(posterior, 1)))
    return arrays, estimates, {name: seen.words for name, seen in observations(built).items()}


def assert_same(field, estimates, indicator, **labels):
    """`labels` give the field's coordinates from the estimates. Rows that are not cells of the field are left out."""
    rows = estimates[estimates.indicator == indicator].assign(**labels)
    both = rows.merge(field.rename("field").to_dataframe().reset_index(), on=list(field.dims))
    assert len(both) > 10
    np.testing.assert_allclose(both.field, both.estimate, rtol=1e-8)


@pytest.fixture(scope="module")
def tables():
    keys = {"site": ["North", "South"], "sex": ["female", "male"], "year": [2000, 2004], "age_min": range(15, 50, 5)}
    rows = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False).eval("age_max = age_min + 4")
    return {
        "survey": rows.assign(positive=rows.age_min, tested=200),
        "cohort": rows.assign(seroconversions=3, person_years=200),
        "deaths": rows.assign(deaths=9, person_years=100),
    }


@pytest.mark.parametrize("curve", ["lognormal", "spline"])
def test_catalytic(tables, curve):
    # With this debut the graph integrates over age in quarters of a year, as the estimates always do.
    model = hm.Catalytic(**tables, periods=[(2000, 2002), (2003, 2004)], incidence_curve=curve, debut_age=12.5)
    fields, estimates, words = at_one_draw(model)
    points = estimates.query("age_start == age_end")
    period = points.year_start.map({2000: "2000-2002", 2003: "2003-2004"})
    for name in ("incidence", "prevalence", "excess_mortality"):
        assert_same(fields[name], points, name, age=points.age_start, period=period)
    assert words["hiv"] == "HIV prevalence"


def test_ccmpp():
    model = example_model("ccmpp")
    fields, estimates, words = at_one_draw(model)
    rows = estimates.query("age_end == age_start + 5")
    since = rows.year_start - rows.site.map(model.options.start_year)
    assert_same(fields["incidence"], rows, "incidence", age=rows.age_start, step=since)
    assert_same(fields["prevalence"], rows, "prevalence", age=rows.age_start, time=since)
    assert (words["survey"], words["anc"]) == ("HIV prevalence", "antenatal prevalence")


def test_two_surveys(tables):
    fields, estimates, words = at_one_draw(hm.TwoSurveys(tables["survey"]))
    rows = estimates.query("age_end == age_start + 5")
    assert_same(fields["prevalence"], rows, "prevalence", age=rows.age_start, round=1 + (rows.year_start > 2002))
    assert words["hiv"] == "HIV prevalence"


@pytest.mark.parametrize("case", ["survival", "stages", "weibull_with_art", "deaths"])
def test_two_surveys_incidence_is_by_the_advised_method_and_has_a_gradient(tables, case):
    coverage = pd.DataFrame({"year": [2000, 2004], "art_coverage": [0.05, 0.3]})
    given = {
        "survival": {},
        "stages": {"coverage": coverage, "mortality_model": "stages"},
        "weibull_with_art": {"coverage": coverage, "mortality_model": "weibull"},
        "deaths": {"deaths": tables["deaths"]},
    }
    model = hm.TwoSurveys(tables["survey"], **given[case])
    fields, estimates, _ = at_one_draw(model)
    method = "mortality" if case == "deaths" else "survival"
    rows = estimates[(estimates.age_end == estimates.age_start + 5) & (estimates.method == method)]
    assert_same(fields["incidence"], rows, "incidence", age=rows.age_start, from_round=1)
    assert fields["incidence"].sel(age=45).isnull().all()

    built = model.build()
    parameters = Parameters(built)
    (total,) = built.replace_rvs_by_values([built["incidence"][1, :, 0, 1:5].sum()])
    gradients = pytensor.grad(total, parameters.variables, disconnected_inputs="ignore")
    evaluate = evaluator(parameters.variables, [total, *gradients])
    shift, direction = np.random.default_rng(0).uniform(-0.1, 0.1, (2, len(parameters.centre)))
    below, here, above = (
        evaluate(*parameters.split(parameters.centre + shift + step * direction)) for step in (-1e-5, 0, 1e-5)
    )
    slope = np.concatenate([np.ravel(part) for part in here[1:]]) @ direction
    assert slope == pytest.approx((above[0] - below[0]) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("inflow", ["becoming_eligible", "new_infections"])
def test_art_access(inflow):
    art = hm.ArtAccess.example().tables["art"].rename(columns={"becoming_eligible": inflow})
    coverage = pd.DataFrame({"year": [2008.5], "on_art": 30, "eligible": 100})
    is_cd4 = inflow == "new_infections"
    initial = art[["site"]].drop_duplicates().assign(state="500+", people=1e6) if is_cd4 else None
    fields, estimates, words = at_one_draw(hm.ArtAccess(art, coverage=coverage, initial=initial))
    times = {"year": estimates.year_start, "date": estimates.year_start}
    for name in (inflow, "art_coverage", *["treated_share"] * is_cd4):
        assert_same(fields[name], estimates, name, **times)
    assert_same(fields["starts"], estimates, "starting_art", **times)
    assert_same(fields["people"].sel(state="on_art", drop=True), estimates, "on_art", **times)
    assert words["coverage"] == "ART coverage"


def test_a_programme_that_treats_nobody_has_fields():
    art = pd.DataFrame({"year": range(2000, 2012), "becoming_eligible": 100, "starting_art": 0})
    fields, estimates, _ = at_one_draw(hm.ArtAccess(art))
    unmet_need = fields["people"].sel(state="unmet_need", drop=True)
    assert_same(unmet_need, estimates, "unmet_need", date=estimates.year_start)
