"""What `Joint` takes as known: its sources, its effect on the fields, and its switches."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.special import logit

import hivmodels as hm
from hivmodels.data.publishers.spectrum.patterns import read_patterns
from hivmodels.inference.compiler.density import evaluator
from hivmodels.inference.estimates import Draws
from hivmodels.latent.assumptions import Assumptions
from hivmodels.latent.epidemic import Epidemic
from hivmodels.latent.patterns import PARENTS_AGES, Patterns
from tests.helpers import refusal

SURVEY = pd.DataFrame(
    [(sex, year, age, age + 4) for sex in ("female", "male") for year in (2005, 2015) for age in range(15, 50, 5)],
    columns=["sex", "year", "age_min", "age_max"],
).assign(tested=500, positive=50)
COVERAGE = pd.DataFrame({"year": [2015], "age_group": "15-49", "positive": 100, "on_art": 60})
FILES = "Botswana2018.PJNZ", "demo_mwi2024_v6.36.PJNZ"


def fields(coverage=COVERAGE, changes=None, **options):
    """At the medians of the priors, as (sex, year, age); and the grid."""
    layout = hm.Joint(SURVEY, coverage=coverage, **options).layout
    medians = {name: float(prior.quantile(0.5)) for name, prior in layout.priors.items()} | (changes or {})
    sizes = {"sex": 2, "part": 2, "term": len(layout.dynamics.terms.labels)}
    values = {name: np.array([medians[name]]) for name in layout.shared_parameters}
    values |= {p.name: np.full([1, *map(sizes.get, p.dims)], medians[p.name]) for p in layout.site_parameters}
    return layout.dynamics.fields(values, 0), layout.grid


def test_the_published_patterns_are_those_of_the_two_spectrum_files(shared):
    published = Patterns.published()
    own = [published.with_own(read_patterns(shared / "data/spectrum" / name, PARENTS_AGES)) for name in FILES]
    sexes, ages, years = ["female", "male"], np.arange(17.5, 60, 5), np.arange(2005.5, 2021, 5)
    for pattern, within in (
        # The ratios have two decimal places, and the smallest is 0.15.
        (lambda patterns: patterns.log_incidence(sexes, ages), 0.005 / 0.15),
        (lambda patterns: patterns.log_entry_ratio("female", np.array([2005.5]), years), 0.1),
        (lambda patterns: patterns.fertility[1] / patterns.fertility[1].sum(), 0.005),
    ):
        np.testing.assert_allclose(pattern(published), np.mean([pattern(one) for one in own], axis=0), atol=within)


def test_a_users_spectrum_file_gives_the_patterns(shared):
    model = hm.Joint(SURVEY, population=shared / "data/spectrum" / FILES[0])
    assert "the pattern in the Spectrum file that was given" in repr(model).replace("\n    ", " ")


def test_one_spectrum_file_under_two_paths_is_one_file(shared):
    folder = shared / "data/spectrum"
    model = hm.Joint(SURVEY, population=folder / FILES[1], art_numbers=folder / ".." / "spectrum" / FILES[1])
    assert model.inputs["patterns"].from_file.any()


def test_a_file_whose_art_is_split_evenly_by_sex_does_not_reverse_the_prior(shared):
    model = hm.Joint(SURVEY, coverage=COVERAGE, population=shared / "data/spectrum/demo_mwi2019_northern.PJNZ")
    assert model.priors["art_sex_difference"].quantile(0.5) == pytest.approx(0.5)
    assert any("are -0.57" in text for text in model.log.warnings)


def test_incidence_peaks_earlier_in_women_unless_the_pattern_is_off():
    found, grid = fields()
    women, men = grid.ages[found.incidence[:, 0].argmax(axis=1)]
    assert 20 <= women <= 24 < men <= 34
    assert np.ptp(fields(assumptions={"age_pattern": False})[0].incidence, axis=2).max() < 1e-12


def test_incidence_falls_with_the_untreated_as_in_epp():
    found, grid = fields(changes={"art_prevention": 0.7})
    coverage = found.treated_share[:, :, grid.ages == 30].mean(axis=0).ravel()
    over_untreated = found.incidence[0, :, 10] / (1 - 0.7 * coverage)
    assert coverage[-1] > 0.5
    np.testing.assert_allclose(over_untreated, over_untreated[0])
    assert np.ptp(fields(assumptions={"art_prevention": False})[0].incidence, axis=1).max() < 1e-12


@pytest.mark.parametrize(("is_on", "difference"), [(True, 0.5), (False, 0)])
def test_women_are_more_often_on_art(is_on, difference):
    women, men = logit(fields(assumptions={"art_by_sex": is_on})[0].treated_share[:, -1])
    np.testing.assert_allclose(women - men, difference, atol=1e-9)


def test_children_with_hiv_reach_15_from_the_2000s():
    entering = fields()[0].prevalence[0, :, 0]
    assert entering[-1] > 1.5 * entering[0]
    assert np.ptp(fields(assumptions={"childhood_infection": False})[0].prevalence[0, :, 0]) < 1e-12


def test_the_trend_has_half_its_slope_five_years_after_the_data():
    projected = {"coverage": None, "changes": {"incidence_trend": -0.1}, "forecast": {"until": 2025}}
    found, grid = fields(**projected)
    slopes = dict(zip(grid.years, np.gradient(np.log(found.incidence[0, :, 10])), strict=True))
    assert [slopes[2010], slopes[2015], slopes[2021]] == pytest.approx([-0.1, -0.1, -0.05], rel=0.01)
    straight = fields(**projected, assumptions={"flattening": False})[0]
    np.testing.assert_allclose(np.diff(np.log(straight.incidence[0, :, 10])), -0.1)


def test_a_projection_may_run_ten_years_beyond_the_last_coverage_and_uses_it():
    coverage = pd.concat([COVERAGE, COVERAGE.assign(year=2023, on_art=90)])
    model = hm.Joint(SURVEY, coverage=coverage, forecast={"until": 2030})
    assert model.layout.rows["coverage"].year.tolist() == [2015.5, 2023.5]
    assert "2015 to 2033" in refusal(hm.Joint, SURVEY, coverage=coverage, forecast={"until": 2034})
    assert "2015 to 2025" in refusal(hm.Joint, SURVEY, coverage=COVERAGE, forecast={"until": 2030})


@pytest.mark.parametrize(
    ("switch", "prior"),
    [
        ("childhood_infection", "childhood_infection"),
        ("art_by_sex", "art_sex_difference"),
        ("art_prevention", "art_prevention"),
        ("survey_error", "survey_error_sd"),
    ],
)
def test_each_assumption_has_a_stated_prior_that_its_switch_removes(switch, prior):
    built = hm.Joint(SURVEY, coverage=COVERAGE).build()
    assert prior in {rv.name.removesuffix("_average") for rv in built.free_RVs if hasattr(rv.tag, "prior")}
    assert prior not in hm.Joint(SURVEY, coverage=COVERAGE, assumptions={switch: False}).priors


def test_false_switches_everything_off():
    assert not any(hm.Joint(SURVEY, assumptions=False).options.assumptions.model_dump().values())
    assert all(Assumptions().model_dump().values())


@pytest.mark.parametrize(("error", "ratio", "is_warned"), [(0.05, np.exp(0.05), False), (20.0, np.exp(0.5), True)])
def test_a_surveys_error_is_bounded_and_one_beyond_belief_is_a_warning(error, ratio, is_warned):
    model = hm.Joint(SURVEY, priors={"survey_error_sd": error, "survey_error": 1})
    source, surveys = model.layout.sources[0], SURVEY.year.nunique()
    values = {"survey_error_sd": ("sample", [error] * 2), "survey_error": (("sample", "survey"), np.ones((2, surveys)))}
    draws = Draws(xr.Dataset(values), 0)
    (reported,) = source.estimates(draws, "joint")
    assert reported.draws == pytest.approx(ratio, rel=1e-3)
    assert any("should not be quoted" in text for text in source.warnings(model.priors, draws)) == is_warned
    grid = model.layout.grid
    with pm.Model():
        level = {"prevalence": pt.as_tensor(np.full((1, 2, len(grid.years), len(grid.ages)), 0.5))}
        epidemic = Epidemic(level, source.rows, grid, model.layout.frame, model.priors)
        assert evaluator([], source.expected(epidemic))() == pytest.approx(ratio / (1 + ratio), rel=1e-3)
