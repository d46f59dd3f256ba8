"""Every model of surveys takes neighbours, and estimates the wider areas and those that have no data."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.estimates import Draws, summarise
from tests.helpers import estimate, refusal

SITES = pd.DataFrame({"site": list("abcd"), "region": ["West", "West", "East", "East"], "urban": [0, 1, 0.5, 0.2]})
NEIGHBOURS = pd.DataFrame(pairwise("abcd"), columns=["site", "neighbour"])
SIZES = {"a": 1000, "b": 3000, "c": 2000, "d": 6000}
AGES = range(15, 50, 5)
POPULATION = pd.DataFrame(
    [(s, age, age + 4, n) for s, n in SIZES.items() for age in AGES],
    columns=["site", "age_min", "age_max", "population"],
)
SURVEY = pd.concat(
    POPULATION.query("site != 'd'")
    .drop(columns="population")
    .assign(year=year, tested=300, positive=lambda rows: rows.age_min, recent=1)
    for year in (2000, 2004)
)
ASSAY = {"assay": {"mdri_days": 200, "mdri_rse": 0.05, "frr": 0.002, "frr_rse": 0.25}}
MODELS = {"Recency": ASSAY, "Catalytic": {}, "Joint": ASSAY, "Prevalence": {}, "TwoSurveys": {}}


def make(name, survey=SURVEY):
    pooling = {"levels": ["region"], "covariates": "urban"}
    return getattr(hm, name)(
        survey, population=POPULATION, sites=SITES, neighbours=NEIGHBOURS, pooling=pooling, **MODELS[name]
    )


@pytest.mark.parametrize("name", MODELS)
def test_an_area_with_no_data_is_estimated_and_counts_in_its_totals(name):
    model = make(name)
    assert "BYM2" in repr(model)
    parameters = Parameters(built := model.build())
    assert np.isfinite(CompiledDensity(Density(parameters, built.logp()))(parameters.centre)[0])
    posterior = parameters.constrain(np.array([[0.5 * (parameters.start(i) + parameters.centre) for i in range(3)]]))
    found = model.hierarchy.areas.labelled(summarise(model.derive(Draws.from_chains(posterior, 0)), 0.95))
    assert not any("for d" in text for text in model._warnings(found, Draws.from_chains(posterior, 0)))
    found = found.query("method != 'conventional' and indicator == 'prevalence' and age_start == 20 and age_end == 25")
    found = found[~(found.year_start < found.year_start.max())]
    share = {site: estimate(found, "prevalence", site=site)["mean"] for site in found.site}
    assert list(found.site[~found.has_data]) == ["d"]
    assert len({share[site] for site in "abcd"}) == 4
    totals = {"West": "ab", "all": "abc"} if name == "TwoSurveys" else {"West": "ab", "East": "cd", "all": "abcd"}
    assert set(share) == {*"abcd", *totals}
    for total, sites in totals.items():
        assert share[total] == pytest.approx(
            np.average([share[s] for s in sites], weights=[SIZES[s] for s in sites]), rel=1e-3
        )


def test_only_some_models_take_rows_for_a_wider_area():
    survey = SURVEY.replace({"site": {"c": "East"}})
    layout = make("Joint", survey).layout
    weights = layout.grid.averaging(layout.rows["hiv"].query("site == 'East'")[:1], layout.frame)
    np.testing.assert_allclose(weights.toarray().reshape(4, -1).sum(axis=1), [0, 0, 0.25, 0.75])
    assert "East is a wider area" in refusal(make, "Catalytic", survey)
