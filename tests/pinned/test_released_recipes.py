"""The settings for DHS and PHIA files that the manual printed at 9f3f4d4, on simulated files."""

import tomllib

import pyreadstat
import pytest

from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from tests.data.samples import frame


@pytest.fixture
def documented(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipes = (root / f"tests/pinned/release_9f3f4d4/{name}.toml" for name in ("dhs", "phia"))
    return [tomllib.loads(recipe.read_text(encoding="utf-8"))["data"]["survey"] for recipe in recipes]


def shares(source):
    totals = read_survey(source, DataLog()).totals(["year"])
    return {(row.outcome, row.year): pytest.approx(row.events / row.trials) for row in totals.itertuples()}


def test_dhs(documented):
    labels = {"hiv03": {0: "hiv negative", 1: "hiv  positive", 3: "hiv1 & hiv2 positive", 7: "indeterminant"}}
    for name, prefix in (("women", "v"), ("men", "mv")):
        own = {"001": [1, 1, 2, 2, 2, 2], "022": 1, "012": 20, "008": 1387}
        people = frame(
            hiv03=[0, 1, 3, 7, 8, None],
            hiv05=[4e6, 1e6, 2e6, 3e6, 1e6, None],
            **{prefix + number: cells for number, cells in own.items()},
        )
        pyreadstat.write_dta(people, f"{name}.dta", variable_value_labels=labels)
    # Month 1387 is July 2015.
    assert shares(documented[0]) == {("hiv", 2015 + 196.5 / 365): 0.3}


def test_phia(documented):
    frame(
        bt_status=[1, 1, 1, 1, 2],
        hivstatusfinal=[1, 1, 2, 2, 99],
        recentlagvlarv=[1, 2, 99, 99, 99],
        btwt0=[100, 300, 200, 400, "."],
        varstrat=[1, 1, 2, 2, 2],
        varunit=[1, 2, 1, 2, 2],
        gender=[1, 2, 1, 2, 1],
        age=30,
    ).to_csv("adultbio.csv", index=False)
    assert shares(documented[1]) == {("hiv", 2016.2): 0.4, ("recent", 2016.2): 0.25}
