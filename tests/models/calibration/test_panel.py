"""Reading a panel and allowing for its repeated visits. Nothing is sampled."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import weibull_min

import hivmodels as hm
from hivmodels.models.calibration.context import Context
from hivmodels.models.calibration.curves import RecencyCurve
from hivmodels.simulate.panel import Biomarkers, draw_panel
from tests.helpers import refusal

RULE = "lag <= 1.5 and viral_load > 75"
CONTEXT = {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.5}


@pytest.fixture(scope="module")
def panel():
    return draw_panel(Biomarkers(), np.random.default_rng(0), subjects=200, treated=40)


def summary(panel):
    return hm.Calibration(panel, rule=RULE).inputs["summary"].iloc[0]


def test_the_simulator_draws_what_it_calls_true():
    markers = Biomarkers(speed=0.8)
    visits = draw_panel(markers, np.random.default_rng(0), subjects=20_000, visits=1)
    recent = (visits.lag <= 1.5) & (pd.to_numeric(visits.viral_load, errors="coerce") > 75)
    expected = pd.Series(markers.probability_recent(visits.days.to_numpy(), 1.5, 75))
    period = pd.cut(visits.days, [0, 100, 180, 400, 1500])
    np.testing.assert_allclose(
        *(share.groupby(period, observed=True).mean() for share in (recent, expected)), atol=0.02
    )


def test_copies_of_a_visit_add_no_information(panel):
    once = panel.drop_duplicates("subject")
    assert summary(once).design_effect == 1
    assert summary(pd.concat([once] * 4)).design_effect == pytest.approx(4, rel=0.25)


def test_each_subject_counts_once_beyond_the_cutoff(panel):
    panel = panel[~panel.days.between(690, 780)]
    cells = hm.Calibration(panel, rule=RULE).inputs["all_visits"]
    subjects = panel.query("days > 730 and treated == 0").subject.nunique()
    assert cells.trials[cells.age_start > 730].sum() == pytest.approx(subjects)


def test_the_design_effect_follows_how_alike_a_subjects_visits_are():
    def found(persistence):
        return summary(draw_panel(Biomarkers(persistence=persistence), np.random.default_rng(0), 3000))

    independent, alike = found(0.0), found(0.9)
    assert independent.design_effect == pytest.approx(1, abs=0.06)
    assert alike.design_effect > 1.4
    assert abs(independent.plain_correlation) < 0.06 < alike.plain_correlation


def test_inputs_name_nobody_and_ignore_the_order_of_rows(panel):
    inputs, shuffled = (
        hm.Calibration(rows, rule=RULE).inputs for rows in (panel, panel.sample(frac=1, random_state=0))
    )
    for name, table in inputs.items():
        pd.testing.assert_frame_equal(table, shuffled[name], check_exact=True)
        assert "subject" not in table
        assert len(table) < 80


def test_a_recent_column_and_a_tables_rule_give_what_the_option_gives(panel):
    recent = (panel.lag <= 1.5) & (pd.to_numeric(panel.viral_load, errors="coerce") > 75)
    expected = hm.Calibration(panel, rule=RULE).inputs["early_visits"]
    for source in (panel.assign(recent=recent.astype(int)), hm.Table(panel, rule=RULE)):
        pd.testing.assert_frame_equal(hm.Calibration(source).inputs["early_visits"], expected)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p, {"rule": "lagg <= 1.5"}, "unknown marker 'lagg'. Did you mean 'lag'?"),
        (lambda p: p, {"rule": "lag <= 1.5 and viral_load > 20"}, "'<40' may lie on either side"),
        (lambda p: p, {"rule": "lag <= 100"}, "every early visit is recent"),
        (lambda p: p, {"rule": None}, "needs a column `recent`, or the option rule"),
        (lambda p: p.assign(recent=2), {"rule": None}, "row 1, column 'recent': '2' is not 1/0"),
        (lambda p: p.assign(days=p.days / 365.25), {}, "not weeks or years"),
        (lambda p: p.assign(days=-p.days), {}, "cannot be negative"),
        (lambda p: p.drop(columns="subject"), {}, "has no column 'subject'"),
        (lambda p: p.assign(treated=1), {}, "no untreated visit before the cutoff"),
        (lambda p: [p, p.assign(subtype="C")], {}, "some untreated visits have a subtype"),
        (lambda p: hm.Table(p, rule="lag < 2"), {}, "one rule must classify the whole panel"),
        (lambda p: p[p.days < 730], {"context": CONTEXT}, "needs untreated visits beyond the cutoff"),
        (lambda p: p[p.treated == 0], {"context": CONTEXT}, "needs that of treated people"),
        (lambda p: p, {"context": CONTEXT | {"incidence": 0.9}}, "not per 100"),
        (lambda p: p.assign(subtype="C"), {"subtype_shares": {"B": 1}}, "unknown subtype 'B'"),
        (lambda p: p, {"max_days": 500}, "cannot be below cutoff_days"),
    ],
)
def test_bad_input_is_refused(panel, change, options, message):
    assert message in refusal(hm.Calibration, change(panel), **{"rule": RULE} | options)


def test_the_likelihood_keeps_falling_far_from_the_data(panel):
    from hivmodels.inference.compiler.density import Density, Parameters

    model = hm.Calibration(panel, rule=RULE, context=CONTEXT).build()
    parameters = Parameters(model)
    density = Density(parameters, model.logp(model["all_visits"]))
    far = [density.value(parameters.centre + distance) for distance in (10, 20, 30)]
    assert far[0] - far[1] == pytest.approx(far[1] - far[2], rel=0.01)


@pytest.mark.parametrize("form", ["logit_cubic", "cloglog_linear", "spline"])
def test_the_integral_of_each_curve(form):
    curve = RecencyCurve(form, 730.5)
    coefficients = np.array([-1.0, -2.0, 0.5, -0.2])[: 1 + len(curve.terms)]
    exact = quad(lambda day: curve.at(coefficients, np.array([day])).item(), 0, 730.5, epsabs=1e-3)[0]
    assert curve.days_recent(coefficients) == pytest.approx(exact, abs=0.01)
    np.testing.assert_allclose(curve.basis(np.array([5.0, 900.0]))[:, 0], 1)


@pytest.mark.parametrize("shape", [0.5, 2, 10])
def test_the_weibull_gives_the_contexts_untreated_prevalence(shape):
    context = Context(**CONTEXT, weibull_shape=shape)
    untreated = weibull_min(shape, scale=context.scale_days)
    assert 0.015 * 0.8 * untreated.mean() / 365.25 == pytest.approx(0.2 * 0.5)
    days, people = context.long_infections(730.5)
    weighted, total = (
        quad(lambda t, k=k: np.exp(-k * t) * untreated.sf(t), 730.5, 1e6, points=[3e3, 1e4])[0] for k in (1e-3, 0)
    )
    assert people @ np.exp(-1e-3 * days) == pytest.approx(weighted / total, rel=2e-3)
