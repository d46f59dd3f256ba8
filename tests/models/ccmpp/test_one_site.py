"""One unnamed site whose counts are exactly as expected, fitted in three ways."""

import numpy as np
import pytest

import hivmodels as hm
from hivmodels.simulate.cohort_components import COUNTRIES, draw_studies
from hivmodels.simulate.leslie import Epidemic

pytestmark = pytest.mark.filterwarnings("ignore::hivmodels.errors.FitWarning")
STUDIES = draw_studies(np.random.default_rng(0), sites=1)
TRUTH = STUDIES.truth.query("indicator in ('epidemic_scale', 'incidence_ratio', 'incidence')").assign(site="all")


def one_site(survey):
    known = {
        "vertical_transmission": Epidemic.vertical_transmission,
        "fertility_selection": Epidemic.fertility_selection,
    }
    known |= zip(("impairment_0_4", "impairment_5_9", "impairment_10_plus"), Epidemic.impairments, strict=True)
    return hm.CCMPP(survey, **COUNTRIES["Synthetic A"].tables(), start_year=1975, likelihood="binomial", priors=known)


@pytest.fixture(scope="module")
def model():
    survey = STUDIES.tables["survey"].drop(columns="site").eval("tested = 20000").eval("positive = expected * tested")
    return one_site(survey)


@pytest.mark.long
def test_maximum_likelihood_finds_the_truth(model):
    best = model.maximum_likelihood()
    found = best.estimates.merge(TRUTH)
    assert (best.converged, best.n_parameters, len(found)) == (True, 18, 20)
    np.testing.assert_allclose(found.estimate, found.truth, rtol=1e-4)


@pytest.mark.long
def test_nuts_and_imis_agree(model):
    fits = [model.fit(seed=1, backend=backend) for backend in ("nutpie", "imis")]
    nuts, imis = (fit.estimates.merge(TRUTH) for fit in fits)
    assert all(fit.diagnostics.passed for fit in fits)
    assert ((imis["mean"] - nuts["mean"]).abs() < 0.12 * nuts.sd).all()
    np.testing.assert_allclose(imis.sd, nuts.sd, rtol=0.1)


@pytest.mark.long
def test_bayes_factors_favour_the_true_trend():
    """With a second survey, which shows the course of the epidemic."""
    tables = {name: STUDIES.tables[name].drop(columns="site") for name in ("survey", "later_survey")}
    surveys = [table.eval("positive = expected * tested") for table in tables.values()]
    table = one_site(surveys).compare_trends(["exponential", "fixed_gamma"], seed=1, workers=1, draws=500)
    assert list(table.fit) == ["fixed_gamma", "exponential"]
    assert table.bayes_factor[1] < 0.01
    assert (table.se < 0.05).all()
