import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey.coverage import COVERAGE
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from hivmodels.models.ccmpp import schemas as projection_schemas
from hivmodels.sources import Deaths
from hivmodels.sources.incidence import INCIDENCE
from tests.data.population.surveys import survey
from tests.data.samples import frame
from tests.helpers import refusal

ROUNDS = pd.concat([survey(year=2008), survey(year=2012)]).drop(columns="recent")
# 16 infections in 4,000 person-years have a standard error of 1 per 1,000.
PER_1000 = frame(year=[2012], age_group="15-49", incidence=4.0, std_error=1.0)


def read(table, schema=INCIDENCE, **table_settings):
    return read_table(hm.Table(table, **table_settings), schema, DataLog())


def headed(table, column, header, **table_settings):
    return hm.Table(table.rename(columns={column: header}), columns={column: header}, **table_settings)


@pytest.mark.parametrize(
    ("header", "per"),
    [
        ("New infections per 1000 uninfected", 1000),
        ("Incidence (per 1,000), 15-49", 1000),
        ("IncidencePer1000", 1000),
        ("inc_per_100k", 100_000),
        ("rate.per.thousand", 1000),
        ("Incidence (‰)", 1000),
        ("Incidence pour 1 000", 1000),
        ("Cases per 100\u202f000", 100_000),
        ("Rate/100PY", 100),
        ("Incidence (%)", 100),
        ("Incidence in 2000 (95% CI)", 1),
    ],
)
def test_a_headers_unit_serves_the_rate_and_its_error(header, per):
    table = PER_1000.assign(incidence=0.004 * per, std_error=0.001 * per)
    (row,) = read(headed(table, "incidence", header)).itertuples()
    assert (row.seroconversions, row.person_years) == pytest.approx((16, 4000))


@pytest.mark.parametrize(
    ("header", "people"),
    [
        *((header, 12_500) for header in ("Pop (thousands)", "pop_thousands", "Pop ('000)", "Pop x1000", "Pop 000s")),
        ("Population in millions", 12_500_000),
        *((header, 12.5) for header in ("Population 2000", "Population in 2000", "pop2000")),
    ],
)
def test_a_headers_multiple(header, people):
    table = headed(frame(population=[12.5]), "population", header)
    assert read(table, schemas.POPULATION).population.tolist() == [people]
    assert read(table, schemas.POPULATION, in_thousands=False).population.tolist() == [12.5]


@pytest.mark.parametrize(
    ("schema", "column"),
    [
        (schemas.EXCESS_MORTALITY, "excess_mortality"),
        (projection_schemas.FERTILITY, "asfr"),
        (projection_schemas.LIFE_TABLE, "mx"),
    ],
)
def test_per_serves_every_table_of_rates(schema, column):
    rows = read(frame(age_group="20-24", **{column: [64.0]}), schema, per=1000)
    assert rows[column].tolist() == [0.064]


def test_thousands_in_some_columns():
    rows = read(frame(deaths=[30], person_years=1.5), Deaths.schema(), in_thousands="person_years")
    assert (rows.deaths.item(), rows.person_years.item()) == (30, 1500)


def test_units_that_are_in_doubt_name_the_line_to_add():
    assert "add per = 1000" in refusal(read, PER_1000)
    for wrong in ({"percent": True}, {"per": 100}):
        assert "Write per = 1000 in its place" in refusal(read, headed(PER_1000, "incidence", "per 1000", **wrong))
    divided = headed(PER_1000.assign(incidence=0.004, std_error=0.001), "incidence", "per 1000")
    assert "or per = 1 if they have" in refusal(read, divided)
    assert read(divided, per=1).person_years.item() == pytest.approx(4000)
    assert "states no unit" in refusal(read, headed(PER_1000.assign(std_error=0.001), "incidence", "per 1000"))
    assert "Add per = 100 " in refusal(read, PER_1000.assign(incidence="0.4%", std_error=0.1))
    deaths = headed(frame(deaths=[30], person_years=1000), "deaths", "Deaths per 1000")
    assert "a count is needed" in refusal(read, deaths, Deaths.schema())


def test_settings_that_cannot_apply():
    assert "in_thousands = true" in refusal(read, frame(population=[5]), schemas.POPULATION, per=1000)
    assert "per = 1000" in refusal(read, PER_1000.assign(incidence=0.004, std_error=0.001), in_thousands=True)
    assert "contradicts" in refusal(hm.Table, PER_1000, per=1000, percent=True)
    assert "write per = 100" in refusal(hm.Table, PER_1000, per=7)


def in_two_units(rate, share, people, per, by_header):
    """Four tables in our units, and the same in others that a header or a setting states."""
    limits = np.array([1, 0.8, 1.2])
    measures = {
        "incidence": dict(zip(("incidence", "ci_lower", "ci_upper"), rate * limits, strict=True)),
        "coverage": dict(zip(("art_coverage", "ci_lower", "ci_upper"), share * limits, strict=True)),
        "excess_mortality": {"excess_mortality": 5 * rate},
        "population": {"population": people},
    }
    other_units = {
        "incidence": (per, {"per": per}, f"Rate per {per:,}"),
        "coverage": (100, {"percent": True}, "Treated (%)"),
        "excess_mortality": (1000, {"per": 1000}, "Deaths (‰)"),
        "population": (1 / 1000, {"in_thousands": True}, "People (thousands)"),
    }
    plain, restated = {}, {}
    for name, columns in measures.items():
        factor, setting, header = other_units[name]
        plain[name] = frame(year=[2010], age_group="15-49", **columns)
        table = plain[name].assign(**{column: value * factor for column, value in columns.items()})
        restated[name] = headed(table, next(iter(columns)), header) if by_header else hm.Table(table, **setting)
    return plain, restated


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    schema=st.sampled_from([INCIDENCE, COVERAGE, schemas.EXCESS_MORTALITY, schemas.POPULATION]),
    rate=st.floats(0.003, 0.02),
    share=st.floats(0.1, 0.8),
    people=st.floats(1e5, 1e7),
    per=st.sampled_from([100, 1000, 100_000]),
    by_header=st.booleans(),
)
def test_another_stated_unit_reads_the_same(schema, rate, share, people, per, by_header):
    expected, found = (
        read(tables[schema.name], schema) for tables in in_two_units(rate, share, people, per, by_header)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_another_stated_unit_leaves_a_models_inputs_alone():
    plain, restated = in_two_units(0.0064, 0.6, 1_234_567, per=1000, by_header=False)
    expected, found = hm.Joint(ROUNDS, **plain), hm.Joint(ROUNDS, **restated)
    for name in plain:
        pd.testing.assert_frame_equal(found.inputs[name], expected.inputs[name], rtol=1e-9)
    assert found.log.warnings == expected.log.warnings
