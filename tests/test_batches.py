import os
import runpy
import signal
import threading
import time

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import hivmodels as hm
from hivmodels import batches
from hivmodels.cli import app
from tests.helpers import refusal

EXAMPLE = hm.Recency.example()


@pytest.fixture(scope="module")
def models():
    return {
        f"FRR {frr}": hm.Recency(**EXAMPLE.tables, assay=EXAMPLE.spec["assay"] | {"frr": frr}, ages=(15, 35))
        for frr in (0.001, 0.002, 0.003)
    }


@pytest.fixture(scope="module")
def serial(models, tmp_path_factory):
    return hm.batch(models, tmp_path_factory.mktemp("serial"), workers=1)


@pytest.mark.long
def test_one_table_comes_out(serial, models):
    assert list(serial.summary.status) == ["passed"] * 3
    assert serial.summary.seed.nunique() == 3
    assert list(pd.read_csv(serial.folder / "estimates.csv").fit.unique()) == list(models)
    assert serial["FRR 0.003"].spec["assay"]["frr"] == 0.003


@pytest.mark.long
def test_an_interrupted_batch_resumes_with_nothing_lost(models, serial, tmp_path, monkeypatch, capsys):
    write = batches._write

    def write_then_interrupt(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(batches, "_write", write_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        hm.batch(models, tmp_path, workers=1)
    monkeypatch.undo()
    (first,) = tmp_path.glob("*/posterior.nc")
    written = first.stat().st_mtime_ns
    resumed = hm.batch(models, tmp_path, workers=2)
    assert "2 fits to run; 1 already done" in capsys.readouterr().err
    assert first.stat().st_mtime_ns == written
    pd.testing.assert_frame_equal(resumed.estimates, serial.estimates, check_exact=True)

    hm.batch(models | {"FRR 0.001": models["FRR 0.002"]}, tmp_path, workers=1)
    assert "1 fits to run; 2 already done" in capsys.readouterr().err


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(models, serial, tmp_path):
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(3000):
                if busy := [address for address, tasks in client.processing().items() if tasks]:
                    killed.append(processes[busy[0]])
                    os.kill(killed[0], signal.SIGKILL)
                    break
                time.sleep(0.02)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        result = hm.batch(models, tmp_path, scheduler=cluster.scheduler_address)
        killer.join()
    assert killed
    pd.testing.assert_frame_equal(result.estimates, serial.estimates, check_exact=True)


@pytest.mark.long
def test_command_with_a_grid_each_site_and_a_bad_spec(tmp_path):
    for name, text in EXAMPLE.files().items():
        (tmp_path / name).write_text(text)
    survey = EXAMPLE.tables["survey"]
    survey.assign(site=survey.cluster % 2).to_csv(tmp_path / "simulated_survey.csv", index=False)
    arguments = [tmp_path / "spec.toml", tmp_path / "absent.toml", "--out", tmp_path / "batch", "--workers", 1]
    result = CliRunner().invoke(app, ["batch", *map(str, arguments), "--grid", "assay.frr=[0.001]", "--each-site"])
    summary = pd.read_csv(tmp_path / "batch/batch.csv")
    assert (result.exit_code, "absent.toml: cannot be read" in result.stderr) == (2, True)
    assert list(summary.fit) == ["spec assay.frr=0.001 0", "spec assay.frr=0.001 1", "absent assay.frr=0.001"]
    assert list(summary.status) == ["passed", "passed", "error"]
    sites = pd.read_csv(tmp_path / "batch/estimates.csv", dtype=str).query("indicator == 'incidence'")
    assert list(sites.groupby("fit").site.unique().map(list)) == [["0"], ["1"]]


def test_a_grid_can_fit_each_country_with_all_its_sites(tmp_path):
    for name, text in EXAMPLE.files().items():
        (tmp_path / name).write_text(text)
    survey = EXAMPLE.tables["survey"].assign(site=lambda rows: rows.cluster % 4)
    survey.assign(country=(survey.site // 2).map({0: "A", 1: "B"})).to_csv(tmp_path / "simulated_survey.csv")
    tasks = batches.tasks_from_specs(
        [tmp_path / "spec.toml"], None, [], ['data.survey.where.country=["A", "B"]'], False
    )
    assert [make().hierarchy.sites for make in tasks.values()] == [["0", "1"], ["2", "3"]]


@pytest.mark.long
def test_replicates_from_the_simulator_are_told_apart_by_their_folders(tmp_path):
    for seed in "12":
        CliRunner().invoke(app, ["simulate", "--year", "2000", "--seed", seed, "--out", str(tmp_path / seed)])
    specs = sorted(map(str, tmp_path.glob("*/spec.toml")))
    CliRunner().invoke(app, ["batch", *specs, "--out", str(tmp_path / "runs"), "--workers", "1"])
    means = (
        pd.read_csv(tmp_path / "runs/estimates.csv").query("indicator == 'incidence'").groupby("fit")["mean"].first()
    )
    assert (list(means.index), means.nunique()) == (specs, 2)


@pytest.mark.long
def test_folds_are_scored_as_compare_scores_them_and_resume(root, tmp_path, capsys):
    cells = pd.MultiIndex.from_product([list("ABC"), ["female", "male"], [2010], range(15, 50)])
    survey = cells.to_frame(index=False, name=["site", "sex", "year", "age"])
    survey = survey.assign(tested=40, positive=4 + survey.age // 5 + survey.site.map({"A": 0, "B": 2, "C": 5}))
    custom = runpy.run_path(str(root / "examples/custom_model.py"))["SmoothPrevalence"]
    model = custom(survey, "age + I(age**2)")
    model.sampler = model.sampler.replace(seed=1, draws=500, tune=500)
    models = {"own": model, "broken": lambda: 1 / 0}
    result = hm.batch(models, tmp_path, folds="site", workers=1)
    assert result.summary.message[1] == "ZeroDivisionError: division by zero"
    assert "unknown saved fit" in refusal(result.__getitem__, "broken")
    assert (list(result.folds.left_out), list(result.folds.rows)) == (list("ABC"), [70] * 3)
    fit = model.fit(progress=False)
    assert hm.compare({"a": fit, "b": fit}, "site", workers=1).elpd["a"] == pytest.approx(result.folds.elpd.sum())

    next(tmp_path.glob("own/folds/*/score.json")).write_text("{")
    hm.batch(models, tmp_path, folds="site", workers=1)
    assert "1 fits to run; 3 already done" in capsys.readouterr().err
    assert list(pd.read_csv(tmp_path / "folds.csv").elpd) == pytest.approx(list(result.folds.elpd))
    assert "at least two times" in hm.batch(models, tmp_path, folds="future").summary.message[0]
    assert "Did you mean 'site'" in refusal(hm.batch, models, tmp_path, folds="sites")
