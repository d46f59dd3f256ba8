import math

import numpy as np
import pytest

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey.coverage import COVERAGE
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from hivmodels.sources.incidence import INCIDENCE
from tests.data.samples import frame
from tests.helpers import refusal

Z = 1.959964


def row_of(schema, log=None, table_settings=(), **columns):
    table = hm.Table(frame(year=[2012], **columns), **dict(table_settings))
    return read_table(table, schema, log or DataLog()).iloc[0]


def size_from_one_side(share, limit):
    """The simple random sample whose Wald interval on the logit scale has this limit."""
    return (Z / math.log(share / (1 - share) * (1 - limit) / limit)) ** 2 / (share * (1 - share))


@pytest.mark.parametrize(
    ("cells", "share", "limit"),
    [
        (("88", "77", ">95"), 0.88, 0.77),
        (("88%", "77%", "≥ 95%"), 0.88, 0.77),
        (("0,88", "0,77", ">0,95"), 0.88, 0.77),
        (("3", "<2", "6"), 0.03, 0.06),
        ((">95", "83", ">95"), 0.975, 0.83),
        ((">95", ">95", ">95"), 0.975, 0.95),
        ((">95", "83", "97"), 0.975, 0.83),
    ],
)
def test_a_censored_share_takes_its_precision_from_the_other_limit(cells, share, limit):
    row = row_of(COVERAGE, log := DataLog(), **dict(zip(("art_coverage", "ci_lower", "ci_upper"), cells, strict=True)))
    assert (row.on_art / row.positive, row.positive) == pytest.approx((share, size_from_one_side(share, limit)))
    assert any("middle of its range" in warning for warning in log.warnings) == (cells[0] == ">95")


def test_a_censored_share_is_no_more_precise_than_its_range():
    row = row_of(COVERAGE, art_coverage=">95", n_effective=100_000)
    assert row.positive == pytest.approx(size_from_one_side(0.975, 0.95))


@pytest.mark.parametrize(
    ("columns", "rate", "error"),
    [
        ({"incidence": "0.02", "ci_lower": "<0.01", "ci_upper": "0.05"}, 0.02, 0.03 / Z),
        ({"incidence": "<0.01", "ci_lower": "<0.01", "ci_upper": "<0.01"}, 0.005, 0.005 / Z),
        ({"incidence": "<0.01", "std_error": "0.0001"}, 0.005, 0.005 / Z),
        ({"incidence": "0.02", "std_error": "<0.01"}, 0.02, 0.01),
        ({"incidence": "4", "ci_lower": "2", "ci_upper": ">5"}, 4, 3 / Z),
    ],
)
def test_censored_rates(columns, rate, error):
    row = row_of(INCIDENCE, table_settings={"per": 1000}, **columns)
    assert 1000 * row.seroconversions / row.person_years == pytest.approx(rate)
    assert 1000 * math.sqrt(row.seroconversions) / row.person_years == pytest.approx(error)


def test_bounds_that_say_too_little_are_asked_about():
    assert 'recode = { population = { "<500" = "?" } }' in refusal(row_of, schemas.POPULATION, population="<500")
    assert 'recode = { art_coverage = { ">50" = "?" } }' in refusal(row_of, COVERAGE, art_coverage=">50")
    assert "percent = true" in refusal(row_of, COVERAGE, art_coverage="<0.1")
    assert "outside its confidence" in refusal(row_of, COVERAGE, art_coverage=">95", ci_lower="70", ci_upper="90")
    row = row_of(COVERAGE, table_settings={"recode": {"art_coverage": {">95": 96}}}, art_coverage=">95")
    assert row.on_art / row.positive == 0.96


def test_the_last_digit_breaks_no_bound():
    above = np.nextafter(0.4, 1)
    table = frame(
        site=list("ABC"),
        prevalence=[0.4, np.nextafter(1, 2), -1e-17],
        n_effective=50,
        ci_lower=[above, 1, 0],
        ci_upper=[above, 1, 0],
    )
    assert hm.Prevalence(table).inputs["survey"].events.tolist() == pytest.approx([20, 50, 0])
    assert hm.Prevalence(frame(positive=[0.07 * 100, 1], tested=7, site=["A", "B"])).inputs["survey"].events.max() == 7
    row = row_of(COVERAGE, on_art=0.1 + 0.2, positive=0.3)
    assert row.on_art == row.positive
    row = row_of(INCIDENCE, incidence=0.004, std_error=0.001, ci_lower=np.nextafter(0.004, 1))
    assert row.person_years == pytest.approx(4000)
    assert "outside its confidence" in refusal(row_of, INCIDENCE, incidence=0.004, std_error=0.001, ci_lower=0.004001)
