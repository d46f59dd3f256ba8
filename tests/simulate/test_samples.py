import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hivmodels.cli import app
from hivmodels.simulate import samples
from hivmodels.simulate.epidemic import Epidemic
from tests.helpers import refusal

EPIDEMIC = Epidemic()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_poisson(found, expected):
    assert (np.abs(found - expected) < 4 * np.sqrt(expected)).all()


def test_a_survey_follows_the_population_prevalence_and_assay(rng):
    counts = samples.as_counts(samples.draw_people(EPIDEMIC, rng, 300_000, year=2000), 5)
    people, prevalence, recent = (
        samples.exact_table(EPIDEMIC, name, 2000, width=5)[name]
        for name in ("population", "prevalence", "recent_share")
    )
    assert_poisson(counts.tested, 300_000 * people / people.sum())
    assert_poisson(counts.positive, counts.tested * prevalence)
    assert_poisson(counts.recent, counts.positive * recent)


def test_weights_undo_non_response(rng):
    people = samples.draw_people(EPIDEMIC, rng, 200_000, positive_response=0.5)
    truth = EPIDEMIC.truth([(15, 50)], indicators=["prevalence"]).truth.iloc[-1]
    assert people.hiv.mean() < 0.6 * truth
    assert np.average(people.hiv, weights=people.weight) == pytest.approx(truth, rel=0.03)


def test_lower_fertility_lowers_the_odds_at_antenatal_clinics(rng):
    counts = samples.as_counts(samples.draw_antenatal(EPIDEMIC, rng, 300_000, 2000, fertility_ratio=0.6))
    prevalence = EPIDEMIC.prevalence("female", counts.age_min + 0.5, 2000)
    assert_poisson(counts.positive, counts.tested * 0.6 * prevalence / (1 - 0.4 * prevalence))


def test_follow_up_has_the_true_overall_rates(rng):
    truth = EPIDEMIC.truth([(15, 50)], (2000, 2004), ["incidence", "excess_mortality"]).query("sex == 'both'").truth
    cohort, deaths = (draw(EPIDEMIC, rng, 1e7, (2000, 2004)) for draw in (samples.draw_cohort, samples.draw_deaths))
    assert_poisson(np.array([cohort.seroconversions.sum(), deaths.deaths.sum()]), 1e7 * (truth + np.array([0, 0.01])))


def test_impossible_clusters_are_refused(rng):
    assert "beyond 0 or 1" in refusal(samples.draw_people, EPIDEMIC, rng, 100, clusters=5, cluster_sd=0.8)


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--year 2010 --clusters 30 --positive-response 0.8",
        "--sites 3 --counts 5 --art --year 2001 --year 2006 --year 2013 --pattern old --change 0.5",
        "--model recency --counts 1 --clusters 10",
    ],
)
def test_the_command_writes_a_valid_spec_with_its_truth(options, tmp_path):
    assert run("simulate", "--out", tmp_path, "--people", 2000, *options.split()).exit_code == 0
    assert run("validate", tmp_path / "spec.toml").exit_code == 0
    assert {"incidence", "prevalence", "hiv_deaths"} < set(pd.read_csv(tmp_path / "simulated_truth.csv").indicator)
    assert all((tmp_path / f"simulated_{name}.csv").exists() for name in ("anc", "cohort", "deaths"))
    assert "already exists" in run("simulate", "--out", tmp_path, "--people", 100).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pattern middle", "'young'"),
        ("--year 20", "calendar years"),
        ("--model two_surveys --year 2000", "two or more years"),
        ("--frr 0.4", "mdri_days must exceed"),
        ("--counts 5 --positive-response 0.5", "Keep the survey as people"),
    ],
)
def test_the_command_refuses_and_writes_nothing(options, message, tmp_path):
    result = run("simulate", "--out", tmp_path, *options.split())
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr


def test_the_python_in_the_docs_runs(root):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (root / "docs/simulation.md").read_text(), re.DOTALL)[1], names)
    assert len(names["survey"]) == 10_000
