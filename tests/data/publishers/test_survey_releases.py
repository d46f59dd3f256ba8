"""DHS and PHIA releases that differ from the usual ones."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.publishers import phia
from tests.data.publishers.files import dhs_files, dhs_people, phia_people, save
from tests.data.publishers.test_microdata import by_sex, shares
from tests.helpers import refusal


def rewritten(path, change):
    return save(change(pd.read_csv(path)), path)


def within_structures(table, household, structure):
    return table.assign(**{structure: table[household] // 2, household: table[household] % 2})


@pytest.mark.parametrize(
    ("womens", "mens"), [("sstruct", "smstruct"), ("sconces", "smconces"), ("shstruct", "sstruct")]
)
def test_households_numbered_within_structures(tmp_path, womens, mens):
    results, women, men = dhs_files(tmp_path, people := dhs_people(), ".csv")
    rewritten(results, lambda table: within_structures(table, "hivnumb", "hivstruct"))
    rewritten(women, lambda table: within_structures(table, "v002", womens))
    assert "Rename this file's number of the structure" in refusal(shares, hm.read_dhs(results, women, men))
    rewritten(men, lambda table: within_structures(table, "mv002", mens))
    assert shares(hm.read_dhs(results, women, men), ["sex"]).share.tolist() == pytest.approx(by_sex(people))


def test_the_household_may_be_called_hivnumber(tmp_path):
    files = dhs_files(tmp_path, people := dhs_people(), ".csv")
    rewritten(files[0], lambda table: table.rename(columns={"hivnumb": "hivnumber"}))
    assert shares(hm.read_dhs(*files), ["sex"]).share.tolist() == pytest.approx(by_sex(people))


@pytest.mark.parametrize(("phase", "expected"), [("ZM6", 0.1), ("ZM7", 0.2)])
def test_zambias_confirmed_result(tmp_path, phase, expected):
    people = dhs_people(phase=phase).assign(hiv03=lambda table: 1 * (table.v002 <= 3), hiv05=1e6)
    files = dhs_files(tmp_path, people, ".csv")
    # Half of the positives are confirmed, and the negatives were not tested again.
    rewritten(files[0], lambda table: table.assign(shiv51=(table.hivline - 1).where(table.hiv03 == 1)))
    assert shares(hm.read_dhs(*files)).share.item() == pytest.approx(expected)


@pytest.mark.parametrize(("phase", "expected"), [("SN4", 0.5), ("SN6", 0.5), ("SN7", 0.75), ("SN8", 0.75)])
def test_hiv_2_alone_is_positive_from_dhs_7(tmp_path, phase, expected):
    people = dhs_people(80, phase).assign(hiv03=np.arange(80) % 4, hiv05=1e6)
    assert shares(hm.read_dhs(*dhs_files(tmp_path, people))).share.item() == pytest.approx(expected)


@pytest.mark.parametrize(("phase", "strata"), [("ZW5", 4), ("CM4", 5), ("KE4", 10), ("LB5", 12), ("ZW6", 20)])
def test_the_strata_of_older_surveys(tmp_path, phase, strata):
    people, log = dhs_people(phase=phase), DataLog()
    cluster = people.v001 - 1
    people = people.assign(v022=cluster // 2, v023=cluster % 5, v025=cluster // 20, scty=cluster % 3)
    files = dhs_files(tmp_path, people, ".csv")
    rewritten(files[2], lambda table: table.rename(columns={"mscty": "smcty"}))
    shares(hm.read_dhs(*files), log=log)
    assert f"survey: 40 clusters in {strata} strata." in log.notes
    assert log.warnings == []


def test_an_older_survey_without_its_strata_warns(tmp_path):
    shares(hm.read_dhs(*dhs_files(tmp_path, dhs_people(phase="ZW5"))), log=(log := DataLog()))
    assert "are v024 by v025, but v025 is absent" in " ".join(log.warnings)


def biomarkers():
    return phia_people(600, 10).assign(surveystyear=2020, surveystmonth=6)


@pytest.mark.parametrize("form", ["({0}) {1}", "{0} - {1}", "{1}"])
def test_phia_files_exported_with_their_labels(tmp_path, form):
    people = biomarkers()
    people.loc[:9, "gender"], people.loc[10:19, "hivstatusfinal"], people.loc[20:29, "bt_status"] = 99, 99, 2
    people.loc[10:19, "recentlagvlarv"] = 99
    labels = {
        "gender": {1: "Male", 2: "Female", 99: "Missing"},
        "bt_status": {1: "Lab blood test has a definite result", 2: "No result"},
        "hivstatusfinal": {1: "HIV Positive", 2: "HIV Negative", 99: "Missing"},
        "recentlagvlarv": {1: "Positive: recent", 2: "Positive: long term", 99: "Missing/Not applicable"},
    } | ({"surveystmonth": {6: "June"}} if "0" in form else {})
    texts = {name: [form.format(code, own[code]) for code in people[name]] for name, own in labels.items()}
    found = shares(hm.read_phia(save(people.assign(**texts), tmp_path / "bio.csv")), ["year"]).set_index("outcome")
    known = people[30:]
    positives = known[known.hivstatusfinal == 1]
    assert found.share["hiv"] == pytest.approx(positives.btwt0.sum() / known.btwt0.sum())
    assert found.share["recent"] == pytest.approx(np.average(positives.recentlagvlarv == 1, weights=positives.btwt0))
    assert found.year["hiv"] == pytest.approx(2020.46, abs=0.01)


def test_a_phia_file_with_no_valid_test_is_refused(tmp_path):
    path = save(biomarkers().assign(bt_status="done"), tmp_path / "bio.csv")
    assert "a valid blood test, in no row" in refusal(shares, hm.read_phia(path))


def test_phia_viral_loads(tmp_path):
    loads = ["< LLOQ: 839", "< LLOD", "<LLOQ 40", "TND", "> ULOQ 10000000", "> ULOQ: 10000000", "Failed", "1200"]
    people = biomarkers().assign(hivstatusfinal=1, resultvlc=loads * 75)
    path = save(people, tmp_path / "bio.csv")
    known = people[people.resultvlc != "Failed"]
    found = shares(hm.read_phia(path, rule="resultvlc >= 1000")).set_index("outcome").share["recent"]
    assert found == pytest.approx(np.average(known.resultvlc.str.contains(">|1200"), weights=known.btwt0))
    assert "either side of the threshold" in refusal(shares, hm.read_phia(path, rule="resultvlc >= 200"))


@pytest.mark.parametrize(
    ("name", "country", "mdri_days", "is_ugandan"),
    [
        ("bio", "Uganda", 130, True),
        ("bio", "Uganda", 153, True),
        ("uphia2020adultbio", None, 130, True),
        ("bio", "Malawi", 130, False),
    ],
)
def test_uganda_has_its_own_mdri(tmp_path, name, country, mdri_days, is_ugandan):
    people, log = biomarkers().assign(**{"country": country} if country else {}), DataLog()
    shares(hm.read_phia(save(people, tmp_path / f"{name}.csv")), log=log)
    assert (f"mdri_days = 153, mdri_rse = {162.6926**0.5 / 153:.4f}" in " ".join(log.notes)) == is_ugandan
    phia.warn_of_mdri(mdri_days, log)
    assert ("incidence is 18% higher" in " ".join(log.warnings)) == (is_ugandan and mdri_days == 130)


def test_a_model_warns_of_ugandas_mdri(tmp_path):
    survey = hm.read_phia(save(biomarkers().assign(country="Uganda"), tmp_path / "bio.csv"))
    for days, is_warned in ((130, True), (153, False)):
        model = hm.Recency(survey, assay={"mdri_days": days, "mdri_rse": 0.05, "frr": 0, "frr_rse": 0})
        assert ("incidence is 18% higher" in " ".join(model.log.warnings)) == is_warned
