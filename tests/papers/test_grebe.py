"""Equations and tables of Grebe et al. (2018) at given parameters. Nothing here is compiled or sampled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.special import expit, gamma

import hivmodels as hm
from hivmodels.inference.estimates import Draws, select, summarise
from hivmodels.models.calibration.estimates import properties
from hivmodels.simulate.panel import Biomarkers, draw_panel
from tests.helpers import estimate

MDRI_DAYS, FRR = 216.81, 0.001668
AGES = np.linspace(15, 35, 81)


def in_terms(basis, predictor):
    """The level and terms that give this predictor."""
    found = np.linalg.lstsq(np.column_stack([np.ones(len(basis)), basis]), predictor)[0]
    return found[0], found[1:].T


def draws_of(model, coefficients):
    """`coefficients` is (sample, sex, 6): the four of Eq 4, then the two of Eq 8."""
    flat, variables = coefficients.reshape(-1, 6).T, {}
    for regression, predictor, share in (
        (model.layout.prevalence, np.vander(AGES, 4, increasing=True) @ flat[:4], expit),
        (model.layout.recent, flat[4] + np.outer(np.log(AGES), flat[5]), lambda x: np.exp(-np.exp(x))),
    ):
        level, shape = in_terms(regression.curve.basis(AGES), predictor)
        name, dims, size = regression.name, ("sample", "site", "sex"), (len(coefficients), 1, 2)
        variables[f"{name}_level"] = dims, share(level).reshape(size)
        variables[f"{name}_shape"] = (*dims, f"{name}_term"), shape.reshape(*size, -1)
    ones = np.ones(len(coefficients))
    return Draws(xr.Dataset(variables), 0).with_values(mdri=MDRI_DAYS * ones, frr=FRR * ones)


@pytest.fixture(scope="module")
def eshowe(root, shared):
    """The model of the paper's survey, and the coefficients that R's glm finds in it."""
    model = hm.from_spec(root / "specs/eshowe_2013.toml", shared / "data/eshowe_2013")
    coefficients = pd.read_csv(shared / "reference/grebe_glm_coefficients.csv", index_col="sex")
    return model, coefficients.loc[model.sexes].to_numpy()[None]


@pytest.fixture(scope="module")
def at_maximum(eshowe):
    return summarise(eshowe[0].derive(draws_of(*eshowe)), 0.95)


def test_eq_3_to_9_give_the_curves_of_r(eshowe, at_maximum, shared):
    model = eshowe[0]
    theirs = pd.read_csv(shared / "reference/grebe_age_curves.csv")
    points = at_maximum.query("age_start == age_end").rename(columns={"age_start": "age"})
    ours = {
        column: theirs.merge(points.query(rows), "left")["mean"]
        for column, rows in (
            ("prevalence", "indicator == 'prevalence'"),
            ("recent", "indicator == 'recent_share'"),
            ("biomarker", "method == 'biomarker'"),
            ("cohort", "method == 'synthetic_cohort'"),
        )
    }
    for column in ("prevalence", "recent", "biomarker"):
        np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-4, equal_nan=False)
    # R smoothed excess mortality, so each is compared without its own term for deaths.
    schedules = {sex: model.layout.mortality(model.layout.rounds[0][0], sex) for sex in model.sexes}
    mortality = np.concatenate([schedules[sex] for sex in theirs.sex.unique()])
    np.testing.assert_allclose(
        ours["cohort"] - mortality * theirs.prevalence,
        theirs.cohort - theirs.excess_mortality * theirs.prevalence,
        atol=1e-5,
    )


def test_every_row_of_tables_1_and_2(at_maximum, shared):
    """To a tenth of the width of each published interval: the public file has rounded ages."""
    published = pd.read_csv(shared / "reference/grebe_published_tables.csv").query("table < 3")
    assert len(published) == 39
    for row in published.replace({"method": {"cohort": "synthetic_cohort"}}).itertuples():
        ours = estimate(at_maximum, method=row.method, sex=row.sex, ages=(row.age_lo, row.age_hi))
        assert 100 * ours["mean"] == pytest.approx(row.published, abs=(row.pub_hi - row.pub_lo) / 10), row


# Men are three times as many as women, and the young twice as many as the old.
PEOPLE = {"female": (2000, 1000), "male": (6000, 3000)}
COEFFICIENTS = np.array([[-8.0, 0.4, -0.005, 0, -3.0, 1.3], [-7.0, 0.2, 0, -1e-5, -2.7, 1.2]])
MORTALITY = 0.04


@pytest.fixture(scope="module")
def made_up():
    keys = pd.MultiIndex.from_product([PEOPLE, range(15, 35)], names=["sex", "age"]).to_frame(index=False)
    return hm.Recency(
        keys.assign(tested=100, positive=20, recent=2),
        assay={"mdri_days": MDRI_DAYS, "frr": FRR},
        excess_mortality=pd.DataFrame({"excess_mortality": [MORTALITY]}),
        population=keys.assign(population=np.repeat(list(PEOPLE.values()), 10)),
        prevalence_curve="cubic",
        recency_curve="log_age",
    )


def test_eq_10_and_12_as_printed(made_up):
    draws = draws_of(made_up, COEFFICIENTS * np.random.default_rng(0).normal(1, 0.02, (200, 2, 6)))
    quantities = list(made_up.derive(draws))

    def at_20(indicator, method):
        return select(quantities, indicator=indicator, method=method, sex="male", age_start=20, age_end=20).draws[:, 0]

    cohort, biomarker, combined = (at_20("incidence", name) for name in ("synthetic_cohort", "biomarker", "combined"))
    (cohort_variance, covariance), (_, biomarker_variance) = np.cov(cohort, biomarker)
    weight = (biomarker_variance - covariance) / (cohort_variance + biomarker_variance - 2 * covariance)
    assert 0.55 < weight < 1 or 0 < weight < 0.45, "the case must tell W from 1 - W, and need no clipping"
    assert at_20("synthetic_cohort_weight", "combined") == pytest.approx(weight)
    np.testing.assert_allclose(combined, weight * cohort + (1 - weight) * biomarker)


def test_eq_13_and_14_weight_by_the_susceptible(made_up):
    def integrand(age, sex, infections):
        cubic = np.polynomial.Polynomial(COEFFICIENTS[list(PEOPLE).index(sex), :4])
        prevalence = expit(cubic(age))
        incidence = prevalence * (cubic.deriv()(age) + MORTALITY)
        return PEOPLE[sex][int(age >= 25)] * (1 - prevalence) * (incidence if infections else 1)

    sums = {sex: np.array([quad(integrand, 15, 30, (sex, part), points=[25])[0] for part in (1, 0)]) for sex in PEOPLE}
    table = summarise(made_up.derive(draws_of(made_up, COEFFICIENTS[None])), 0.95)
    for sex, (infections, susceptible) in (sums | {"both": sum(sums.values())}).items():
        ours = estimate(table, method="synthetic_cohort", sex=sex, ages=(15, 30))["mean"]
        assert ours == pytest.approx(infections / susceptible, rel=1e-3)


def test_eq_15_by_quadrature():
    """Coverage is not a half, at which the treated and the untreated could change places unnoticed."""
    panel = draw_panel(Biomarkers(), np.random.default_rng(0), subjects=100, treated=20)
    context = {"prevalence": 0.2, "incidence": 0.015, "treated_share": 0.7}
    model = hm.Calibration(panel, rule="lag <= 1.5 and viral_load > 75", curve="logit_cubic", context=context)
    days = np.linspace(1, 1461, 50)
    level, shape = in_terms(model.layout.curve.basis(days)[:, 1:], 1 - days / 300)
    values = {
        p.name: xr.DataArray([[shape if p.dims else level]], dims=("sample", "site", *p.dims))
        for p in model.layout.site_parameters
    }
    posterior = xr.Dataset(values | {"late_shape": (("sample", "term"), [shape]), "frr_treated": ("sample", [0.004])})
    found = properties(model.layout, Draws(posterior, 0))["all"]

    scale = 365.25 * 0.2 * 0.3 / (0.015 * 0.8) / gamma(1.5)
    # The curve is level from the first day of the visits' grid beyond 2T.
    last = 38.5**2

    def untreated(day, recent):
        return np.exp(-((day / scale) ** 2)) * (expit(1 - min(day, last) / 300) if recent else 1)

    recent, everyone = (quad(untreated, 730.5, 20_000, (part,), points=[last])[0] for part in (1, 0))
    assert found["frr"] == pytest.approx(0.7 * 0.004 + 0.3 * recent / everyone, rel=1e-3)
    assert found["mdri"] == pytest.approx(quad(lambda day: expit(1 - day / 300), 0, 730.5)[0])
