"""The main job: one country of real size, at default settings and with its report, on a laptop's memory."""

import subprocess
import sys

import pytest

import hivmodels as hm
from hivmodels.simulate.study import Study


@pytest.mark.long
@pytest.mark.country
@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory in Linux's units")
def test_a_country_fits_in_two_gigabytes(root, tmp_path):
    if (public := root.parent / "shared/data/countries").is_dir():
        analysis = [root / "specs/malawi_national.toml", "--data-dir", public]
    else:
        study = Study(model="joint", art=True, years=[2004, 2010, 2015, 2016, 2020], people=15_000, counts=5)
        for name, text in study.run(seed=1).files().items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        analysis = [tmp_path / "spec.toml"]
    # A small process starts the fit, since a child's peak would count the memory of a large parent.
    measure = (
        "import resource, subprocess, sys; status = subprocess.run(sys.argv[1:]).returncode; "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
    )
    fit = [sys.executable, "-m", "hivmodels", "fit", *analysis, "--seed", "1", "--out", tmp_path / "out"]
    run = subprocess.run([sys.executable, "-c", measure, *fit], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert int(run.stdout.split()[-1]) * 1024 < 2e9
    assert hm.load(tmp_path / "out").spec["sampler"]["backend"] == "nutpie"
    assert (tmp_path / "out/report.html").exists()
