"""The command as a process of its own, when it is interrupted or killed, or runs out of disk or memory."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hivmodels as hm
from hivmodels import _memory

pytestmark = [pytest.mark.long, pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and signals")]
FIT = [sys.executable, "-m", "hivmodels", "fit", "spec.toml", "--no-report"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path, monkeypatch, root):
    """A small analysis in the working folder, and the files of an earlier result in its output folder."""
    monkeypatch.chdir(tmp_path)
    Path("survey.csv").write_text("site,tested,positive\nA,900,45\nB,900,72\nC,900,180\nD,900,135\n")
    Path("spec.toml").write_text('model = "prevalence"\ndata.survey = "survey.csv"\n')
    return contents(hm.load(root / "tests/pinned/format_2").save("out", report=False))


def limited(name, size):
    import resource

    return lambda: resource.setrlimit(getattr(resource, name), (size, size))


@pytest.mark.parametrize(
    ("limit", "size", "message"),
    [
        ("RLIMIT_FSIZE", 40_000, "cannot be written"),
        ("RLIMIT_AS", 300 * 2**20, "not enough memory under its limit of 300 MB"),
        ("RLIMIT_AS", 700 * 2**20, "not enough memory"),
    ],
)
def test_no_room_ends_in_one_message_and_leaves_the_earlier_result(earlier, limit, size, message):
    brief = ["--set=sampler.draws=200", "--set=sampler.target_accept=0.9"]
    run = subprocess.run([*FIT, *brief], preexec_fn=limited(limit, size), capture_output=True, text=True, timeout=300)
    assert (run.returncode, run.stderr.count("Error"), run.stderr.count(message)) == (2, 1, 1), run.stderr
    assert contents(Path("out")) == earlier


def test_a_process_that_is_stuck_at_the_limit_is_stopped():
    stuck = "kept = []\nwhile True:\n  try: kept.append(bytearray(2**20))\n  except MemoryError: pass"
    script = f"import sys, {_memory.__name__} as m; print(m.run_watched([sys.executable, '-c', {stuck!r}]))"
    run = subprocess.run(
        [sys.executable, "-c", script], preexec_fn=limited("RLIMIT_AS", 2**28), capture_output=True, timeout=60
    )
    assert run.stdout.strip() == b"None"


def test_a_killed_fit_resumes_with_its_seed_and_its_draws(earlier):
    command = [*FIT, "--set=sampler.draws=1500", "--set=sampler.min_treedepth=6", "--set=sampler.cores=1"]
    # Saving often keeps this test short.
    often = "import hivmodels.inference.samplers.checkpoint as c, hivmodels.__main__ as m; c.SECONDS_BETWEEN_SAVES = .2"
    first = subprocess.Popen([sys.executable, "-c", f"{often}; m.main()", *command[3:]], stderr=subprocess.DEVNULL)
    while first.poll() is None and not any(not path.stem.endswith("-0") for path in Path("out").glob(".unf*/*-*.npz")):
        time.sleep(0.02)
    os.kill(first.pid, signal.SIGKILL)
    assert first.wait() == -signal.SIGKILL
    assert Path("out/posterior.nc").read_bytes() == earlier["posterior.nc"]
    again = subprocess.run(command, capture_output=True, text=True)
    assert "Resuming" in again.stderr
    fit = hm.load("out")
    assert ("resumed" in fit.about["sampling"][-1], fit.groups["posterior"].sizes["draw"]) == (True, 1500)
    assert contents(Path("out")).keys() == earlier.keys()
