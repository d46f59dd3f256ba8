"""Follows the README and the tutorial as a reader would, block by block."""

import re
import shlex
import shutil
import tomllib

import pytest
from typer.testing import CliRunner

import hivmodels as hm
from hivmodels.cli import app
from hivmodels.simulate.cross_section import SteadyEpidemic
from tests.helpers import estimate

PARTS = "biomarker", "synthetic_cohort"
DECIMAL = r"\d+\.\d\d\b"


def run(command, shown=()):
    """Each line shown must be printed, up to any "..." and to the sampler's noise in its figures."""
    result = CliRunner().invoke(app, shlex.split(command, comments=True)[1:], catch_exceptions=False)
    assert result.exit_code == (2 if any(line.startswith("Error") for line in shown) else 0), result.output
    for line in shown:
        words = r"\s+".join(re.escape(word) for word in re.sub(DECIMAL, "FIGURE", line.removesuffix("...")).split())
        # How many estimates a warning counts depends on the draws.
        words = re.sub(r"(?<=Warning:\\s\+)\d+", r"\\d+", words)
        printed = re.search(words.replace("FIGURE", f"({DECIMAL})"), result.output)
        assert printed, f"{line!r} is not in:\n{result.output}"
        figures = [float(figure) for figure in re.findall(DECIMAL, line)]
        assert [float(figure) for figure in printed.groups()] == pytest.approx(figures, abs=0.1)
    warned = [line for line in result.output.splitlines() if line.startswith("Warning")]
    assert not shown or len(warned) == sum(line.startswith("Warning") for line in shown), warned


def follow(page, folder):
    """Saves each spec, and runs each command and piece of Python. Returns what the Python defined."""
    names = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        lines = block.splitlines()
        if language == "toml":
            (folder / "spec.toml").write_text(block)
        elif language == "python":
            exec(block, names)
        elif language == "console":
            run(lines[0].removeprefix("$ "), shown=lines[1:])
        elif language == "sh":
            for line in lines:
                if not line.startswith("make "):
                    run(line)
        elif language == "text":
            assert set(lines) <= set((folder / "household_survey.csv").read_text().splitlines())
    return names


@pytest.mark.long
def test_readme(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = follow(root / "README.md", tmp_path)["fit"]
    assert fit.diagnostics.passed
    assert (tmp_path / "simulated_survey.csv").exists()
    assert hm.load("out").estimates["mean"].tolist() == pytest.approx(fit.estimates["mean"].tolist())


@pytest.mark.long
def test_tutorial(root, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "docs/files", tmp_path, dirs_exist_ok=True))
    fit = follow(root / "docs/tutorial.md", tmp_path)["fit"]
    truth = SteadyEpidemic().truth([(15, 35)], indicators=["incidence"])
    truth, found = (
        estimate(truth, sex="both").truth,
        estimate(fit.estimates, ages=(15, 35), sex="both", method="combined"),
    )
    assert found.lower < truth < found.upper
    means = {method: estimate(fit.estimates, ages=(15, 35), sex="both", method=method)["mean"] for method in PARTS}
    assert found["mean"] < min(means.values())
    assert f"is {100 * truth:.2f}." in (root / "docs/tutorial.md").read_text(encoding="utf-8")
    assert "Can it be trusted?" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "incidence.png").stat().st_size


def test_the_readme_links_every_page_and_nothing_missing(root):
    links = re.findall(r"]\(([^)#:]+)[)#]", (root / "README.md").read_text(encoding="utf-8"))
    linked = {root / link for link in links}
    assert {path for path in linked if not path.exists()} == set()
    assert {*(root / "docs").glob("*.md"), *(root / "docs").glob("*/*.ipynb")} - linked == {root / "docs/index.md"}


def test_public_data_names_every_spec_and_its_files(root):
    page = (root / "docs/public-data.md").read_text(encoding="utf-8")
    for spec in (root / "specs").glob("*.toml"):
        assert f"`{spec.stem}`" in page
        if "simulated" not in spec.stem:
            tables = tomllib.loads(spec.read_text(encoding="utf-8"))["data"].values()
            for part in (part for table in tables for part in (table if isinstance(table, list) else [table])):
                files = [part] if isinstance(part, str) else part.get("dhs") or part.get("phia") or [part["path"]]
                assert all(f"`{file.rpartition('/')[2]}`" in page for file in files)


def test_the_page_on_publishers_prints_the_specs_that_ship(root):
    blocks = re.findall(r"```toml\n(.*?)```", (root / "docs/publishers.md").read_text(encoding="utf-8"), re.DOTALL)
    shipped = [tomllib.loads(spec.read_text(encoding="utf-8")) for spec in (root / "specs").glob("*.toml")]
    assert [tomllib.loads(block) in shipped for block in blocks] == [True] * 4


def test_the_citation_has_the_current_version(root):
    assert f"\nversion: {hm.__version__}\n" in (root / "CITATION.cff").read_text()
