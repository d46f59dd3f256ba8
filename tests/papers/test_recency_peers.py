"""Against the outputs of XSRecency, rita and Gao et al.'s functions, and the PURPOSE trials' published ratios."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hivmodels as hm
from hivmodels.components.windows import Windows
from hivmodels.inference.estimates import Draws, summarise
from tests.helpers import estimate

YEAR = 365.25


@pytest.fixture(scope="module")
def reference(shared):
    return lambda name: pd.read_csv(shared / "reference/recency" / f"{name}.csv")


def assay_of(row, mdri_se, frr_se, **more):
    errors = {"mdri_rse": mdri_se / row.mdri_years, "frr_rse": frr_se / row.frr if row.frr else 0}
    return hm.Assay(mdri_days=row.mdri_years * YEAR, frr=row.frr, cutoff_days=row.T_years * YEAR, **errors, **more)


def conventional(model):
    """Its posterior needs only draws of the assay, so nothing is sampled by NUTS."""
    rng = np.random.default_rng(0)
    draws = xr.Dataset({name: ("sample", model.priors[name].draw(rng, 100_000)) for name in ("mdri", "frr")})
    return estimate(summarise(model.derive(Draws(draws, 0)), 0.95))


def plain_estimate(model):
    """The estimator at the survey's own proportions and the assay's own values."""
    rows, assay = model.inputs["conventional"].set_index("outcome"), model.options.assay
    prevalence, recent = (rows.events / rows.trials)[["hiv", "recent"]]
    windows = Windows(assay, model.options.screening).of_rows(rows.loc[["recent"]])
    false, days = (value.item() for value in windows.at(np.array([[assay.mdri_days]]), np.array([[assay.frr]])))
    return (recent - false) * prevalence / (1 - prevalence) / days * YEAR


def test_xsrecency_on_counts(reference):
    for row in reference("xsrecency_counts").itertuples():
        counts = {"tested": row.n_neg + row.n_pos, "positive": row.n_pos, "recency_tested": row.n_tested}
        found = hm.incidence_from_counts(
            **counts, recent=row.n_recent, assay=assay_of(row, row.mdri_var**0.5, row.frr_var**0.5)
        )
        assert found.estimate == pytest.approx(row.adjusted, rel=1e-9)
        # XSRecency has one more term, of the second order in the FRR's error.
        assert found.std_error == pytest.approx(row.adjusted_se, rel=0.01)


def with_prior_tests(reference, row, **assay):
    positives = reference("prior_tests_positives")
    known = positives[row.case] == 1
    survey = pd.DataFrame(
        {
            "hiv": 1,
            "recent": positives.recent,
            "prior_test_days": (positives.years_since_prior_test * YEAR).where(known),
            "prior_test_result": positives.prior_test_positive.where(known),
        }
    )
    survey = pd.concat([survey, pd.DataFrame({"hiv": [0] * (row.n - row.n_pos)})], ignore_index=True)
    return survey, assay_of(row, row.mdri_var**0.5, row.frr_se, **assay)


@pytest.fixture(scope="module")
def curve(reference):
    """A logistic cubic in time through the calibration's results, as XSRecency fits."""
    panel = reference("prior_tests_calibration")
    design, coefficients = np.vander(panel.years_infected, 4), np.zeros(4)
    for _ in range(30):
        share = 1 / (1 + np.exp(-design @ coefficients))
        information = design.T @ (design * (share * (1 - share))[:, None])
        coefficients += np.linalg.solve(information, design.T @ (panel.recent - share))
    return tuple(1 / (1 + np.exp(-np.vander(np.linspace(0, 2, 74), 4) @ coefficients)))


def test_xsrecency_with_prior_tests(reference, curve):
    for row in reference("xsrecency_prior_tests").itertuples():
        survey, assay = with_prior_tests(reference, row, probability_recent=curve)
        model = hm.Recency(survey, assay=assay)
        assert model.inputs["conventional"].query("outcome == 'recent'").events.item() == row.n_recent_enhanced
        assert plain_estimate(model) == pytest.approx(row.enhanced, rel=0.005)
        assert conventional(model).sd == pytest.approx(row.enhanced_se, rel=0.05)
        without_curve = hm.Recency(survey, assay=assay.replace(probability_recent=None))
        assert plain_estimate(without_curve) == pytest.approx(row.enhanced, rel=0.03)


def test_prior_tests_for_half_narrow_the_interval_by_about_30_percent(reference, curve):
    row = reference("xsrecency_prior_tests").set_index("case", drop=False).loc["known_50"]
    survey, assay = with_prior_tests(reference, row, probability_recent=curve)
    with_them, without = (conventional(hm.Recency(own, assay=assay)) for own in (survey, survey[["hiv", "recent"]]))
    narrowing = 1 - (with_them.upper - with_them.lower) / (without.upper - without.lower)
    assert narrowing == pytest.approx(1 - row.enhanced_se / row.adjusted_se, abs=0.03)


