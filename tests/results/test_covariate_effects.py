import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.inference.estimates import Draws, summarise
from hivmodels.models import model_class
from hivmodels.results.arviz_groups import prior_groups
from hivmodels.results.covariate_effects import covariate_effects
from tests.helpers import estimate, example_model

SITES = pd.DataFrame({"site": list("abcdefghijkl"), "distance": np.arange(0, 60, 5.0), "border": [0, 1, 1] * 4})
POOLING = hm.Pooling(covariates="distance + border")


@pytest.mark.long
def test_recency_reports_ratios_for_one_unit_of_each_column(tmp_path):
    odds = 0.1 * 1.01**SITES.distance * 1.2**SITES.border
    incidence = 0.005 * 1.02**SITES.distance * 2.0**SITES.border
    positive = (20_000 * odds / (1 + odds)).round()
    recent = (positive * incidence / odds * 180 / 365.25).round()
    survey = SITES[["site"]].assign(tested=20_000, positive=positive, recent=recent)
    model = hm.Recency(survey, assay={"mdri_days": 180, "mdri_rse": 0.1, "frr": 0}, sites=SITES, pooling=POOLING)
    fit = hm.load(model.fit(seed=1, chains=2).save(tmp_path, report=False))
    for indicator, truths in (("incidence_rate_ratio", (1.02, 2)), ("prevalence_odds_ratio", (1.01, 1.2))):
        for term, truth in zip(("distance", "border"), truths, strict=True):
            row = estimate(fit.estimates, indicator, term=term)
            assert 1 < row.lower < truth < row.upper
            assert np.log(row["median"]) == pytest.approx(np.log(truth), rel=0.1)
            assert fit.draws(indicator, term=term).draws.mean() == pytest.approx(row["mean"])


def at_stated_effect(model, parameter, per_unit):
    """The effects at the priors' medians, where one parameter has this log ratio for a unit of distance."""
    sizes = {"sex": model.sexes, **model.hierarchy.coords(), **model.layout.coords}

    def filled(value, *dims):
        coords = {dim: list(sizes[dim]) for dim in dims}
        return xr.DataArray(np.full((2, *map(len, coords.values())), value), coords, ("sample", *dims))

    values = {name: filled(prior.quantile(0.5)) for name, prior in model.priors.items() if "_share" not in name}
    for own in model.layout.site_parameters:
        median = model.priors[own.name].quantile(0.5)
        values |= {own.name: filled(median, "site", *own.dims), f"{own.name}_average": filled(median, *own.dims)}
        values[f"{own.name}_covariate"] = filled(0.0, "covariate", *own.dims)
    values[f"{parameter}_covariate"].loc[{"covariate": "distance"}] = per_unit * SITES.distance.std(ddof=0)
    return summarise(covariate_effects(model, Draws(xr.Dataset(values), 0), 2015.5), 0.95)


def test_joint_reports_one_ratio_for_the_years_with_data_or_else_those_of_its_parameters():
    rows = pd.MultiIndex.from_product([SITES.site, [2010, 2015], range(15, 50, 5)], names=["site", "year", "age_min"])
    survey = rows.to_frame(index=False).eval("age_max = age_min + 4").assign(sex="female", tested=200, positive=20)
    model = hm.Joint(survey, sites=SITES, pooling=POOLING, forecast={"until": 2020})
    found = at_stated_effect(model, "incidence_level", np.log(1.02))
    row = estimate(found, "incidence_rate_ratio", term="distance")
    assert (row.year_start, row.year_end, row.age_start, row.age_end) == (2010, 2016, 15, 50)
    assert row["mean"] == pytest.approx(1.02, abs=5e-4)
    assert estimate(found, "incidence_rate_ratio", term="border")["mean"] == pytest.approx(1)
    mortality = SITES[["site"]].assign(excess_mortality=0.05 + SITES.distance / 1e4, age_min=15, age_max=49)
    model = hm.Joint(survey, excess_mortality=mortality, sites=SITES, pooling=POOLING)
    found = at_stated_effect(model, "incidence_level", np.log(1.02))
    assert estimate(found, "incidence_level_ratio", term="distance")["mean"] == pytest.approx(1.02)


@pytest.mark.long
@pytest.mark.parametrize("name", ["art_access", "catalytic", "ccmpp", "prevalence", "two_surveys"])
def test_the_other_models_report_a_ratio_that_is_one_without_an_effect(name):
    example, sites = model_class(name).example(), SITES[:3]

    def at_each_site(table):
        own = table[table.site == table.site.iloc[0]] if "site" in table else table
        return pd.concat([own.assign(site=site) for site in sites.site], ignore_index=True)

    tables = {key: at_each_site(table) for key, table in example.tables.items() if key not in ("boundaries", "sites")}
    if countries := example.spec.get("options", {}).get("country"):
        tables, sites = {}, pd.DataFrame({"site": list(countries), "distance": range(len(countries))})
    model = example_model(name, **tables, sites=sites, boundaries=None, pooling={"covariates": "distance"})
    prior = prior_groups(model.build(), 4, 0)["prior"]
    small = prior.assign({key: prior[key] / 10 for key in prior if key.endswith("_covariate")})
    none = prior.assign({key: prior[key] * 0 for key in prior if key.endswith("_covariate")})
    some, ones = (list(covariate_effects(model, Draws.from_chains(own, 0), None)) for own in (small, none))
    assert ones
    assert all(np.allclose(own.draws, 1) and set(own.keys.term) == {"distance"} for own in ones)
    assert all(np.isfinite(own.draws).all() and own.draws.std() > 0 for own in some)
