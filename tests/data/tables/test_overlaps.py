"""Totals beside their parts, and unread columns that would tell rows apart."""

import numpy as np
import pandas as pd
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.data.tables.reader import read_table
from hivmodels.sources import Deaths
from tests.data.population.surveys import EPIDEMIC, merged, survey, told
from tests.helpers import refusal

SITES = pd.concat(
    survey(EPIDEMIC.scaled(k), people=1000 * n, site=name) for name, k, n in (("A", 0.5, 1), ("B", 2, 2), ("C", 1, 4))
)
TOTAL = merged(SITES, "site")


def read(rows):
    log = DataLog()
    return read_survey(rows, log).cells().query("outcome == 'hiv'"), log


@pytest.mark.parametrize("key", ["site", "stratum"])
@pytest.mark.parametrize(
    "label", ["Total", "ALL", "National", "Overall", "Tout le pays", "Todas as províncias", "Malawi"]
)
@pytest.mark.parametrize("stack", [list, pd.concat], ids=["files", "rows"])
def test_a_total_is_found_by_name_or_by_arithmetic(key, label, stack):
    cells, log = read(stack([table.rename(columns={"site": key}) for table in (TOTAL.assign(site=label), SITES)]))
    assert cells.people.sum() == pytest.approx(14_000)
    assert any("set aside" in note for note in log.notes)


def test_a_file_with_no_strata_is_the_total_of_one_that_has_them():
    assert read([TOTAL, SITES.rename(columns={"site": "stratum"})])[0].people.sum() == pytest.approx(14_000)


def summaries(rows, design_effect=1.0):
    return rows.assign(prevalence=rows.positive / rows.tested, n_effective=rows.tested / design_effect).drop(
        columns=["tested", "positive", "recent"]
    )


def test_a_total_among_summaries_is_found_or_questioned():
    cells, _ = read([summaries(SITES), summaries(TOTAL.assign(site="Malawi"))])
    assert set(cells.site) == set("ABC")
    assert told(read([summaries(SITES), summaries(TOTAL.assign(site="Malawi"), 1.2)])[1], "'Malawi'", "exclude")


def test_a_large_site_is_not_taken_for_a_total():
    rows = pd.concat(
        survey(EPIDEMIC.scaled(k), people=n, site=name)
        for name, k, n in (("A", 0.5, 1000), ("B", 1, 1000), ("C", 2, 2000))
    )
    cells, log = read(rows)
    assert (set(cells.site), log.warnings) == (set("ABC"), [])


def test_sites_that_fall_short_of_their_total_are_told():
    assert told(read([TOTAL, SITES.query("site != 'C'")])[1], "about 43%")


def test_a_total_whose_parts_are_incomplete_is_refused():
    assert "mixes totals" in refusal(read, [merged(TOTAL, "sex"), TOTAL.query("sex == 'female'")])
    assert "repeats or overlaps" in refusal(read, pd.concat([merged(TOTAL, "age"), TOTAL.query("age_min < 45")]))


def test_totals_are_set_aside_in_tables_of_rates_too():
    rows = pd.DataFrame({"sex": ["female", "male", "both"], "deaths": [1, 2, 3], "person_years": [10, 20, 30]})
    assert list(read_table(rows, Deaths.schema(), DataLog()).sex) == ["female", "male"]


@pytest.mark.parametrize(
    ("column", "labels", "key"),
    [
        ("iso3", ["MWI", "ZMB"], "site"),
        ("Region", ["North", "South"], "site"),
        ("iso3", ["MWI", "MWI"], None),
        ("round", [1, 2], None),
    ],
)
@pytest.mark.parametrize("stack", [list, pd.concat], ids=["files", "rows"])
def test_an_unread_column_that_splits_the_rows_is_named(column, labels, key, stack):
    log = read(
        stack([survey(year=year).assign(**{column: label}) for year, label in zip((2010, 2015), labels, strict=True)])
    )[1]
    assert [f'{key} = "{column}"' in warning for warning in log.warnings] == [True] * bool(key)


def test_regions_within_a_national_survey_are_no_fault_but_two_surveys_are():
    people = pd.DataFrame({"hiv": np.arange(40) % 5 == 0, "year": 2015, "region": ["North", "South"] * 20})
    assert read([people, people.assign(year=2020)])[1].warnings == []
    assert told(read(people.assign(study=["DHS"] * 20 + ["PHIA"] * 20))[1], 'survey_id = "study"')
