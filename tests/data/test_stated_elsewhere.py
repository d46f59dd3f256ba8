"""Tables as ministries and agencies publish them, whose meaning lies outside the cells that are read."""

import numpy as np
import pandas as pd
import pytest
import shapely

import hivmodels as hm
from tests.data.areas.test_identities import GRID, IN_LINE, LINE, as_people, counts, people, warned
from tests.data.areas.test_maps import collection, pairs
from tests.helpers import refusal

SIZES = [412_300, 298_100, 633_900, 187_400, 250_700, 171_500]
POPULATION = pd.DataFrame({"site": LINE, "population": SIZES})


def test_a_unit_in_the_title_is_asked_about(tmp_path):
    (path := tmp_path / "population.csv").write_text("Adults (thousands),\n,\n" + POPULATION.to_csv(index=False))
    assert "add in_thousands = true" in warned(hm.Prevalence(counts(LINE), population=path))
    model = hm.Prevalence(counts(LINE), population=hm.Table(path, in_thousands=True))
    assert (people(model), warned(model)) == (pytest.approx(1000 * sum(SIZES)), "")


def test_a_column_of_units_is_asked_about():
    survey = pd.DataFrame({"year": 2020, "age_group": ["15-24", "25-49"], "tested": 4000, "positive": [200, 600]})
    row = {"year": [2019], "age_group": "15-49", "incidence": 0.03, "std_error": 0.01, "Units": "PER_1000_UNINFECTED"}
    assert "add per = 1000" in warned(hm.Joint(survey, incidence=pd.DataFrame(row)))
    model = hm.Joint(survey, incidence=hm.Table(pd.DataFrame(row), per=1000))
    rows = model.inputs["incidence"]
    assert list(rows.seroconversions / rows.person_years) == pytest.approx([3e-5])
    assert "per = 1000" not in warned(model)


def test_the_advice_for_an_error_in_another_unit_works():
    table = pd.DataFrame({"site": LINE, "Prevalence (%)": 10.0 + np.arange(6), "std_error": 0.015})
    assert 'percent = ["prevalence"]' in refusal(hm.Prevalence, table)
    assert hm.Prevalence(hm.Table(table, percent=["prevalence"])).inputs["survey"].trials[0] == pytest.approx(400)


def test_identifiers_that_lost_their_zeros_are_still_the_same_people():
    everyone = as_people(counts(["A"])).reset_index(drop=True).assign(participant_id=range(1, 501))
    earlier = everyone[:300].assign(participant_id=lambda rows: rows.participant_id.map("{:05d}".format))
    assert hm.Prevalence([earlier, everyone]).inputs["survey"].trials.sum() == pytest.approx(500)


def test_a_databases_null_date_is_questioned():
    survey = as_people(counts(["A"])).assign(interview_date=["1970-01-01", *["2020-03-02"] * 9] * 50)
    assert "50 row(s) are dated 1970" in warned(hm.Prevalence(survey))


def test_neighbours_listed_in_one_cell():
    lists = [", ".join(LINE[j] for j in (i - 1, i + 1) if 0 <= j < 6) for i in range(6)]
    assert pairs(hm.Prevalence(counts(LINE), neighbours=pd.DataFrame({"site": LINE, "neighbour": lists}))) == IN_LINE


def test_a_census_tables_nation_and_regions_are_not_people_left_out():
    totals = pd.DataFrame(
        {"site": ["LAND", "Upper", "Lower"], "population": [sum(SIZES), *np.add.reduceat(SIZES, [0, 3])]}
    )
    census = pd.concat([totals, POPULATION])
    model = hm.Prevalence(counts(LINE), population=census)
    assert (people(model), warned(model)) == (pytest.approx(sum(SIZES)), "")
    assert "everyone is counted again" in warned(hm.Prevalence(counts(LINE), population=census, sites=census[["site"]]))


def test_a_lake_on_the_map_and_a_former_name_get_their_remedies():
    shapes = collection(GRID[:7], name=[*LINE, "Great Lake"])
    assert "as in a lake" in refusal(hm.Prevalence, counts(LINE), population=POPULATION, boundaries=shapes)
    assert '"that name" = "Elm"' in refusal(hm.Prevalence, counts(LINE), population=POPULATION.replace("Elm", "Oak"))


@pytest.mark.parametrize(("region", "is_questioned"), [("North", False), ("South", True)])
def test_an_island_is_part_of_its_district_only_if_its_properties_agree(region, is_questioned):
    shapes = collection([*GRID[:6], shapely.box(9, 9, 10, 10)], name=[*LINE, "Fir"], region=["North"] * 6 + [region])
    assert ("joined as one area" in warned(hm.Prevalence(counts(LINE), boundaries=shapes))) == is_questioned
