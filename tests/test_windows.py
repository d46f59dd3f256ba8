"""What Windows does, imitated: a console that lacks characters, files that are locked, and processes that spawn."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import hivmodels as hm


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.long
def test_a_title_that_the_console_cannot_print(tmp_path):
    for name, text in hm.Catalytic.example().files().items():
        (tmp_path / name).write_text(text)
    settings = ["options.title=Adults aged ≥15", "sampler.draws=20", "sampler.tune=50", "sampler.chains=2"]
    command = [sys.executable, "-m", "hivmodels", "fit", "spec.toml", "--no-report", *(f"--set={s}" for s in settings)]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert run.returncode == 3, run.stderr
    assert b"Adults aged ?15" in run.stdout
    assert hm.load(tmp_path / "out").about["title"] == "Adults aged ≥15"


@pytest.mark.parametrize("locked", ["diagnostics.json", "estimates.csv", "posterior.nc"])
def test_a_file_open_in_excel_leaves_the_old_result_whole(recency_fit, tmp_path, monkeypatch, locked):
    folder = recency_fit.save(tmp_path / "out", report=False)
    (folder / "report.html").write_text("the earlier report")
    before, real = contents(folder), Path.replace

    def refuse(file, target):
        if Path(target) == folder / locked:
            raise PermissionError(13, "Access is denied")
        return real(file, target)

    monkeypatch.setattr(Path, "replace", refuse)
    newer = replace(
        recency_fit, estimates=recency_fit.estimates[:5], diagnostics=replace(recency_fit.diagnostics, passed=False)
    )
    with pytest.warns(hm.FitWarning, match=f"{locked} is in use.*out-2"):
        beside = newer.save(folder, report=False)
    assert contents(folder) == before
    assert (beside, len(hm.load(beside).estimates)) == (tmp_path / "out-2", 5)


def test_a_report_that_fails_does_not_lose_the_fit(recency_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(hm.Fit, "report", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError, match="saved without its report"):
        recency_fit.save(tmp_path)
    assert len(hm.load(tmp_path).estimates) == len(recency_fit.estimates)


@pytest.mark.long
def test_pymcs_sampler_needs_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import multiprocessing, pandas, hivmodels as hm\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "model = hm.Prevalence(pandas.DataFrame({'tested': [100], 'positive': [10]}))\n"
        "print(model.fit(seed=1, backend='pymc', chains=2, cores=2, tune=20, draws=20, progress=False))\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600, check=True)
    assert run.stdout.count("Diagnostics") == 1
