import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import hivmodels as hm
from hivmodels.cli import app
from tests.helpers import estimate


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    assert run("init", "recency", "--out", folder).exit_code == 0
    return folder / "spec.toml"


@pytest.mark.long
def test_fit(spec, tmp_path):
    result = run("fit", spec, "--out", tmp_path, "--seed", 1, "--no-report", "--set", "options.interval=0.9")
    assert result.exit_code == 0
    assert "per 100 person-years): median and 90% credible interval" in result.stdout
    assert "\x1b" not in result.output
    assert not (tmp_path / "report.html").exists()


@pytest.mark.long
def test_failed_diagnostics_still_save(spec, tmp_path):
    result = run("fit", spec, "--out", tmp_path, "--seed", 1, "--set", "sampler.draws=20")
    assert result.exit_code == 3
    assert "Raise the sampler's draws" in result.stderr
    assert json.loads((tmp_path / "diagnostics.json").read_text())["passed"] is False


@pytest.mark.long
def test_demo_says_that_it_is_simulated_and_shows_the_truth():
    result = run("demo")
    assert result.exit_code == 0
    assert "SIMULATED" in result.stdout
    truth = estimate(hm.Recency.example().truth, ages=(15, 30), sex="both").truth
    assert f"The true value is {100 * truth:.2f}." in " ".join(result.stdout.split())
    assert len(result.stdout.splitlines()) < 10
    assert Path(re.search(r"Open (.*report.html)", result.stdout)[1]).exists()


def test_init_overwrites_nothing(spec):
    result = run("init", "recency", "--out", spec.parent)
    assert result.exit_code == 2
    assert "already exists" in result.stderr


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model=recncy", "Did you mean 'recency'"),
        ("option.ages=1", "Did you mean 'options'"),
        ("options.agse=[15,30]", "Did you mean 'ages'"),
        ("options.ages=[30,15]", "options.ages: give ages as"),
        ("options.pooling=partail", "'partial'"),
        ("options.prevalence_curve=exit(1)", "is refused"),
        ("assay.mdri_day=100", "Did you mean 'mdri_days'"),
        ("assay=3", "must be a section"),
        ("priors.gama=0.1", "Did you mean 'gamma'"),
        ("sampler.draw=5", "Did you mean 'draws'"),
        ("data.surveys.path=x", "Did you mean 'survey'"),
        ("data.survey.colums.age=x", "Did you mean 'columns'"),
        ("data.survey.columns.age=agee", "Did you mean 'age'"),
        ("data.survey.path=absent.csv", "absent.csv: cannot be read"),
        ("nonsense", "KEY=VALUE"),
    ],
)
def test_bad_input_exits_with_2(spec, override, message):
    result = run("validate", spec, "--set", override)
    assert result.exit_code == 2
    assert message in result.stderr


def test_an_unwritable_folder_is_found_before_sampling(spec):
    result = run("fit", spec, "--out", spec / "inside_a_file")
    assert result.exit_code == 2
    assert "Sampling" not in result.stderr


def test_help_imports_no_pymc():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hivmodels", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "hivmodels" in imported
    assert not imported & {"pymc", "pytensor", "arviz", "nutpie", "numba"}


@pytest.mark.long
def test_compare(spec, tmp_path):
    for name, ages in (("one", "[15, 35]"), ("narrower", "[15, 30]")):
        run("fit", spec, "--out", tmp_path / name, "--seed", 1, "--no-report", "--set", f"options.ages={ages}")
    run(
        "fit",
        spec,
        "--out",
        tmp_path / "spline",
        "--seed",
        1,
        "--no-report",
        "--set",
        "options.prevalence_curve=spline",
    )
    assert "elpd_diff" in run("compare", tmp_path / "one", tmp_path / "spline").stdout
    refused = run("compare", tmp_path / "one", tmp_path / "narrower")
    assert (refused.exit_code, "different data" in refused.stderr) == (2, True)


@pytest.fixture
def saved(root, tmp_path):
    """A copy of a result that an earlier release saved, by its model."""
    return lambda name: shutil.copytree(root / "tests/pinned/release_207c09a" / name, tmp_path / name)


def test_a_change_between_two_years(saved):
    folder = saved("joint")
    rows = hm.load(folder).estimates.query("indicator == 'incidence' and site == 'all'")
    years = int(rows.year_start.min()), int(rows.year_start.max())
    result = run("change", folder, *years, "--fall", 0.25)
    assert "Probability of a fall of more than 25%" in result.stdout
    expected = hm.load(folder).change(*years, fall=0.25)
    assert list(pd.read_csv(folder / "change.csv").probability_fall) == pytest.approx(list(expected.probability_fall))
    assert "needs a fit of joint" in run("change", saved("recency"), *years).stderr


def test_a_sensitivity_analysis(saved):
    folder = saved("recency")
    result = run("sensitivity", folder, "frr", "--value", 0, "--value", 0.01, "--workers", 1)
    assert re.search(r"frr .*Conventional", result.stdout)
    table = pd.read_csv(folder / "sensitivity_frr.csv").query("method == 'conventional'")
    assert list(table.groupby("frr")["median"].mean().diff().dropna() < 0) == [True]
    assert "Did you mean 'mdri'" in run("sensitivity", folder, "mdr").stderr
    assert "one number" in run("sensitivity", folder, "frr", "--value", "0,01").stderr
    assert "takes no --value" in run("sensitivity", folder, "weighting", "--value", 1).stderr


@pytest.mark.long
def test_a_saved_result_is_reported_for_another_group_without_a_refit(saved):
    folder = saved("prevalence")
    before = (folder / "posterior.nc").read_bytes()
    assert run("report", folder, "--set", "sex=male", "--set", "options.report.threshold=0.05").exit_code == 0
    assert re.search("among men aged 15-24 .*It exceeds 5% with", (folder / "report.html").read_text(encoding="utf-8"))
    assert "Probability of exceeding 5% (%)" in pd.read_excel(folder / "summary.xlsx", "Priority group")
    assert (folder / "posterior.nc").read_bytes() == before
