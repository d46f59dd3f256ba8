"""Forms that statistical packages and spreadsheets write, and precision that no survey has."""

import zipfile
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from tests.data.population.surveys import told
from tests.data.samples import cells, frame
from tests.helpers import refusal

SECONDS = (datetime(2016, 2, 15) - datetime(1582, 10, 14)).total_seconds()


@pytest.mark.parametrize(
    ("write", "shown_as", "stored"),
    [
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 20499),
        (pyreadstat.write_dta, "%tm", 673),
        (pyreadstat.write_dta, "%tq", 224),
        (pyreadstat.write_dta, "%tw", 2918),
        (pyreadstat.write_sav, "MOYR8", SECONDS),
        (pyreadstat.write_sav, "QYR8", SECONDS),
    ],
)
def test_dates_as_packages_store_them(tmp_path, write, shown_as, stored):
    people = frame(hiv=[0, 1], interview_date=float(stored))
    write(people, tmp_path / "a", variable_format={"interview_date": shown_as})
    assert cells(tmp_path / "a").year.item() == pytest.approx(2016.125, abs=0.003)


def test_months_taken_for_days_are_refused_with_the_right_hint():
    people = frame(hiv=[0, 1], interview_date=673)
    assert '"stata_months"' in refusal(cells, people, dates="stata")
    assert cells(people, log := DataLog(), dates="stata_months").year.item() == pytest.approx(2016.12, abs=0.01)
    assert "survey: dates read: 2016.12." in log.notes
    assert cells(people.assign(interview_date=224), dates="stata_quarters").year.item() == 2016.125


def test_a_survey_in_the_future_is_questioned():
    cells(frame(hiv=[0, 1], year=date.today().year + 2), log := DataLog())
    assert told(log, "in the future")


@pytest.mark.parametrize("column", ["age", "age_group"])
@pytest.mark.parametrize(
    "cut",
    [
        {"bins": [15, 20, 25], "right": False},
        {"bins": [14, 19, 24]},
        {"bins": [15, 19, 24], "include_lowest": True},
        {"bins": [15.0, 20.0, 25.0], "right": False},
    ],
)
def test_bands_made_by_pandas(column, cut):
    found = cells(frame(hiv=0, **{column: pd.cut(np.arange(15, 25), **cut)}))
    assert found[["age_start", "age_end", "trials"]].to_numpy().tolist() == [[15, 20, 5], [20, 25, 5]]


def test_bands_closed_on_the_right_at_round_ages_are_questioned():
    cells(frame(hiv=0, age=pd.cut(np.arange(16, 25), [15, 20, 25])), log := DataLog())
    assert told(log, "16-20", "right=False")


def test_values_that_spss_declares_missing(tmp_path):
    people = frame(hiv=[0.0, 1, 1, 9], age=[20.0, 20, 98, 20])
    pyreadstat.write_sav(people, path := tmp_path / "a.sav", missing_ranges={"hiv": [9], "age": [{"lo": 97, "hi": 99}]})
    assert cells(path).trials.tolist() == [2]
    assert cells(path, recode={"hiv": {9: "no"}}).trials.tolist() == [3]
    assert cells(path, exclude={"hiv": 9}).trials.tolist() == [2]


def test_strict_open_xml(tmp_path):
    frame(hiv=[0, 1, 1]).to_excel(tmp_path / "usual.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "usual.xlsx") as usual, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in usual.namelist():
            text = usual.read(name)
            for part in (b"spreadsheetml/%smain", b"officeDocument/%srelationships"):
                text = text.replace(
                    b"schemas.openxmlformats.org/" + part % b"2006/", b"purl.oclc.org/ooxml/" + part % b""
                )
            strict.writestr(name, text)
    assert cells(tmp_path / "strict.xlsx").events.item() == 2


@pytest.mark.parametrize("labels", [str, "Region {}".format, "REGION {}".format])
def test_files_that_label_their_strata_differently_share_their_clusters(labels):
    women = frame(cluster=np.arange(40) % 20, hiv=0, sex="female")
    women["stratum"] = women.cluster // 5
    men = women.assign(sex="male", stratum=women.stratum.map(labels))
    read_survey([women.assign(stratum=women.stratum.map("Region {}".format)), men], log := DataLog())
    assert "survey: 20 clusters in 4 strata." in log.notes


def test_files_of_other_strata_keep_their_own_clusters():
    urban = frame(cluster=np.arange(40) % 20, hiv=0, sex="female", stratum="urban")
    read_survey([urban, urban.assign(stratum="rural")], log := DataLog())
    assert "survey: 40 clusters in 2 strata." in log.notes


@pytest.mark.parametrize("column", ["stratum", "cluster", "weight"])
def test_a_blank_column_of_the_design_is_set_aside_and_not_its_people(column):
    assert f'columns = {{ {column} = "" }}' in refusal(cells, frame(hiv=[0, 1], **{column: np.nan}))


@pytest.mark.parametrize("precision", [{"std_error": 3e-17}, {"ci_lower": 0.45 - 1e-15, "ci_upper": 0.45 + 1e-15}])
def test_rounding_noise_is_no_precision(precision):
    assert "no usable precision" in refusal(cells, frame(prevalence=[0.45], **precision))


@pytest.mark.parametrize(
    "columns",
    [
        {"prevalence": [0.45], "std_error": 1e-4},
        {"prevalence": [0.45], "n_effective": 8e6},
        {"prevalence": [0.45], "ci_lower": 0.4499, "ci_upper": 0.4501},
        {"positive": [4e9], "tested": 1e10},
    ],
)
def test_precision_that_no_survey_has_is_questioned(columns):
    cells(frame(**columns), log := DataLog())
    assert told(log, "which no survey has")


@pytest.mark.parametrize("columns", [{"age": [f"{age}x" for age in range(145)], "tested": 9}, {"tested": [9] * 145}])
def test_one_fault_down_a_column_is_one_message(columns):
    (message,) = refusal(cells, frame(positive=1, **columns)).splitlines()
    assert "more rows, starting with" in message
