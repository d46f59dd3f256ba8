"""Each check, on a small model fitted to data with one known fault."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

import hivmodels as hm
from hivmodels.inference import stacks
from hivmodels.inference.checks import cross_validation
from hivmodels.inference.checks.predictive_checks import SourceChecks
from hivmodels.inference.checks.prior_sensitivity import power_scaling
from hivmodels.inference.estimates import Quantity
from tests.helpers import refusal

SmoothPrevalence = runpy.run_path(str(Path(__file__).parents[3] / "examples/custom_model.py"))["SmoothPrevalence"]
CELLS = pd.MultiIndex.from_product(
    [list("ABC"), ["female", "male"], [2010, 2014, 2018], range(15, 50)], names=["site", "sex", "year", "age"]
).to_frame(index=False)
QUADRATIC = "age + I(age**2)"


def survey(seed=0, fault=0.0, tested=40):
    logit = -1 - ((CELLS.age + 0.5 - 35) / 14) ** 2 + CELLS.site.map({"A": -0.3, "B": 0, "C": 0.3}) + fault
    return CELLS.assign(tested=tested, positive=np.random.default_rng(seed).binomial(tested, expit(logit)))


def fit(table, form=QUADRATIC, **arguments):
    return SmoothPrevalence(table, form, **arguments).fit(seed=1, draws=500, tune=500)


def failed(checks):
    return {check.name for check in checks if not check.passed}


WAVE = 0.4 * np.sin((CELLS.age - 15) / 3)


@pytest.fixture(scope="module")
def good():
    return fit(survey())


@pytest.mark.long
def test_well_specified_data_raise_no_alarm(good):
    assert [check.name for check in good.check()] == [
        "fit",
        "coverage",
        "pit",
        "dispersion",
        "age",
        "year",
        "sex",
        "site",
    ]
    assert all(fit(survey(seed)).check().passed for seed in (1, 2, 3))
    assert good.check().passed
    for check in good.check():
        assert isinstance(check.plot(), Figure)
        assert len(check.table)


@pytest.mark.long
def test_overdispersion_is_flagged_and_not_mistaken_for_structure():
    noisy = fit(survey(fault=np.random.default_rng(9).normal(0, 0.5, len(CELLS))))
    assert failed(noisy.check()) == {"fit", "coverage", "pit", "dispersion"}
    assert "overdispersed" in noisy.check().verdict


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "fault"),
    [("age", WAVE), ("year", 0.04 * (CELLS.year - 2014)), ("sex", 0.25 * (CELLS.sex == "male"))],
    ids=["age", "year", "sex"],
)
def test_structure_is_flagged_where_it_lies(name, fault):
    assert name in failed(fit(survey(fault=fault)).check()) - {"site"}


@pytest.mark.long
def test_sites_forced_together_are_flagged():
    assert "site" in failed(fit(survey(), priors={"level_site_sd": hm.Prior("LogNormal", mu=-6, sigma=0.01)}).check())


def test_prior_predictive_check():
    assert SmoothPrevalence(survey()).check().passed
    narrow = {"level": hm.Prior("Normal", mu=-6, sigma=0.1), "shape": hm.Prior("Normal", mu=0, sigma=0.1)}
    assert not SmoothPrevalence(survey(), priors=narrow).check().passed


@pytest.mark.long
def test_a_prior_that_outweighs_the_data_is_named(good):
    assert good.check_priors().passed
    assert good.check_priors().table.prior_share.max() < 0.2
    sure = {name: hm.Prior("Normal", mu=mean, sigma=0.1) for name, mean in (("level", -1.5), ("shape", 0))}
    sparse = fit(survey(tested=1).iloc[::15], priors=sure | {"level_site_sd": hm.Prior("LogNormal", mu=-4, sigma=0.1)})
    check = sparse.check_priors()
    assert not check.passed
    assert "prevalence" in check.verdict
    assert isinstance(check.plot(), Figure)


@pytest.mark.long
def test_loo_prefers_the_true_model():
    table = survey(fault=0.6 * ((CELLS.age - 32) / 17) ** 3)
    ranked = hm.compare({"quadratic": fit(table), "cubic": fit(table, "cubic")})
    assert list(ranked.index) == ["cubic", "quadratic"]
    assert list(ranked.verdict) == ["best", "clearly worse"]
    assert ranked.weight["cubic"] > 0.8


@pytest.mark.long
def test_log_likelihood_is_the_binomial(good):
    first = good.model.inputs["survey"].iloc[0]
    prevalence = good.draws("prevalence", site="A", age_start=[15, 16]).draws
    expected = stats.binom.logpmf(first.events, first.trials, np.sqrt(prevalence.prod(axis=1)))
    np.testing.assert_allclose(good.log_likelihood.hiv[..., 0].to_numpy().ravel(), expected, atol=0.02)


def test_psis_loo_matches_exact_leave_one_out_and_flags_an_outlier():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    mean = rng.normal(y.mean(), 20**-0.5, (4, 1000, 1))
    elpd, pareto_k = stacks.psis_loo(stats.norm.logpdf(np.append(y, 25), mean))
    np.testing.assert_allclose(elpd[:-1], stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19)), atol=0.04)
    assert list(pareto_k > 0.7) == [False] * 20 + [True]


def test_stacking_finds_the_true_mixture():
    rng = np.random.default_rng(0)
    y = rng.normal(np.where(rng.random(4000) < 0.3, -2, 2))
    weights = cross_validation.stacking_weights(stats.norm.logpdf(y, np.array([[-2], [2], [9]])))
    np.testing.assert_allclose(weights, [0.3, 0.7, 0], atol=0.02)


@pytest.mark.long
def test_refitting_scores_only_what_was_left_out(good):
    tight = fit(survey(), priors={"level_site_sd": hm.Prior("LogNormal", mu=-6, sigma=0.01)})
    scores = {
        method: hm.compare({"free": good, "tight": tight}, method, workers=1).elpd for method in ("loo", "future")
    }
    # The last two of three rounds are scored.
    assert scores["future"]["free"] == pytest.approx(scores["loo"]["free"] * 2 / 3, rel=0.03)
    assert scores["future"]["free"] > scores["future"]["tight"] + 20


@pytest.mark.long
@pytest.mark.parametrize(("tested", "rows"), [(600, 1), (600, 6), (6_000_000, 6)])
def test_a_site_has_its_exact_score_however_its_rows_are_split(tested, rows):
    """The sites are fitted apart, so the score is beta-binomial. The largest is beyond a plain average of draws."""
    table = pd.DataFrame({"site": np.repeat(["A", "B"], rows), "age": np.tile(20 + np.arange(rows), 2)})
    table = table.assign(tested=tested // rows, positive=np.repeat([0.1, 0.2], rows) * tested // rows)
    priors = {"prevalence_level": hm.Prior("Beta", alpha=2, beta=8)}
    priors |= {"prevalence_shape": 0, "prevalence_age_slope": 0} if rows > 1 else {}
    model = hm.Prevalence(table, pooling="none", priors=priors)
    fold = cross_validation.folds(cross_validation.observed_rows(model.build()), "site")["B"]
    score, is_unreliable = cross_validation.score_fold(model, model.sampler.replace(seed=1), *fold)
    own = table[table.site == "B"]
    split = stats.multivariate_hypergeom.logpmf(own.positive.astype(int), own.tested, int(own.positive.sum()))
    exact = stats.betabinom.logpmf(own.positive.sum(), tested, 2, 8) + split
    assert score == pytest.approx(exact, abs=0.3 if tested < 1000 else 1)
    assert not is_unreliable


def test_a_bridge_finds_a_density_that_few_draws_reach_and_knows_when_it_cannot():
    def found_and_exact(size):
        # Each of `size` standard normal parameters is observed to be 1, with a standard error of a third.
        rng = np.random.default_rng(0)
        draws = rng.normal(size=(4000, size)), rng.normal(0.9, 0.1**0.5, (4000, size))
        found = cross_validation.bridged(*(stats.norm.logpdf(1, own, 1 / 3).sum(axis=1) for own in draws))
        return *found, size * stats.norm.logpdf(1, 0, (10 / 9) ** 0.5)

    score, error, exact = found_and_exact(7)
    assert abs(score - exact) < 3 * error < 1.5
    assert found_and_exact(40)[1] > 1


@pytest.mark.long
def test_fits_to_different_data_are_refused(good):
    assert "different data" in refusal(hm.compare, {"one": good, "other": fit(survey(seed=1))})
    assert "two or more fits" in refusal(hm.compare, {"one": good})


def test_power_scaling_has_its_closed_form_however_many_other_parameters_there_are():
    # A standard normal prior and one observation of 4 with variance 3: the posterior is Normal(1, 3/4).
    rng = np.random.default_rng(0)
    theta = rng.normal(1, 0.75**0.5, (4000, 1))
    priors = {"theta": theta, "others": rng.normal(size=(4000, 1000))}
    quantities = [
        Quantity.of(name, draws, "", "")
        for name, draws in (("own", np.exp(theta)), ("free", rng.normal(size=(4000, 50))))
    ]
    table = power_scaling(quantities, priors)
    assert (table.prior_share[0], table["shift"][0]) == pytest.approx((0.75, -(0.75**0.5)), abs=0.05)
    assert list(table.sensitive) == [True] + [False] * 50


@pytest.mark.parametrize(("yearly_rise", "is_found"), [(0.0, False), (0.1, True)])
def test_a_wrong_trend_is_found_though_the_level_is_unknown(yearly_rise, is_found):
    rng, years = np.random.default_rng(0), np.arange(-3, 4)
    events = rng.poisson(1000 * np.exp(yearly_rise * years))
    rows = pd.DataFrame({"site": "A", "sex": "female", "year": 2015 + years, "age_start": 15, "age_end": 50})
    seen = SimpleNamespace(rows=rows.assign(events=events, size=10_000), unit="proportion", words="antenatal")
    replicates = rng.poisson(1000 * rng.lognormal(0, 0.4, (2000, 1)), (2000, len(years)))
    assert (SourceChecks("anc", seen, replicates).overall() < 0.01) == is_found
