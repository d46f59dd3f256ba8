import io
import zipfile
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from hivmodels.data.log import DataLog
from tests.data.samples import COUNTED, COUNTS, cells, counted, frame
from tests.helpers import refusal

TABLE = pd.read_csv(io.StringIO(COUNTS))
ROWS = [list(TABLE.columns), *TABLE.to_numpy().tolist()]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def old_workbook(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([list(table.columns), *table.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(path)


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "xls": old_workbook,
    "parquet": lambda table, path: table.set_index("site").to_parquet(path),
    "dta": lambda table, path: table.to_stata(path, version=118, write_index=False),
    "old.dta": lambda table, path: table.to_stata(path, version=114, write_index=False),
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_reads_alike_whatever_its_name(suffix, tmp_path):
    path = tmp_path / f"survey.{suffix}"
    WRITERS[suffix](TABLE.assign(unused=1), str(path))
    assert counted(path) == COUNTED
    assert counted(path.rename(tmp_path / "survey.csv")) == COUNTED


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_truncated_file_is_refused(suffix, tmp_path):
    path = tmp_path / f"survey.{suffix}"
    WRITERS[suffix](pd.concat([frame(age=[20, 21], hiv=[0, 1], site="North")] * 500, ignore_index=True), str(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1])
    assert "cannot be read as" in refusal(cells, path)


def test_frames_of_any_type_read_alike_and_are_not_altered():
    typed = TABLE.astype({"sex": "category", "tested": "Int64", "positive": "float32", "site": "string"})
    for table in (typed, TABLE.set_index(["site", "sex"]), TABLE.set_axis([7, 7, 7]), TABLE.astype(str)):
        before = table.copy()
        assert counted(table) == COUNTED
        pd.testing.assert_frame_equal(table, before)
    assert "row 1, column 'hiv'" in refusal(cells, frame(hiv=[[1], [0]]))


@pytest.mark.parametrize("age", [Decimal("20.0"), np.int16(20), np.float32(20), b"20"])
def test_a_whole_age_of_any_type_is_a_completed_year(age):
    assert cells(frame(hiv=[1], age=pd.Series([age], dtype=object))).age_end.item() == 21


def test_single_precision_stays_on_its_side_of_a_threshold(tmp_path):
    people = frame(hiv=[1], lag=np.float32([1.1]))
    people.to_stata(tmp_path / "survey.dta")
    for source in (people, tmp_path / "survey.dta"):
        assert cells(source, rule="lag <= 1.1").events.tolist() == [1, 1]


def test_the_choice_of_sheet(tmp_path):
    path, log = tmp_path / "survey.xlsx", DataLog()
    workbook(path, Notes=[["sex", "of the respondent"], ["tested", "people"]], Data=[["Title"], [], *ROWS])
    assert counted(path, log) == COUNTED
    assert "survey: the table is in sheet 'Data'." in log.notes

    workbook(path, Early=ROWS[:2], Late=ROWS)
    assert 'Early, Late. Add sheet = "Early"' in refusal(cells, path)
    assert counted(path, sheet="late") == counted(path, sheet=2) == COUNTED
    assert "Did you mean 'Late'" in refusal(cells, path, sheet="Lat")
    assert "does not apply to a DataFrame" in refusal(cells, TABLE, sheet="Late")


def test_merged_labels_and_bands_turned_into_dates(tmp_path):
    path = tmp_path / "survey.xlsx"
    book = workbook(path, Data=ROWS)
    book["Data"].merge_cells("A2:A3")
    book["Data"].merge_cells("C2:C4")
    book["Data"]["D2"] = datetime(2014, 10, 1)
    book.save(path)
    assert counted(path) == COUNTED


def test_cells_formatted_as_percentages(tmp_path):
    path = tmp_path / "survey.xlsx"
    book = workbook(path, Data=[["age", "prevalence", "n_effective"], [20, 0.008, 1000], [21, 0.12345, 1000]])
    book["Data"]["B2"].number_format = book["Data"]["B3"].number_format = "0.0%"
    book.save(path)
    assert cells(path).events.tolist() == pytest.approx([8, 123.45])
    assert cells(path, percent=True, decimal=",").events.tolist() == pytest.approx([8, 123.45])


def test_a_formula_with_no_saved_result_is_refused(tmp_path):
    workbook(tmp_path / "survey.xlsx", Data=[["age", "positive", "tested"], [20, 1, 10], [21, "=1+1", 10]])
    assert "row 3, column 'positive': '#formula not calculated" in refusal(cells, tmp_path / "survey.xlsx")
    workbook(tmp_path / "survey.xlsx", Data=[*ROWS, ["Total", None, None, None, "=SUM(E2:E4)", "=SUM(F2:F4)"]])
    assert counted(tmp_path / "survey.xlsx") == COUNTED


def test_workbook_faults_have_the_sheets_row_numbers(tmp_path):
    workbook(tmp_path / "survey.xlsx", Data=[[], ["Title"], [None, "positive", "tested"], [], [None, True, 5]])
    assert "row 5, column 'positive': 'True' is not a number" in refusal(cells, tmp_path / "survey.xlsx")


def test_an_archive_is_not_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "survey.zip", "w") as archive:
        archive.writestr("survey.csv", COUNTS)
    assert "Unpack it" in refusal(cells, tmp_path / "survey.zip")


CODED = frame(gender=[1, 2, 2, 2], status=[2, 1, 2, 99], region=[1, 1, 2, 2], age=[20, 20, 20, 20])
LABELS = {
    "gender": {1: "1 - Male", 2: "2 - Female"},
    "status": {1: "(1) HIV Positive", 2: "(2) HIV Negative", 99: "(99) Missing"},
    "region": {1: "North", 2: "South"},
    "age": {98: "don't know"},
}
NAMES = {"sex": "gender", "hiv": "status", "site": "region"}
DECODED = [["North", "female", 1, 1], ["North", "male", 0, 1], ["South", "female", 0, 1]]


def decoded(path, **settings):
    return cells(path, columns=NAMES, **settings)[["site", "sex", "events", "trials"]].to_numpy().tolist()


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_say_what_codes_mean(write, tmp_path):
    path = tmp_path / "survey"
    write(CODED, path, variable_value_labels=LABELS)
    assert decoded(path) == DECODED
    assert decoded(path, where={"region": 2}) == decoded(path, where={"region": "south"}) == DECODED[2:]

    write(CODED, path, variable_value_labels=LABELS | {"region": {1: "Central", 2: "Central"}})
    assert {row[0] for row in decoded(path)} == {"Central (1)", "Central (2)"}


def test_a_label_that_is_not_understood_does_not_fall_back_on_its_code(tmp_path):
    path = tmp_path / "survey.dta"
    pyreadstat.write_dta(frame(hiv=[0, 1, 1]), path, variable_value_labels={"hiv": {0: "Case", 1: "Control"}})
    assert "'Control' (code 1) is not" in refusal(cells, path)
    assert cells(path, recode={"hiv": {0: "yes", "control": "no"}}).events.item() == 1


def test_sas_labels_come_from_the_catalog(tmp_path, monkeypatch):
    path = tmp_path / "survey.xpt"
    pyreadstat.write_xport(CODED, path, variable_format={name: f"{name}F" for name in NAMES.values()})
    assert "`recode`" in refusal(decoded, path)
    (tmp_path / "formats.sas7bcat").write_text("not a catalog")
    assert "formats.sas7bcat: cannot be read as" in refusal(decoded, path)
    # Only SAS can write a catalog.
    catalog = SimpleNamespace(value_labels={f"{name}F".upper(): labels for name, labels in LABELS.items()})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, catalog))
    assert decoded(path) == DECODED


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "sav"])
def test_stored_dates(suffix, tmp_path):
    path = tmp_path / f"survey.{suffix}"
    WRITERS[suffix](frame(site="a", hiv=[1], birth_date=[date(1990, 1, 1)], interview_date=[date(2013, 7, 2)]), path)
    assert cells(path)[["year", "age_start"]].to_numpy().tolist() == [[2013.5, 23.5]]
