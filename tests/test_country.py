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
        study = Study(art=True, years=[2004, 2010, 2015, 2020], people=15_000, counts=5).run(seed=1)
        tables, names = study.tables | study.other_tables, ("survey", "coverage", "population")
        # Like a national survey's report, it has no recency results.
        tables["survey"] = tables["survey"].drop(columns=["recent", "recency_tested"], errors="ignore")
        for name in names:
            tables[name].to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "spec.toml").write_text('model = "joint"\n' + "".join(f'data.{n} = "{n}.csv"\n' for n in names))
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
