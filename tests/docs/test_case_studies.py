"""The notebooks run, and what their text says of the results is so."""

import json
from pathlib import Path

import pytest

from tests.helpers import assert_recovers, estimate

FOLDER = Path(__file__).parents[2] / "docs/case-studies"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))


def code_cells(name):
    cells = json.loads((FOLDER / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def recency(women, men, **_):
    assert 0.5 < (women > men).mean() < 0.95


def country(fit, country, change, **_):
    assert "The data do not show whether" in fit.finding()
    assert change.probability_fall.item() > 0.95
    for year in (2003, 2009, 2015):
        assert_recovers(fit.estimates, country.truth([(15, 50)], (year, year + 1), ["incidence"]), 2.5)


def districts(fit, **_):
    assert fit.estimates.site[~fit.estimates.has_data].nunique() == 6


def routine(fit, country, adults, **_):
    assert_recovers(fit.estimates, country.truth.query(adults))


def checks(stiff, fit, **_):
    assert (stiff.diagnostics.passed, stiff.check()["age", "hiv"].passed, fit.check().passed) == (True, False, True)


def prevention(crude, adjusted, fit, **_):
    before, after = (
        estimate(one.estimates, "incidence_rate_ratio", term="alcohol[T.yes]") for one in (crude, adjusted)
    )
    assert after.lower < 1 < after.upper
    assert after["median"] < 0.8 * before["median"]
    efficacy = estimate(fit.estimates, "efficacy")
    assert efficacy.lower < 0.85 < efficacy.upper


def extending(fit, model, alone, with_donors, truth, **_):
    before, after = (estimate(one.estimates, ages=(15, 35), sex="both", year=2020) for one in (alone, with_donors))
    assert with_donors.diagnostics.passed
    assert after.upper < before["mean"]
    assert_recovers(with_donors.estimates, truth, 2.5)
    ratio = estimate(with_donors.estimates, "donor_odds_ratio")
    assert ratio.lower < 0.3 < ratio.upper
    before = model.fit(seed=1, progress=False)
    assert fit.draws("incidence").draws.mean() / before.draws("incidence").draws.mean() == pytest.approx(0.8, abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize("name", NAMES)
def test_it_runs_and_its_conclusion_holds(name, monkeypatch):
    monkeypatch.chdir(FOLDER)
    names = {}
    for cell in code_cells(name):
        exec("".join(cell["source"]), names)
    assert names["fit"].diagnostics.passed
    globals()[name](**names)


@pytest.mark.parametrize("name", NAMES)
def test_it_is_stored_with_its_picture(name):
    assert all(cell["execution_count"] for cell in code_cells(name))
    assert any("image/png" in output.get("data", {}) for cell in code_cells(name) for output in cell["outputs"])
