"""The paper's experiment: community sites are fitted, and their forecast is scored against a national survey."""

import numpy as np
import pytest

import hivmodels as hm
from hivmodels.results.fit import fit_quietly
from tests.helpers import estimate, example_model, refusal

EXAMPLE = hm.CCMPP.example()
COUNTRIES = EXAMPLE.spec["options"]["country"]
LATER = EXAMPLE.tables["later_survey"]
ONE_SITE = LATER[LATER.site == LATER.site.iloc[0]]
COUNTRY = COUNTRIES[LATER.site.iloc[0]]


@pytest.fixture(scope="module")
def fit():
    return fit_quietly(example_model("ccmpp"), seed=1)


def test_a_later_survey_must_name_a_site_or_country():
    assert "each in an equal share" in " ".join(
        example_model("ccmpp", later_survey=ONE_SITE.assign(site=COUNTRY)).log.warnings
    )
    assert "unknown site or country 'Nowhere'" in refusal(
        example_model, "ccmpp", later_survey=ONE_SITE.assign(site="Nowhere")
    )
    assert "lie in several countries" in refusal(example_model, "ccmpp", later_survey=ONE_SITE.drop(columns="site"))


@pytest.mark.long
def test_a_countrys_forecast_mixes_its_sites(fit):
    sites = [site for site, country in COUNTRIES.items() if country == COUNTRY]
    by_site = [fit.forecast_errors(ONE_SITE.assign(site=site)) for site in sites]
    with pytest.warns(hm.FitWarning, match="not typical of the country"):
        national = fit.forecast_errors(ONE_SITE.assign(site=COUNTRY))
    means, variances = np.array([rows["mean"] for rows in by_site]), np.array([rows.sd**2 for rows in by_site])
    assert set(national.site) == {COUNTRY}
    assert (np.abs(national["mean"] - means.mean(axis=0)) < 0.1 * national.sd).all()
    np.testing.assert_allclose(national.sd**2, variances.mean(axis=0) + means.var(axis=0), rtol=0.3)


@pytest.mark.long
@pytest.mark.parametrize("name", ["incidence_sd", "hiv_mortality_sd"])
def test_the_future_of_incidence_and_of_survival_widens_the_forecast(fit, name):
    known, keys = {"incidence_sd": 0, "hiv_mortality_sd": 0}, {"site": LATER.site.iloc[0], "sex": "both", "year": 2010}
    with pytest.warns(hm.FitWarning):
        narrow, wide = (
            estimate(fit.forecast(2010, **s), "prevalence", (15, 50), **keys) for s in (known, known | {name: 0.5})
        )
    assert wide.sd > 2 * narrow.sd
    assert wide["mean"] == pytest.approx(narrow["mean"], abs=wide.sd)
