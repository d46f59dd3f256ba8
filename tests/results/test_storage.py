import json
import os
import subprocess
import sys
from dataclasses import replace

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.results import storage
from hivmodels.results.staging import staged
from tests.helpers import estimate, refusal

COLUMNS = "indicator,method,site,sex,year_start,year_end,age_start,age_end,unit,mean,sd,median,lower,upper"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_saved_fit_opens_whole(recency_fit, tmp_path):
    recency_fit.save(tmp_path)
    assert set(contents(tmp_path)) == {
        "estimates.csv",
        "diagnostics.json",
        "posterior.nc",
        "report.html",
        "summary.xlsx",
    }
    assert (tmp_path / "estimates.csv").read_text().splitlines()[0] == f"{COLUMNS},is_projection"
    assert json.loads((tmp_path / "diagnostics.json").read_text())["passed"] is True
    assert az.from_netcdf(tmp_path / "posterior.nc")["posterior"]["mdri"].shape == (
        4,
        recency_fit.spec["sampler"]["draws"],
    )

    loaded = hm.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.estimates, recency_fit.estimates, check_dtype=False)
    assert (loaded.spec, loaded.diagnostics) == (recency_fit.spec, recency_fit.diagnostics)
    assert str(loaded.model) == str(recency_fit.model)
    assert "mdri" in az.summary(loaded.idata, var_names=["mdri"]).index
    keys = {"method": "conventional", "sex": "both", "age_start": 15, "age_end": 30}
    draws = loaded.draws("incidence", **keys).draws[:, 0]
    row = estimate(loaded.estimates, **keys)
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.5, 0.025, 0.975])]
    assert list(row[["mean", "sd", "median", "lower", "upper"]]) == pytest.approx(expected)


def test_only_aggregates_are_saved(recency_fit):
    assert max(len(table) for table in recency_fit.inputs.values()) <= 80
    assert not any("cluster" in table for table in recency_fit.inputs.values())


@pytest.mark.parametrize("failure", [KeyboardInterrupt, RuntimeError])
def test_a_failed_save_leaves_the_earlier_result(recency_fit, tmp_path, monkeypatch, failure):
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(recency_fit.save(tmp_path))

    def fail(*arguments):
        raise failure

    monkeypatch.setattr(storage, "write_csv", fail)
    with pytest.raises(failure):
        replace(recency_fit, estimates=recency_fit.estimates.head()).save(tmp_path, report=False)
    assert contents(tmp_path) == before


def test_an_outdated_report_goes_and_other_files_stay(recency_fit, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    recency_fit.save(tmp_path)
    recency_fit.save(tmp_path, report=False)
    assert set(contents(tmp_path)) == {"estimates.csv", "diagnostics.json", "posterior.nc", "notes.txt"}


def test_missing_truncated_and_newer_results(recency_fit, tmp_path):
    assert "has no posterior.nc" in refusal(hm.load, tmp_path)
    path = recency_fit.save(tmp_path, report=False) / "posterior.nc"
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    assert "Upgrade" in refusal(hm.load, tmp_path)
    path.write_bytes(path.read_bytes()[:5000])
    assert "is damaged" in refusal(hm.load, tmp_path)


def test_users_text_stays_text(recency_fit, tmp_path):
    name = "=1+1 <script> $a^$"
    renamed = replace(recency_fit, estimates=recency_fit.estimates.assign(site=name))
    renamed.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "estimates.csv").site) == {"'" + name}
    assert set(hm.load(tmp_path).estimates.site) == {name}
    assert "<script>" not in (tmp_path / "report.html").read_text()


def test_the_draws_are_saved_before_the_report_is_drawn(recency_fit, tmp_path, monkeypatch):
    def interrupted(fit):
        assert len(hm.load(tmp_path).estimates) == len(fit.estimates)
        raise KeyboardInterrupt

    monkeypatch.setattr(hm.Fit, "report", interrupted)
    with pytest.raises(KeyboardInterrupt, match="hivmodels report"):
        recency_fit.save(tmp_path)
    assert set(contents(tmp_path)) == {"estimates.csv", "diagnostics.json", "posterior.nc"}


def test_scratch_folders_go_once_nobody_is_writing_them(recency_fit, tmp_path):
    killed = "from hivmodels.results.staging import *\nwith staged(Path(sys.argv[1])): os._exit(0)"
    subprocess.run([sys.executable, "-c", f"import sys; {killed}", tmp_path], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    for name in ("of_a_release", "0123abcd-1-recent", "0123abcd-1-old"):
        (tmp_path / f".incomplete-{name}").mkdir()
    os.utime(tmp_path / ".incomplete-0123abcd-1-old", (0, 0))
    with staged(tmp_path) as ours:
        recency_fit.save(tmp_path, report=False)
        assert {path.name for path in tmp_path.glob(".*")} == {ours.name, ".incomplete-0123abcd-1-recent"}
