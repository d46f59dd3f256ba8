"""Estimates in Naomi's columns, from results that a release saved."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import hivmodels as hm
from hivmodels.cli import app
from tests.helpers import refusal

RESULTS = Path(__file__).parents[1] / "pinned/release_207c09a"


@pytest.fixture(scope="module")
def fit():
    return hm.load(RESULTS / "prevalence")


def with_rows(fit, **columns):
    rows = pd.DataFrame(columns)
    first = fit.estimates.query("indicator == 'prevalence'").iloc[0].drop(list(columns))
    return replace(fit, estimates=rows.assign(**first))


@pytest.mark.parametrize("interval", [0.5, 0.95])
def test_the_command_writes_95_percent_intervals_whatever_was_fitted(fit, tmp_path, interval):
    spec = fit.spec | {"options": fit.spec["options"] | {"interval": interval}}
    narrow = fit.estimates.assign(lower=fit.estimates["median"], upper=fit.estimates["median"])
    replace(fit, spec=spec, estimates=fit.estimates if interval == 0.95 else narrow).save(tmp_path, report=False)
    assert CliRunner().invoke(app, ["export", str(tmp_path)], catch_exceptions=False).exit_code == 0
    table = pd.read_csv(tmp_path / "naomi_indicators.csv").query("indicator == 'plhiv' and age_group == 'Y015_019'")
    # The release saved 95% intervals.
    saved = fit.estimates.query("indicator == 'people_with_hiv' and age_start == 15 and age_end == 20")
    assert len(table) == len(saved) > 2
    columns = ["mean", "lower", "upper"]
    assert table[columns].to_numpy() == pytest.approx(saved[columns].to_numpy(), rel=1e-5)
    assert set(table.calendar_quarter + " " + table.quarter_label) == {"CY2020Q2 June 2020"}


def test_only_naomis_age_groups_are_written_with_its_labels(fit):
    ages = {"age_start": [0, 0, 5, 0, 15, 80, 0, 22], "age_end": [1, 5, 10, 20, 50, float("inf"), float("inf"), 23]}
    table = with_rows(fit, **ages).to_naomi()
    assert table.age_group.tolist() == ["Y000_000", "Y000_004", "Y005_009", "Y015_049", "Y080_999", "Y000_999"]
    assert table.age_group_label.tolist() == ["<1", "0-4", "5-9", "15-49", "80+", "all ages"]
    assert "bands = [[15, 25], [15, 50]]" in refusal(with_rows(fit, age_start=[18], age_end=[30]).to_naomi)


def test_mid_year_is_the_second_quarter_and_the_years_end_is_the_fourth(fit):
    dates = [2016.1, 2016.5, 2016.75, 2019.0]
    table = with_rows(fit, year_start=dates, year_end=dates, age_start=15, age_end=50).to_naomi()
    assert table.calendar_quarter.tolist() == ["CY2016Q1", "CY2016Q2", "CY2016Q3", "CY2018Q4"]


def test_the_shorter_period_stands_for_a_quarter(fit):
    periods = with_rows(fit, year_start=[2010, 2012], year_end=[2015, 2013], mean=[0.1, 0.2], age_start=15, age_end=50)
    assert periods.to_naomi()[["calendar_quarter", "mean"]].to_numpy().tolist() == [["CY2012Q2", 0.2]]
