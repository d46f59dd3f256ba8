import os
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


def test_one_table_comes_out(serial, models):
    assert list(serial.summary.status) == ["passed"] * 3
    assert serial.summary.seed.nunique() == 3
    assert list(pd.read_csv(serial.folder / "estimates.csv").fit.unique()) == list(models)
    assert serial["FRR 0.003"].spec["assay"]["frr"] == 0.003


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
