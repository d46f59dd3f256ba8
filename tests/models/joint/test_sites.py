"""How far `Joint`'s sites differ in their first year's pattern of prevalence by age."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import hivmodels as hm
from hivmodels.simulate.epidemic import Epidemic
from hivmodels.simulate.processes import Incidence
from hivmodels.simulate.samples import as_counts, draw_people, exact_table

AGES = 15, 35
MORTALITY = exact_table(Epidemic(), "excess_mortality", 2013, AGES)
ASSAY = hm.Joint.example().spec["assay"]
ALIKE = [Epidemic(Incidence(peak=peak)) for peak in np.linspace(0.015, 0.03, 10)]


def joint(epidemics=ALIKE, **options):
    rng = np.random.default_rng(0)
    survey = pd.concat(
        as_counts(draw_people(epidemic, rng, 2000, AGES, year=year), 5).assign(site=f"Site {number}")
        for number, epidemic in enumerate(epidemics)
        for year in (2010.5, 2015.5)
    )
    return hm.Joint(survey, assay=ASSAY, excess_mortality=MORTALITY, **options)


def test_the_spread_is_estimated_only_among_many_pooled_sites():
    assert "starting_site_spread" in joint().priors
    assert "starting_site_spread" not in joint(ALIKE[:9]).priors
    for options in ({"pooling": "none"}, {"start": "steady"}, {"assumptions": {"similar_starts": False}}):
        assert "starting_site_spread" not in joint(**options).priors


def test_the_size_of_the_surveys_errors_is_estimated_among_many_sites_too():
    assert not joint().priors["survey_error_sd"].is_fixed


def test_the_spread_scales_a_sites_departure_in_the_first_year_and_leaves_its_incidence():
    layout, rng = joint(assumptions={"childhood_infection": False}).layout, np.random.default_rng(0)
    medians = {name: float(prior.quantile(0.5)) for name, prior in layout.priors.items()}
    values = {name: np.array([medians[name]]) for name in layout.shared_parameters}
    values |= {p.name: np.full([1] + [2] * len(p.dims), medians[p.name]) for p in layout.site_parameters}
    average, own = rng.normal(0, 0.5, (2, 1, 2, len(layout.coords["term"])))

    def fields(terms, spread):
        given = {"terms": terms, "terms_average": average, "starting_site_spread": np.array([spread])}
        found = layout.dynamics.fields(values | given, 0)
        return logit(found.prevalence[:, 0]), found.incidence

    (usual, _), (whole, incidence), (quarter, same) = fields(average, 1), fields(own, 1), fields(own, 0.25)
    assert np.abs(whole - usual).max() > 0.5
    np.testing.assert_allclose(quarter - usual, (whole - usual) / 4, atol=1e-9)
    np.testing.assert_array_equal(same, incidence)


@pytest.mark.long
def test_the_spread_is_wider_where_the_sites_epidemics_began_at_different_times(tmp_path):
    varied = [Epidemic(Incidence(peak=0.03, start=start)) for start in (1975, 2006) * 5]
    fits = [joint(epidemics).fit(seed=1) for epidemics in (ALIKE, varied)]
    assert all(fit.diagnostics.passed for fit in fits)
    alike, unlike = (fit.groups["posterior"].starting_site_spread for fit in fits)
    assert alike.quantile(0.9) < unlike.quantile(0.1)
    keys = "indicator == 'prevalence' and sex == 'both' and year_start == 2010 and age_start == 15 and age_end == 35"
    unseen = hm.load(fits[0].save(tmp_path, report=False)).predict_site().query(keys).iloc[0]
    assert (
        unseen.lower < ALIKE[5].truth([AGES], 2010.5, ["prevalence"]).query("sex == 'both'").truth.item() < unseen.upper
    )