@pytest.mark.parametrize(
    ("case", "screening"),
    [(0, "diagnosed"), (1, {"histories": "negative"}), (2, {"of": "treated", "days_to_treatment": 150})],
)
def test_rita(reference, case, screening):
    people, chance, row = (
        reference("rita_input"),
        reference("rita_curves").p_recent,
        reference("rita_estimates").loc[case],
    )
    survey = people.rename(columns={"tslt": "prior_test_days", "ever_hiv_test": "ever_tested", "weights": "weight"})
    survey = survey.assign(diagnosed=~people.undiagnosed, low_viral_load=people.low_viral).drop(columns="strata")
    assay = hm.Assay(
        mdri_days=chance.sum(),
        mdri_rse=0,
        frr=2 / 362,
        frr_rse=0,
        cutoff_days=730,
        probability_recent=(chance[0], *chance),
    )
    model = hm.Recency(survey, assay=assay, screening=screening)
    windows = Windows(assay, model.options.screening).of_rows(model.inputs["conventional"].query("outcome == 'recent'"))
    # rita's year has 365 days.
    assert windows.mdri.sum() * assay.mdri_days / 365 == pytest.approx(row.omega_rs, rel=0.005)
    assert -windows.frr.sum() / 365 == pytest.approx(row.omega_s, rel=0.005)
    assert plain_estimate(model) == pytest.approx(row.incidence, rel=0.005)


def test_gaos_numbers_to_screen(reference):
    for row in reference("counterfactual_sample_size").itertuples():
        assay = assay_of(row, row.mdri_se, row.frr_se)
        plan = hm.SurveyPlan(incidence=row.incidence, prevalence=row.prevalence, assay=assay)
        size = plan.number_to_screen(
            efficacy=1 - row.ratio_alternative,
            threshold=1 - row.ratio_null,
            follow_up_years=row.follow_up_years,
            enrolled_share=row.share_enrolled,
            power=row.power,
            alpha=row.alpha,
        )
        assert size == pytest.approx(row.n_screened, abs=1)


@pytest.mark.long
def test_gaos_counterfactual_estimate(reference):
    row = reference("counterfactual_estimate").loc[0]
    survey = pd.DataFrame([{"tested": row.n_screened, "positive": row.n_pos, "recent": row.n_recent}])
    arms = pd.DataFrame([{"arm": "PrEP", "seroconversions": row.events, "person_years": row.person_years}])
    model = hm.Trial(survey, arms=arms, assay=assay_of(row, row.mdri_se, row.frr_se), threshold=0.5)
    found = model.fit(seed=1, draws=2000, progress=False).estimates
    background = estimate(found, "background_incidence")
    # Gao's interval is symmetric in log incidence. The likelihood is not, since the FRR is subtracted.
    assert background["mean"] == pytest.approx(row.background, rel=0.08)
    assert background.sd == pytest.approx(
        row.background * np.log(row.background_upper / row.background) / 1.96, rel=0.1
    )
    # The data cannot tell the assay's properties from incidence, so a single maximum needs them fixed.
    best = hm.Trial(survey, arms=arms, assay=assay_of(row, 0, 0)).maximum_likelihood().estimates
    assert estimate(best, "background_incidence").estimate == pytest.approx(row.background, rel=0.01)
    assert estimate(best, "incidence_rate_ratio").estimate == pytest.approx(row.ratio, rel=0.01)
    assert estimate(found, "probability_efficacy_exceeds_threshold")["mean"] > 0.975


@pytest.mark.long
@pytest.mark.parametrize("trial", ["PURPOSE 1", "PURPOSE 2"])
def test_purpose(reference, trial):
    rows = reference("purpose_trials").query("trial == @trial").set_index("group")
    background, arms = rows.iloc[0], rows.iloc[1:].dropna(subset="ratio_upper")
    # The screening counts are not published. These have the published background and its standard error.
    recent = (2 * 1.96 / np.log(background.ci_upper / background.ci_lower)) ** 2
    negative = recent / (background.incidence_per_100py / 100 * 180 / YEAR)
    survey = pd.DataFrame([{"tested": negative + 500, "positive": 500, "recent": recent}])
    # With no infections, the published exact upper limit gives the person-years.
    years = (arms.infections / arms.incidence_per_100py).fillna(-np.log(0.025) / arms.ci_upper) * 100
    table = pd.DataFrame({"arm": arms.index, "seroconversions": arms.infections, "person_years": years})
    model = hm.Trial(survey, arms=table, assay={"mdri_days": 180, "mdri_rse": 0, "frr": 0})
    fit = model.fit(seed=1, draws=2000, progress=False)
    assert fit.diagnostics.passed
    for arm, row in arms.iterrows():
        found = estimate(fit.estimates, "incidence_rate_ratio", term=arm)
        assert [found["median"], found.lower] == pytest.approx([row.ratio_to_background, row.ratio_lower], abs=0.03)
        if row.infections < 5:
            # With so few infections the limit depends on the method, so it is checked against the closed form.
            rng = np.random.default_rng(0)
            rates = rng.gamma(row.infections + 0.5, 100 / years[arm], 100_000)
            ratios = rates / rng.lognormal(np.log(background.incidence_per_100py), recent**-0.5, len(rates))
            assert found.upper == pytest.approx(np.quantile(ratios, 0.975), rel=0.06)
        else:
            assert found.upper == pytest.approx(row.ratio_upper, abs=0.03)
