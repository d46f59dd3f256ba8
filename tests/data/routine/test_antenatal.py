"""Antenatal tables as programmes keep them. The counts are made up, and the expected values are worked by hand."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.routine.antenatal import read_antenatal
from hivmodels.data.survey import read_survey
from tests.data.publishers.files import spectrum_file
from tests.helpers import refusal

REGISTER = pd.DataFrame(
    {
        "site": ["Hill", "Lake"] * 2,
        "year": [2019, 2019, 2020, 2020],
        "clients": 1000,
        "tested": 900,
        "positive": [20, 21, 22, 23],
        "known_positive": [60, 50, 61, 52],
        "known_negative": [None, 5, None, 7],
        "already_on_art": [62, 40, None, 90],
    }
)
NAOMI = {
    "clients": "anc_clients",
    "tested": "anc_tested",
    "positive": "anc_tested_pos",
    "known_positive": "anc_known_pos",
    "known_negative": "anc_known_neg",
    "already_on_art": "anc_already_art",
    "site": "area_name",
}


def read(table, **settings):
    log = DataLog()
    cells = read_antenatal(hm.Table(table, **settings), log).cells()
    return cells.sort_values(["year", "site", "series", "clinic"], ignore_index=True), log


def test_women_of_known_status_count_and_the_treated_are_capped_at_those_with_hiv():
    cells, log = read(REGISTER)
    assert (cells.events.tolist(), cells.trials.tolist()) == ([80, 71, 83, 75], [960, 955, 961, 959])
    np.testing.assert_array_equal(cells.already_on_art, [62, 40, np.nan, 75])
    labels = cells[["series", "clinic", "age_start", "age_end"]].drop_duplicates()
    assert labels.to_numpy().tolist() == [["routine", "", 15, 50]]
    assert "capped there: Lake, 2020" in " ".join(log.notes)
    assert not log.warnings


def test_naomis_table_reads_as_ours_at_its_finest_level():
    table = REGISTER.rename(columns=NAOMI).assign(area_id=["XYZ_1_1", "XYZ_1_2"] * 2, age_group="Y015_049")
    nation = table.groupby(["year", "age_group"], as_index=False).sum(numeric_only=True).assign(area_id="XYZ")
    cells, log = read(pd.concat([nation, table]))
    pd.testing.assert_frame_equal(cells, read(REGISTER)[0])
    assert not log.warnings
    _, log = read(pd.concat([table, nation.assign(year=[2017, 2018])]), area_level=1)
    assert "in 2017, 2018, another level of area holds people" in log.warnings[0]


@pytest.mark.parametrize(
    "dates",
    [{"year": ["2019Q4", "2020Q1"]}, {"quarter": ["Q4", "1.0"]}, {"calendar_quarter": ["CY2019Q4", "CY2020Q1"]}],
)
def test_each_quarter_keeps_its_own_middle(dates):
    cells, log = read(REGISTER[REGISTER.site == "Hill"].assign(**dates))
    assert (cells.year.tolist(), log.warnings) == ([2019.875, 2020.125], [])


@pytest.mark.parametrize(
    ("table", "words", "rows"),
    [
        (REGISTER.drop(columns=["known_positive", "already_on_art"]), "it has no known_positive", 4),
        (REGISTER.assign(known_positive=[60, None, 61, 52]), "understate prevalence: Lake, 2019", 3),
        (
            REGISTER.assign(known_positive=[60, 0, 61, 52], already_on_art=0),
            "is 0 beside many new positives: Lake, 2019",
            4,
        ),
        (REGISTER.assign(positive=REGISTER.positive + REGISTER.known_positive), "as if it were a part of it", 4),
        (REGISTER.assign(clients=[1000, 1000, 1400, 1000]), "known HIV status: Hill, 2020 (69%)", 4),
        (REGISTER.iloc[[0, 1, 2, 3, 1]], "are set aside: Lake, 2019", 4),
    ],
)
def test_doubtful_reports_are_named(table, words, rows):
    cells, log = read(table)
    assert len(cells) == rows
    assert [words in warning for warning in log.warnings] == [True]


def test_two_different_reports_of_one_area_and_date_are_refused():
    assert "(Hill, 2019)" in refusal(read, REGISTER.assign(year=[2019, 2019, 2019, 2020]))


def test_clinics_and_series_stay_apart():
    table = pd.DataFrame(
        {"clinic": ["A", "B", "Total", None], "series": ["sentinel"] * 3 + ["routine"], "n": [200, 300, 500, 9000]}
    )
    cells, _ = read(table.assign(year=2010, prevalence=0.1))
    assert cells[["series", "clinic"]].to_numpy().tolist() == [["routine", ""], ["survey", "A"], ["survey", "B"]]
    assert cells.events.tolist() == pytest.approx([900, 20, 30])


def test_peoples_records_keep_their_design_effect_and_their_known_positives():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"cluster": np.arange(900) % 15, "age": rng.integers(15, 20, 900), "year": 2015})
    people["hiv"] = rng.binomial(1, rng.beta(2, 6, 15)[people.cluster])
    usual = read_survey(people, DataLog(), "anc", dates_by_site=True).cells()
    is_known = (people.hiv == 1) & (people.age > 16)
    cells, _ = read(people.assign(hiv=people.hiv.mask(is_known), known_positive=is_known, already_on_art=is_known))
    cells = cells.sort_values("age_start", ignore_index=True)
    pd.testing.assert_frame_equal(cells[usual.columns], usual)
    assert cells.trials.sum() < 450
    np.testing.assert_allclose(cells.already_on_art, cells.events * (cells.age_start > 16))


def epp_set(name, mode, **fields):
    def array(items):
        cells = (
            f'<void index="{i}">{array(own) if isinstance(own, dict) else f"<string>{own}</string>"}</void>'
            for i, own in items.items()
        )
        return f"<array>{''.join(cells)}</array>"

    parts = {"name": f"<string>{name}</string>", "dataInputMode": f"<string>{mode}</string>"}
    parts |= {field: array(items) for field, items in fields.items()}
    inner = "".join(f'<void property="{field}">{text}</void>' for field, text in parts.items())
    return f'<object class="epp2011.core.sets.ProjectionSet">{inner}</object>'


def test_a_spectrum_file_gives_each_series_of_the_clinics_in_use(tmp_path):
    clinics = {
        "siteNames": {0: "Town (%)", 1: "Closed"},
        "siteSelected": {0: "true"},
        "survData": {0: {20: 10, 21: -1}, 1: {20: 50}},
        "survSampleSizes": {0: {20: 300, 21: 300}, 1: {20: 300}},
    }
    routine = {"PMTCTData": {0: {30: 8}}, "PMTCTSiteSampleSizes": {0: {30: 1000}}}
    sets = [
        epp_set("Urban", "ANC", **clinics, **routine, censusPMTCTSurvData={30: 9}, censusPMTCTSampleSizes={30: 5000}),
        epp_set("Rural", "", censusPMTCTSurvData={30: 4}, censusPMTCTSampleSizes={30: 20000}),
        epp_set("Sex workers", "HSS", **clinics),
    ]
    cells, _ = read(spectrum_file(tmp_path / "a.pjnz", xml=f"<java>{''.join(sets)}</java>"))
    assert cells[["year", "series", "clinic", "events", "trials"]].round(6).to_numpy().tolist() == [
        [2005.5, "survey", "Town", 30, 300],
        [2015.5, "routine", "", 1250, 25000],
        [2015.5, "routine", "Town", 80, 1000],
    ]
    assert "no antenatal data" in refusal(read, spectrum_file(tmp_path / "b.pjnz"))


def test_public_tables_read_whole(shared):
    for name, settings in (("south_africa/anc.csv", {}), ("malawi/anc_sites.csv", {"columns": {"clinic": "site"}})):
        cells, log = read(shared / "data" / name, **settings)
        given = pd.read_csv(shared / "data" / name)
        np.testing.assert_allclose(np.sort(cells.events / cells.trials), np.sort(given.prevalence))
        assert (set(cells.series), log.warnings) == ({"survey"}, [])


def test_a_row_in_which_nobody_was_tested_is_left_out():
    cells, _ = read(REGISTER.assign(tested=[0, 900, 900, 900], positive=[0, 21, 22, 23]))
    assert cells.events.tolist() == [71, 83, 75]


@pytest.mark.parametrize("column", ["known_positive", "already_on_art"])
def test_a_year_of_zeros_is_questioned(column):
    table = REGISTER.assign(known_positive=[160, 150, 161, 152], already_on_art=100)
    _, log = read(table.assign(**{column: table[column].where(table.year == 2019, 0)}))
    assert any(f"{column} is 0" in text and ": Hill, 2020; Lake, 2020." in text for text in log.warnings)


@pytest.mark.parametrize(("quarters", "tested"), [(4, [100] * 4), (2, [400])])
def test_a_year_beside_its_own_quarters_counts_once(quarters, tested):
    table = pd.DataFrame({"year": ["2020", "2020Q1", "2020Q2", "2020Q3", "2020Q4"], "tested": [400, *[100] * 4]})
    cells, _ = read(table[: 1 + quarters].assign(series="routine", positive=table.tested / 10))
    assert cells.trials.tolist() == pytest.approx(tested)


def test_a_national_total_is_no_repeat_of_the_next_years_districts():
    table = REGISTER[1:].assign(site=["all", "Hill", "Lake"], year=["2019", "2020Q1", "2020Q1"])
    assert read(table)[0].site.tolist() == ["all", "Hill", "Lake"]
