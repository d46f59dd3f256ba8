"""On national surveys and the UN's demography."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.models.ccmpp import Projection
from tests.helpers import estimate


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data/east_africa"


@pytest.fixture(scope="module")
def fit(root, folder):
    with pytest.warns(hm.FitWarning):
        return hm.from_spec(root / "specs/east_africa_ccmpp.toml", folder).fit(seed=1)


@pytest.mark.long
def test_the_first_surveys_are_fitted_and_the_later_ones_forecast(fit):
    assert fit.diagnostics.passed
    assert fit.inputs["survey"].groupby("site").year.nunique().to_dict() == {"MWI": 1, "TZA": 1, "UGA": 1}
    assert fit.check().passed
    assert len(fit.estimates.query("indicator == 'forecast_error'")) == len(fit.inputs["later_survey"]) == 94


@pytest.mark.long
def test_its_limits_are_told(fit):
    told = " ".join(fit.diagnostics.warnings)
    assert "no ART" in told
    assert "say little about vertical_transmission, fertility_selection, impairment_0_4" in told
    assert "AIDS deaths" not in told


@pytest.mark.long
def test_totals_weight_countries_by_their_people(fit):
    def draws(indicator, site):
        return fit.draws(indicator, site=site, sex="both", year_start=2000, age_start=15, age_end=50).draws

    people, prevalence = (draws(indicator, ["MWI", "TZA", "UGA"]) for indicator in ("population", "prevalence"))
    total = estimate(fit.estimates, "prevalence", (15, 50), site="all", sex="both", year_start=2000)
    assert total["mean"] == pytest.approx(np.average(prevalence, axis=1, weights=people).mean())


def project(folder, country, life_table, **keywords):
    periods = {"columns": {"site": "iso3", "year": "period_start"}, "constants": {"period_years": 5}}
    return Projection(
        hm.Table(folder / "population.csv", columns={"site": "iso3"}),
        hm.Table(folder / "fertility.csv", **periods),
        hm.Table(folder / life_table, **(periods if "all_cause" in life_table else {"columns": {"site": "iso3"}})),
        hm.Table(folder / "sex_ratio_at_birth.csv", **periods),
        country=country,
        **keywords,
    )


@pytest.mark.parametrize("country", ["TZA", "UGA", "MWI"])
def test_mortality_with_aids_deaths_is_told_apart(folder, country):
    with pytest.warns(hm.FitWarning, match="seems to include AIDS deaths"):
        project(folder, country, "mortality_all_cause.csv", start_year=1980, until=1995)
    with warnings.catch_warnings(action="error", category=hm.FitWarning):
        project(folder, country, "life_table_without_aids.csv", start_year=1980, until=1995)


@pytest.mark.filterwarnings("ignore:life_table")
def test_with_the_uns_rates_and_no_hiv_it_follows_the_uns_population(folder):
    """Kenya had little net migration."""
    ours = project(folder, "KEN", "mortality_all_cause.csv", start_year=1970.5, until=1990.5).people[-1].sum(axis=1)
    theirs = pd.read_csv(folder / "population.csv").query("iso3 == 'KEN' and year == 1990 and age_min < 60")
    theirs = 1000 * theirs.pivot(index="sex", columns="age_min", values="population_thousands")
    np.testing.assert_allclose(ours[:, :12], theirs, rtol=0.03)
