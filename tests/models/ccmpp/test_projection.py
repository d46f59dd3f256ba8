"""The deterministic projection: against the paper's tables, and against Leslie matrices written apart from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hivmodels as hm
from hivmodels.epi import projection
from hivmodels.models.ccmpp import Projection
from hivmodels.models.ccmpp.parameters import fixed_trend
from hivmodels.simulate.leslie import Epidemic, StableCountry
from tests.helpers import refusal

COUNTRY = StableCountry()
TRUE = Epidemic(COUNTRY)
PARAMETERS = ("female_ratios", "male_ratios", "vertical_transmission", "fertility_selection", "impairments")
_ = np.nan


def project(epidemic=TRUE, until=2080, **changes):
    keywords = COUNTRY.tables() | {name: getattr(epidemic, name) for name in PARAMETERS} | changes
    return Projection(**{"epidemic_scale": epidemic.scale} | keywords, start_year=1980, until=until)


def test_table_a1():
    assert list(fixed_trend("fixed_gamma").round(3)) == [0.028, 0.216, 0.316, 0.235, 0.163]
    assert list(fixed_trend("exponential").round(3)) == [0.063, 0.191, 0.323, 0.457, 0.540]
    assert fixed_trend("constant") == pytest.approx([0.2] * 5)


def test_table_a3():
    printed = [
        [0.5550, _, _, 0.9662, 0.9631, 0.9600, 0.9600, 0.9600, 0.9510, *[0.9420] * 8],
        [_, 0.1532, _, _, 0.7452, 0.7242, 0.7031, 0.7031, 0.7031, 0.6104, *[0.5159] * 7],
        [_, _, 0.0000, _, _, 0.6701, 0.6326, 0.5926, 0.5926, 0.5926, 0.4927, *[0.3539] * 6],
        [_, _, _, 0.0000, _, _, 0.6373, 0.5751, 0.5000, 0.5000, 0.5000, 0.4598, *[0.3663] * 5],
    ]
    np.testing.assert_array_equal(projection.hiv_survival().round(4), printed)


def test_people_and_matrices_equal_the_independent_ones():
    ours = project()
    np.testing.assert_allclose(ours.people.reshape(21, -1), TRUE.project(20), rtol=1e-10)
    for step in (0, 2, 7):
        np.testing.assert_allclose(ours.leslie_matrix(1980 + 5 * step), TRUE.leslie(step), rtol=1e-10, atol=1e-15)
    # The open group is reached with HIV, and men bear no children.
    assert ours.people[-1, :, -1, -1].min() > 0
    assert not ours.leslie_matrix(1990)[:85, 85:].any()


def test_the_pytensor_projection_and_its_gradient():
    import pytensor.tensor as pt

    from hivmodels.inference.compiler.density import evaluator
    from hivmodels.models.ccmpp.kernels import projected_people

    truths = [TRUE, replace(TRUE, scale=1.5, country=StableCountry(4, 0.6, 1.06))]
    sites = [project(truth, **truth.country.tables()) for truth in truths]
    rates = [np.stack([getattr(s._rates, n) for s in sites]) for n in ("survival", "children_per_birth", "fertility")]
    point = [np.stack([s._epidemic.hazard for s in sites]), sites[0]._epidemic.relative_fertility, np.array(0.35)]
    inputs = [pt.tensor(shape=(None,) * value.ndim) for value in point]
    people = projected_people(*inputs, np.stack([s.people[0, :, 0] for s in sites]), *rates, projection.STATE_SURVIVAL)
    found = evaluator(inputs, people)(*point)
    np.testing.assert_allclose(found.reshape(2, 21, -1), [truth.project(20) for truth in truths], rtol=1e-10)

    rng = np.random.default_rng(0)
    score = (people * rng.normal(size=found.shape)).sum()
    value, gradients = evaluator(inputs, score), evaluator(inputs, pt.grad(score, inputs))(*point)
    for i, gradient in enumerate(gradients):
        step = 1e-6 * rng.normal(size=gradient.shape)
        ahead, behind = (value(*point[:i], point[i] + sign * step, *point[i + 1 :]) for sign in (1, -1))
        assert (gradient * step).sum() == pytest.approx((ahead - behind) / 2, rel=1e-6)


@given(scale=st.floats(0, 20), transmission=st.floats(0, 1), seed=st.integers(0, 99))
def test_people_are_conserved(scale, transmission, seed):
    """Where nobody dies, a step adds the births and nothing else, whatever the epidemic."""
    rng = np.random.default_rng(seed)
    fertility = np.where((projection.AGE_START >= 15) & (projection.AGE_START < 50), 0.2, 0)[None]
    rates = projection.VitalRates(np.ones((1, 2, 17)), np.ones((1, 2)), np.array([[0.49, 0.51]]), fertility)
    epidemic = projection.Epidemic(scale * rng.random((1, 2, 17)), np.ones((5, 17)), transmission)
    before = rng.random(projection.SHAPE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(projection, "STATE_SURVIVAL", np.ones((5, 17)))
        after = projection.advance(before, rates, epidemic, 0)
    assert after[..., 1:].sum() == pytest.approx(before.sum(), rel=1e-12)
    assert after[..., 0].sum() == pytest.approx(5 * 0.2 * (before + after)[0, :, 3:10].sum() / 2, rel=1e-12)


def test_with_no_hiv_it_is_the_ordinary_projection():
    tables = COUNTRY.tables()
    tables["population"]["population"] = np.random.default_rng(0).uniform(1, 2, 34)
    lived, asfr = tables["life_table"].nLx.to_numpy()[:17], np.pad(tables["fertility"].asfr, (3, 8))
    # The textbook matrix for women.
    matrix = np.diag(lived[1:] / lived[:-1], -1)
    matrix[16, 15:] = lived[16] / lived[15:].sum()
    matrix[0, :16] = lived[0] / 2 / 2.03 * (asfr[:16] + asfr[1:17] * lived[1:] / lived[:-1])
    ours = Projection(**tables, start_year=1980, until=2030)
    expected = np.linalg.matrix_power(matrix, 10) @ tables["population"].population[:17]
    np.testing.assert_allclose(ours.table.query("year == 2030 and sex == 'female'").population, expected, rtol=1e-12)
    assert not ours.table.prevalence.any()


def test_the_synthetic_population_is_stable():
    people = project(epidemic_scale=0).people[:, :, 0]
    growth = people[1:] / people[:-1]
    np.testing.assert_allclose(growth, growth[0, 0, 0], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:life_table")
def test_death_rates_single_years_and_other_units_give_the_same_projection():
    ages = np.array([0, 1, *range(5, 105, 5)])
    edges = np.append(projection.AGE_START, np.inf)
    lived = pd.DataFrame({"age_min": projection.AGE_START, "nLx": -1e5 * np.diff(np.exp(-0.02 * edges)) / 0.02})
    tables = COUNTRY.tables()
    finer = {
        "life_table": pd.DataFrame({"age_min": ages, "mx": 0.02}),
        "fertility": pd.DataFrame({"age": range(15, 50), "asfr": np.repeat(tables["fertility"].asfr.to_numpy(), 5)}),
        "population": tables["population"].eval("population_thousands = population / 1000").drop(columns="population"),
    }
    np.testing.assert_allclose(project(**finer).people, project(life_table=lived).people, rtol=1e-10)


def test_rates_are_read_at_the_middle_of_each_step():
    fertility = COUNTRY.tables()["fertility"]
    periods = pd.concat([fertility.assign(year=1980), fertility.assign(year=1985, asfr=0.0)]).assign(period_years=5)
    ours = project(until=1990, fertility=periods)
    np.testing.assert_allclose(ours.people[1], project().people[1])
    assert not ours.people[2, ..., 0].any()
    with pytest.warns(hm.FitWarning, match="fertility: the projection runs more than 10 years beyond"):
        project(until=2010, fertility=periods)


@pytest.mark.parametrize(
    ("table", "spoil", "message"),
    [
        ("population", lambda t: t[t.sex == "female"], "no rows with sex 'male'"),
        ("population", lambda t: t[t.age_min < 70], "80+ or older"),
        ("population", lambda t: t[t.age_min != 20], "spans five-year groups"),
        ("population", lambda t: t.assign(year=2010), "no year within five of 1980"),
        ("population", lambda t: t.rename(columns={"population": "n"}), "population or population_thousands"),
        ("fertility", lambda t: t.assign(asfr=1000 * t.asfr), "add per = 1000"),
        ("fertility", lambda t: t.assign(age_max=t.age_min + 4).drop(2), "lack the ages from 25"),
        ("life_table", lambda t: t.assign(nLx=t.nLx.to_numpy()[::-1]), "not a life table"),
        ("sex_ratio", lambda t: 100 * t, "divide a ratio per 100"),
    ],
)
def test_bad_demography_is_refused(table, spoil, message):
    assert message in refusal(project, **{table: spoil(COUNTRY.tables()[table])})


def test_bad_parameters_are_refused():
    assert "Did you mean 'fixed_gamma'" in refusal(project, trend="fixed gamma")
    assert "male_ratios" in refusal(project, male_ratios=[1, 2])
    assert "Did you mean 'epidemic_scale'" in refusal(project, epidemic_scales=1)
    assert "1985" in refusal(project().leslie_matrix, 1983)
