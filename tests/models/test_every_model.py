"""The contract that every registered model keeps, on its simulated example."""

import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

import hivmodels as hm
from hivmodels.cli import app
from hivmodels.inference.estimates import COLUMNS, key_columns
from hivmodels.models import MODELS
from tests.helpers import example_model


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture(scope="module", params=MODELS)
def analysis(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    assert run("init", request.param, "--out", folder).exit_code == 0
    return folder


@pytest.fixture(scope="module")
def saved(analysis, tmp_path_factory):
    """The output folder alone: the data that were fitted are gone."""
    copy = shutil.copytree(analysis, tmp_path_factory.mktemp("data"), dirs_exist_ok=True)
    result = run("fit", copy / "spec.toml", "--out", analysis / "out", "--seed", 1, "--no-report")
    assert result.exit_code == 0, result.output
    shutil.rmtree(copy)
    assert run("report", analysis / "out").exit_code == 0
    return analysis / "out"


@pytest.fixture(scope="module")
def fit(saved):
    return hm.load(saved)


def test_validate_imports_no_pymc(analysis):
    command = [sys.executable, "-X", "importtime", "-m", "hivmodels", "validate", analysis / "spec.toml"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "pandas" in imported
    assert not imported & {"pymc", "pytensor", "arviz", "nutpie", "numba"}


@pytest.mark.long
def test_estimates(saved):
    table = pd.read_csv(saved / "estimates.csv")
    assert list(table.columns) == COLUMNS + ["term"] * ("term" in table) + ["is_projection"]
    assert not table.duplicated(key_columns(table)).any()
    assert np.isfinite(table[COLUMNS[-5:]]).all(axis=None)
    assert ((table.lower <= table["median"]) & (table["median"] <= table.upper)).all()
    assert set(table.sex) <= {"female", "male", "both"}


@pytest.mark.long
def test_a_loaded_fit_derives_the_same_draws(fit):
    headline = fit.about["headline"]
    means = fit.estimates["mean"][fit.estimates.indicator == headline]
    np.testing.assert_allclose(fit.draws(headline).draws.mean(axis=0), means)


@pytest.mark.long
def test_checks(fit):
    posterior, prior = fit.check(), fit.model.check()
    assert {"fit", "coverage", "pit", "dispersion"} <= {check.name for check in posterior}
    assert posterior.passed, posterior.verdict
    assert prior["fit"].passed, prior["fit"].verdict
    for check in [*posterior, fit.check_priors()]:
        assert len(check.table)
        assert check.verdict.endswith(".")
        assert isinstance(check.plot(), Figure)


@pytest.mark.long
def test_figures_have_titles_and_labelled_axes(fit):
    for name in fit.figures:
        figure = fit.plot(name)
        assert figure.get_suptitle()
        assert any(panel.get_xlabel() for panel in figure.axes)


@pytest.mark.long
def test_a_fit_ties_with_itself(fit):
    # Each row's likelihood is computed draw by draw, and a tie needs few of them.
    thinned = replace(fit, groups={"posterior": fit.groups["posterior"].isel(draw=slice(100))})
    ranked = hm.compare({"one": thinned, "same": thinned})
    assert np.isfinite(ranked.elpd).all()
    assert (list(ranked.elpd_diff), list(ranked.weight)) == ([0, 0], [0.5, 0.5])


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_report_in_a_browser(saved):
    address, problems, requests = (saved / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 390, "height": 800})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        page.wait_for_selector("#explorer-table tbody tr")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert "is estimated at" in page.inner_text(".finding")
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_a_model_pickles_and_gives_one_site_alone(analysis):
    model = hm.from_spec(analysis / "spec.toml")
    assert str(pickle.loads(pickle.dumps(model))) == str(model)
    site = model.hierarchy.sites[0]
    alone = model.for_site(site)
    assert alone.hierarchy.sites == [site]
    assert alone.to_spec()["options"]["only_site"] == site


@pytest.mark.parametrize("name", ["recency", "joint", "catalytic"])
def test_ages_written_as_a_label_are_questioned(name):
    assert any("For ages 15-29, write [15, 30]" in text for text in example_model(name, ages=(15, 29)).log.warnings)
    assert not any("birthday" in text for text in example_model(name, ages=(15, 30)).log.warnings)
