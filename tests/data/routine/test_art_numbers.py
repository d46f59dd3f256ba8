"""Numbers on ART, and routine data against the other tables. All the counts are made up."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.comparison import Uses, compare_tables
from hivmodels.data.log import DataLog
from hivmodels.data.routine.antenatal import read_antenatal
from hivmodels.data.routine.art_numbers import ART_NUMBERS
from hivmodels.data.survey import read_survey
from hivmodels.data.tables.reader import read_table
from hivmodels.data.tables.schemas import POPULATION
from tests.data.publishers.files import spectrum_blocks, spectrum_file
from tests.helpers import refusal

DATES = pd.MultiIndex.from_product([["Hill", "Lake"], [2017, 2018, 2019]]).to_frame(False, ["site", "year"])
COUNTS = DATES.assign(age_group="15+", on_art=[5000, 5600, 6100, 7000, 7700, 8100])
TESTS = DATES.assign(series="routine", prevalence=[0.11, 0.1, 0.09] * 2, tested=[4000, 4100, 4200, 5000, 5100, 5300])


def read(table, log=None, **settings):
    return read_table(hm.Table(table, **settings), ART_NUMBERS, log or DataLog())


def test_counts_that_may_include_children_are_asked_about():
    assert "If these are adults alone" in refusal(read, COUNTS.drop(columns="age_group"))
    assert "includes children" in refusal(read, COUNTS.assign(age_group="Y000_999"))
    assert "needs the date" in refusal(read, COUNTS.drop(columns="year")[:1])


def test_naomis_table_gives_adults_at_the_end_of_each_quarter():
    table = pd.DataFrame(
        {
            "area_id": "XYZ_1_2",
            "sex": "both",
            "age_group": ["Y015_999", "Y000_014", "Y000_999", "Y015_999", "Y015_999"],
            "year": 2020,
            "calendar_quarter": ["CY2020Q2"] * 3 + [None] * 2,
            "art_current": [1000, 50, 1050, 1100, 1100],
        }
    )
    log = DataLog(areas={"Lake": {"area_id": "XYZ_1_2", "area_name": "Lake", "area_level": 1}})
    rows = read(table, log)
    assert rows[["site", "age_start", "age_end", "on_art"]].to_numpy().tolist() == [
        ["Lake", 15, np.inf, 1000],
        ["Lake", 15, np.inf, 1100],
    ]
    assert rows.year.tolist() == pytest.approx([2020.5, 2021], abs=0.005)
    assert "art_numbers: 1 row left out: children." in log.notes
    assert "set aside: Lake, December 2020" in log.warnings[0]


def test_a_spectrum_file_gives_only_what_the_programme_counted(tmp_path):
    # Day 43,000 is in 2017.
    blocks = spectrum_blocks() | {"ValidDate MV": {2: [43000]}, "AdultARTAdjFactor": dict.fromkeys((3, 4), [0.9] * 21)}
    rows = read(spectrum_file(tmp_path / "a.pjnz", blocks))
    women = rows[rows.sex == "female"]
    assert women.on_art.tolist() == list(range(200, 2401, 200))
    assert women.year.tolist() == pytest.approx(range(2006, 2018), abs=0.005)


def warnings(art_numbers=COUNTS, anc=TESTS):
    """Each area has 100,000 adults. By the population's ages, a tenth have HIV; by the sample's, far fewer."""
    groups = pd.DataFrame({"site": ["Hill", "Hill", "Lake", "Lake"], "age_group": ["15-24", "25+"] * 2, "year": 2017})
    log = DataLog()
    inputs = {
        "survey": read_survey(
            groups.assign(prevalence=[0.04, 0.12] * 2, n_effective=[9000, 3000, 8000, 3100]), log
        ).cells(),
        "anc": read_antenatal(anc, log).cells(),
        "art_numbers": read(art_numbers, log),
        "population": read_table(groups.assign(population=[25_000, 75_000] * 2), POPULATION, log),
    }
    compare_tables(inputs, Uses("numbers", measured={"survey": None, "anc": "female"}), log, ())
    return log.warnings


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({}, None),
        ({"art_numbers": COUNTS.replace(6100, 3000)}, "next: Hill, 2019 (5,600 to 3,000)."),
        ({"art_numbers": COUNTS.replace(8100, 7700)}, "report before them: Lake, 2019."),
        ({"art_numbers": COUNTS.replace(8100, 12_000)}, "population: Lake, 2019 (12,000 against about 10,000)."),
        ({"anc": TESTS.assign(prevalence=[0.11, 0.1, 0.05, 0.11, 0.1, 0.09])}, "next: Hill, 2019 (10.0% to 5.0%)."),
        (
            {
                "anc": TESTS.assign(
                    positive=lambda rows: rows.pop("prevalence") * rows.tested,
                    known_positive=[60, 61, 62] * 2,
                    already_on_art=[300, 310, 90, 380, 390, 400],
                )
            },
            "already on ART jumps from one report to the next: Hill, 2019 (66% to 20%).",
        ),
        ({"anc": TESTS.replace(5300, 1000)}, "next: Lake, 2019 (5,100 to 1,000)."),
        ({"anc": TESTS.assign(prevalence=TESTS.prevalence / 5)}, "far below the survey's: Hill, 2017 (2.2% against"),
    ],
)
def test_each_odd_report_is_named_by_area_and_date(tables, words):
    found = warnings(**tables)
    assert len(found) == bool(words), found
    assert all(words in warning for warning in found), found


def test_naomis_year_with_a_decimal_point_is_its_end_too():
    table = pd.DataFrame(
        {"area_id": "XYZ", "age_group": "Y015_999", "year": ["2018.0", "2019"], "art_current": [9, 10]}
    )
    assert read(table).year.tolist() == pytest.approx([2019, 2020], abs=0.005)


def test_bare_years_among_quarters_are_named():
    read(COUNTS.assign(year=["2017", "2018Q4", "2019Q4"] * 2), log := DataLog())
    assert "read as its middle: Hill, 2017; Lake, 2017." in log.warnings[0]


def test_a_national_count_is_no_repeat_of_the_next_years_districts():
    assert len(read(COUNTS[:3].assign(site=["all", "Hill", "Lake"], year=["2020Q4", "2021Q4", "2021Q4"]))) == 3
