"""DHS and PHIA files."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from tests.data.publishers.files import dhs_files, dhs_people, phia_files, phia_people, save
from tests.helpers import refusal


def shares(source, by=(), log=None):
    totals = read_survey(source, log or DataLog()).totals(list(by))
    share = totals.events / totals.trials
    return totals.assign(share=share, error=np.sqrt(share * (1 - share) / totals.trials))


def by_sex(people):
    return [np.average(own.hiv03, weights=own.hiv05) for _, own in people.groupby("aidsex")][::-1]


def test_the_model_datasets_give_the_published_figures(shared):
    folder, log = shared / "data/dhs_model", DataLog()
    men = hm.read_dhs(folder / "ZZMR61FL.DTA", folder / "ZZAR61FL.DTA", where={"age": {"max": 49}})
    (found,) = shares(men, log=log).itertuples()
    assert (found.people, round(100 * found.share, 3)) == (3046, 1.709)
    # Ours has the allowance for 190 degrees of freedom, t / z = 1.0064.
    assert round(100 * found.error / 1.0064, 3) == 0.407
    assert "3,361 of 7,445 HIV results are joined to an interview; 4,084 found no match" in " ".join(log.notes)


@pytest.mark.parametrize("suffix", [".dta", ".sav", ".csv", ".parquet"])
@pytest.mark.parametrize("ais", [False, True])
def test_dhs_files_are_joined_in_any_format_and_order(tmp_path, suffix, ais):
    people, log = dhs_people(), DataLog()
    found = shares(hm.read_dhs(*dhs_files(tmp_path, people, suffix, ais)[::-1]), ["sex", "year"], log)
    assert found.sex.tolist() == ["female", "male"]
    assert found.share.tolist() == pytest.approx(by_sex(people))
    # Month 1388 is August 2015.
    assert found.year.tolist() == pytest.approx([2015.62] * 2, abs=0.01)
    assert "survey: 40 clusters in 8 strata." in log.notes
    assert log.warnings == []


def test_dhs_codes(tmp_path):
    people = dhs_people(80).assign(hiv03=np.arange(80) % 10, hiv05=1e6)
    assert shares(hm.read_dhs(*dhs_files(tmp_path, people))).share.item() == pytest.approx(3 / 9)


@pytest.mark.parametrize("variable", ["v024", "mv024"])
def test_regions_keep_their_labels(tmp_path, variable):
    regions = hm.Table(hm.read_dhs(*dhs_files(tmp_path, dhs_people())), columns={"site": variable})
    assert shares(regions, ["site"])[["site", "people"]].to_numpy().tolist() == [["north", 600], ["south", 600]]


def test_ethiopian_months(tmp_path):
    people = dhs_people(phase="ET7", month=1302)
    assert shares(hm.read_dhs(*dhs_files(tmp_path, people)), ["year"]).year.item() == pytest.approx(2016.2, abs=0.02)
    by_hand = hm.Table(people, columns={"hiv": "hiv03", "interview_date": "v008"}, constants={"sex": "female"})
    shares(hm.Table(by_hand, dates="cmc"), log=(log := DataLog()))
    assert 'dates = "ethiopian_cmc"' in " ".join(log.warnings)
    assert "aidsex holds both sexes" in " ".join(log.warnings)
    assert shares(hm.Table(by_hand, dates="ethiopian_cmc"), ["year"]).year.item() == pytest.approx(2016.2, abs=0.02)


def test_dhs_files_that_do_not_belong_together(tmp_path):
    results, women, men = dhs_files(tmp_path, dhs_people())
    assert "needs its HIV results" in refusal(hm.read_dhs, women, men)
    assert "second women's" in refusal(hm.read_dhs, results, women, women)
    assert "is not a DHS" in refusal(hm.read_dhs, results, save(phia_people(), tmp_path / "bio.csv"))
    assert "Did you mean 'v024'" in refusal(shares, hm.read_dhs(results, women, columns={"site": "v0244"}))
    other = save(dhs_people(phase="YY7").drop(columns="aidsex").add_prefix("m"), tmp_path / "other.csv")
    assert "different surveys" in refusal(shares, hm.read_dhs(results, women, other))
    twice = save(pd.concat([dhs_people()] * 2), tmp_path / "twice.csv")
    assert "row 1202: repeats the person" in refusal(shares, hm.read_dhs(results, twice))


def test_two_countries_are_not_one_series(tmp_path):
    surveys = []
    for phase, month in (("ZZ6", 1330), ("YY7", 1390)):
        (tmp_path / phase).mkdir()
        surveys.append(hm.read_dhs(*dhs_files(tmp_path / phase, dhs_people(phase=phase, month=month))))
    assert "'country' is not read" in " ".join(hm.TwoSurveys(surveys).log.warnings)


@pytest.mark.parametrize("suffix", [".dta", ".csv"])
def test_phia_errors_are_those_of_its_jackknife(tmp_path, suffix):
    people, log = phia_people(), DataLog()
    found = shares(hm.read_phia(*phia_files(tmp_path, people, suffix)), ["year"], log).set_index("outcome")
    # The package svy 0.35 gives these for the same people, with a paired jackknife about the full estimate.
    # Ours has the allowance for 29 degrees of freedom, t / z.
    assert found.share["hiv"] == pytest.approx(0.18409018)
    assert found.error["hiv"] / 1.043503 == pytest.approx(0.01346323, rel=1e-5)
    positives = people[people.hivstatusfinal == 1]
    assert found.share["recent"] == pytest.approx(np.average(positives.recentlagvlarv == 1, weights=positives.btwt0))
    assert found.year["hiv"] == pytest.approx(2016.2, abs=0.01)
    assert log.warnings == []


def test_phia_leaves_out_those_with_no_blood_test(tmp_path):
    people = phia_people().astype(object)
    people.loc[:99, "bt_status"], people.loc[:99, people.columns.str.startswith("btwt")] = 2, "."
    survey = hm.read_phia(*phia_files(tmp_path, people, ".csv"), columns={"site": "province"})
    assert shares(survey, ["site"]).query("outcome == 'hiv'").people.sum() == 3900


def test_phia_needs_its_biomarkers(tmp_path):
    assert "needs its biomarker file" in refusal(hm.read_phia, phia_files(tmp_path, phia_people())[1])


def test_the_specs_read_the_files_as_released(root, tmp_path):
    phia_files(tmp_path, phia_people())
    assert "30 replicate weights" in str(hm.from_spec(root / "specs/phia.toml", tmp_path))
    results, _, men = dhs_files(tmp_path, dhs_people())
    results.rename(tmp_path / "ZZAR61FL.DTA"), men.rename(tmp_path / "ZZMR61FL.DTA")
    assert hm.from_spec(root / "specs/dhs_model.toml", tmp_path).sexes == ["male"]


@pytest.mark.parametrize("reader", [hm.read_dhs, hm.read_phia])
def test_damaged_files_are_read_or_refused_and_never_crash(tmp_path, reader):
    rng, refused = np.random.default_rng(0), 0
    junk = ["", "-1", "x", "1e99", "99999999", "0.5", ".", "inf"]
    for _ in range(20):
        if reader is hm.read_dhs:
            paths = dhs_files(tmp_path, dhs_people(80), ".csv")
        else:
            paths = phia_files(tmp_path, phia_people(80, 4), ".csv")
        path = paths[rng.integers(len(paths))]
        table = pd.read_csv(path, dtype=object)
        column = table.columns[rng.integers(len(table.columns))]
        table.loc[: rng.choice([0, 80]), column] = junk[rng.integers(len(junk))]
        save(table.drop(columns=column) if rng.random() < 0.2 else table, path)
        try:
            assert np.isfinite(shares(reader(*paths)).share).all()
        except hm.InputError:
            refused += 1
    assert 2 < refused < 20
