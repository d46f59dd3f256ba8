"""A name is not a place: each label must find its own area, or the user must be asked."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import hivmodels as hm
from tests.data.areas.test_maps import collection, pairs
from tests.helpers import refusal

SIDE = 4
GRID = [shapely.box(x, y, x + 1, y + 1) for y in range(SIDE) for x in range(SIDE)]
TOUCHING = [(i, j) for i in range(SIDE**2) for j in range(i) if i - j == SIDE or (i - j == 1 and i % SIDE)]
CODES = [int(code) for code in np.random.default_rng(0).permutation(SIDE**2) + 1]
ROWS = list(range(1, SIDE**2 + 1))


def counts(sites, **columns):
    return pd.DataFrame({"site": sites, "tested": 500, "positive": 20 + 3 * np.arange(len(sites)), **columns})


def borders(labels):
    return {frozenset((str(labels[i]), str(labels[j]))) for i, j in TOUCHING}


def warned(model):
    """Apart from the advice to give a population, which most of these analyses get."""
    return " ".join(text for text in model.log.warnings if "a population table by site" not in text)


def shares(model):
    sums = model.inputs["survey"].groupby("site")[["events", "trials"]].sum()
    return (sums.events / sums.trials).to_dict()


def people(model, year=np.nan):
    """In the total, as the frame counts them."""
    frame = model.layout.frame
    return sum(
        frame.people(site, "both", (year, year)).amount_between(np.array([0.0]), np.array([130.0])).sum()
        for site in model.hierarchy.areas.wholes["all"]
    )


@pytest.mark.parametrize("counter", ["OBJECTID", "FID", "id"])
@pytest.mark.parametrize("missing", [0, 3])
def test_row_numbers_are_not_codes(counter, missing):
    model = hm.Prevalence(counts(CODES[missing:]), boundaries=collection(GRID, **{counter: ROWS, "REGCODE": CODES}))
    assert (pairs(model), warned(model)) == (borders(CODES), "")
    assert "matched by REGCODE" in repr(model)


def test_row_numbers_alone_are_questioned():
    shapes = collection(GRID, OBJECTID=ROWS, name=[f"Area {letter}" for letter in "abcdefghijklmnop"])
    assert "numbers of the map's rows" in warned(hm.Prevalence(counts(ROWS), boundaries=shapes))
    named = hm.Table(pd.DataFrame({"OBJECTID": ROWS, "name": "x", "geometry": GRID}), columns={"site": "OBJECTID"})
    assert not warned(hm.Prevalence(counts(ROWS), boundaries=named))


def test_two_sets_of_codes_are_asked_about_unless_they_agree():
    text = refusal(hm.Prevalence, counts(ROWS), boundaries=collection(GRID, dhs_code=ROWS, census_code=CODES))
    assert "both dhs_code and census_code" in text
    assert pairs(hm.Prevalence(counts(ROWS), boundaries=collection(GRID, a=CODES, b=CODES))) == borders(CODES)


@pytest.mark.parametrize("states", [[3, 1, 4, 2], ["Kano", "Bauchi", "Gombe", "Katsina"]])
def test_a_finer_level_with_the_same_codes_or_names_is_not_taken_for_the_states(states):
    districts = [*states, *range(5, SIDE**2 + 1)]
    shapes = collection(GRID, district=districts, state=[state for state in states for _ in range(SIDE)])
    model = hm.Prevalence(counts(states), boundaries=shapes)
    assert pairs(model) == {frozenset(map(str, states[i : i + 2])) for i in range(3)}
    assert "both state and district" in refusal(hm.Prevalence, counts(states[:3]), boundaries=shapes)


NAMESAKES = counts(["Riverside", "Hilltop", "Riverside", "Lakeview"], state=["East", "East", "West", "West"])
APART = {"Riverside (East)": 0.04, "Hilltop": 0.046, "Riverside (West)": 0.052, "Lakeview": 0.058}


def as_people(rows):
    rows = rows.loc[rows.index.repeat(rows.tested)]
    return rows.assign(hiv=1 * (rows.groupby(level=0).cumcount() < rows.positive)).drop(columns=["tested", "positive"])


@pytest.mark.parametrize("form", [as_people, pd.DataFrame])
def test_two_districts_with_one_name_are_told_apart_by_their_states(form):
    model = hm.Prevalence(form(NAMESAKES))
    assert shares(model) == pytest.approx(APART)
    assert 'columns = { parent = "state" }' in warned(model)
    stated = hm.Prevalence(hm.Table(form(NAMESAKES).rename(columns={"state": "v9"}), columns={"parent": "v9"}))
    assert (shares(stated), warned(stated)) == (pytest.approx(APART), "")


def test_namesakes_are_found_across_files_and_by_their_codes():
    files = [as_people(rows) for _, rows in NAMESAKES.groupby("state")]
    assert shares(hm.Prevalence(files)) == pytest.approx(APART)
    coded = as_people(NAMESAKES.drop(columns="state").assign(district_code=[11, 12, 21, 22]))
    assert shares(hm.Prevalence(coded))["Riverside (21)"] == pytest.approx(0.052)


def test_one_district_stays_one():
    assert len(shares(hm.Prevalence(hm.Table(as_people(NAMESAKES), columns={"parent": ""})))) == 3
    moved = pd.concat([NAMESAKES.drop(2).assign(year=2010), NAMESAKES.drop(0).assign(year=2016)])
    assert len(shares(hm.Prevalence(moved))) == 3
    residence = as_people(counts(["Urban", "Rural"] * 2, region=["North", "North", "South", "South"]))
    assert (len(shares(model := hm.Prevalence(residence))), warned(model)) == (2, "")


def test_districts_numbered_within_provinces_are_questioned():
    survey = as_people(counts([1, 2, 1, 2], province=["North", "North", "South", "South"]))
    assert "numbered or named within each province" in warned(hm.Prevalence(survey))
    assert len(shares(hm.Prevalence(hm.Table(survey, columns={"parent": "province"})))) == 4


@pytest.mark.parametrize("surveyed", [[0, 1, 2, 3], [1, 2, 3]])
def test_every_table_and_the_map_agree_on_which_namesake_is_meant(surveyed):
    population = NAMESAKES[["site", "state"]].assign(population=[1e4, 2e4, 4e4, 8e4])
    shapes = collection(GRID[:4], NAME_2=NAMESAKES.site, NAME_1=NAMESAKES.state)
    model = hm.Prevalence(NAMESAKES.loc[surveyed], population=population, boundaries=shapes)
    order = list(APART)
    assert shares(model) == pytest.approx({order[i]: APART[order[i]] for i in surveyed})
    assert pairs(model) == {frozenset(order[i : i + 2]) for i in range(3)}
    assert model.inputs["population"].set_index("site").population["Riverside (West)"] == 4e4
    text = refusal(hm.Prevalence, NAMESAKES[1:].drop(columns="state"), population=population)
    assert "may be Riverside (East) or Riverside (West)" in text


DISTRICTS = pd.DataFrame({"site": list("ABCD"), "prevalence": [0.04, 0.1, 0.22, 0.12], "n_effective": 1500})
POPULATION = pd.DataFrame({"site": list("ABCD"), "population": [1e5, 1e5, 4e5, 2e5]})


@pytest.mark.parametrize(("nation", "has_population"), [("Zambia", True), ("Zambia", False), ("Whole area", True)])
def test_the_nation_under_its_own_name_is_the_total(nation, has_population):
    survey = pd.concat([DISTRICTS, pd.DataFrame({"site": [nation], "prevalence": 0.1575, "n_effective": 4000})])
    population = pd.concat([POPULATION, pd.DataFrame({"site": [nation], "population": 8e5})])
    model = hm.Prevalence(survey, population=population if has_population else None)
    assert (model.hierarchy.sites, f"{nation!r} is read as the total" in warned(model)) == (list("ABCD"), True)
    assert not has_population or people(model) == pytest.approx(8e5)


def test_a_large_district_or_a_state_with_a_countrys_name_is_not_the_nation():
    for name, size in (("C", 4000), ("Niger", 1500)):
        survey = DISTRICTS.assign(n_effective=[1500, 1500, size, 1500]).replace("C", name)
        for population in (
            None,
            POPULATION.replace("C", name).assign(population=[1e5, 1e5, 4e5 - 1e5 * (size < 2000), 2e5]),
        ):
            assert len(hm.Prevalence(survey, population=population).hierarchy.sites) == 4


def redrawn(before, after, **more):
    sites = ["A", "B", "C", *before, "A", "B", "C", *after]
    survey = counts(sites, year=[2010] * (3 + len(before)) + [2016] * (3 + len(after)))
    sizes = [1e5] * 3 + list(before.values()) + [1e5] * 3 + list(after.values())
    return hm.Prevalence(survey, **{"population": survey[["site", "year"]].assign(population=sizes)} | more)


@pytest.mark.parametrize("order", [1, -1], ids=["split", "merged"])
def test_a_district_and_its_parts_are_counted_once(order):
    model = redrawn(*[{"Lake": 4e5}, {"Lake North": 1e5, "Lake South": 3e5}][::order])
    assert model.hierarchy.areas.wholes["Lake"] == ["Lake North", "Lake South"]
    assert [people(model, year) for year in (2010.5, 2016.5)] == pytest.approx([7e5, 7e5])
    rows = model.layout.rows["prevalence"]
    weights = model.layout.averaging(rows[rows.site == "Lake"]).toarray().reshape(5, -1).sum(axis=1)
    assert weights == pytest.approx([0, 0, 0, 0.25, 0.75])


def test_changes_that_names_do_not_explain_are_questioned():
    for more in ({}, {"population": None}):
        text = warned(redrawn({"Lake": 4e5}, {"Shore": 1e5, "Hill": 3e5}, **more))
        assert "Lake appears only in earlier surveys, and Hill, Shore only in later" in text
    assert "both lack Shore in their first year" in warned(redrawn({"Lake": 4e5}, {"Lake": 3e5, "Shore": 1e5}))
    assert not warned(redrawn({"Lake": 4e5}, {}, population=None))


def test_the_advice_for_a_split_works():
    sites = pd.DataFrame({"site": [*"ABC", "Shore", "Hill"], "district": [*"ABC", "Lake", "Lake"]})
    population = sites[["site"]].assign(population=1e5)
    model = redrawn({"Lake": 0}, {"Shore": 0, "Hill": 0}, sites=sites, population=population)
    assert (people(model, 2010.5), warned(model)) == (pytest.approx(5e5), "")


LINE = ["Alder", "Birch", "Cedar", "Seaboard", "Elm", "Fir"]
MATRIX = pd.DataFrame(1 * (abs(np.arange(6)[:, None] - np.arange(6)) == 1), LINE, LINE)
IN_LINE = {frozenset(LINE[i : i + 2]) for i in range(5)}


def test_an_island_beside_an_area_with_no_data_is_questioned():
    table = pd.DataFrame({"site": LINE[:-1], "neighbour": LINE[1:]})
    survey = counts(LINE).replace("Seaboard", "Littoral")
    assert '{ "Littoral" = "Seaboard" }' in warned(hm.Prevalence(survey, neighbours=table))
    everywhere = pd.DataFrame({"site": [*LINE, "Littoral"]})
    assert not warned(hm.Prevalence(survey, neighbours=table, sites=everywhere))


@pytest.mark.parametrize(
    "written",
    [
        lambda m: m,
        lambda m: m.astype(bool),
        lambda m: m.assign(site=LINE).reset_index(drop=True),
        lambda m: m.rename_axis("site").reset_index().assign(remarks="none"),
        lambda m: m.div(m.sum(axis=1), axis=0),
        lambda m: m[LINE[::-1]] + np.eye(6)[::-1],
        lambda m: m.replace(0, np.nan).rename_axis("site").reset_index(),
        lambda m: m.stack().rename_axis(["site", "neighbour"]).rename("value").reset_index(),
        lambda m: m.stack().rename_axis(["site", "neighbour"]).rename("shares_edge").reset_index(),
    ],
)
def test_a_matrix_of_neighbours(written, tmp_path):
    table = written(MATRIX)
    table.to_csv(tmp_path / "matrix.csv", index="site" not in table)
    for source in (table, tmp_path / "matrix.csv"):
        model = hm.Prevalence(counts(LINE), neighbours=source)
        assert (pairs(model), warned(model)) == (IN_LINE, "")


def test_bad_tables_of_neighbours():
    assert "Write 1 or 0" in refusal(hm.Prevalence, counts(LINE), neighbours=MATRIX.replace(1, -1))
    misspelt = MATRIX.rename(columns={"Elm": "Oak"})
    assert "'Elm' has no column" in refusal(hm.Prevalence, counts(LINE), neighbours=misspelt)
    everyone = MATRIX.stack().rename_axis(["site", "neighbour"]).reset_index()[["site", "neighbour"]]
    assert "every area borders every other" in warned(hm.Prevalence(counts(LINE), neighbours=everyone))
    endless = pd.DataFrame({"site": ["Alder", *range(6000)], "neighbour": ["Birch", *range(1, 6001)]})
    assert "over the limit" in refusal(hm.Prevalence, counts(LINE), neighbours=endless)


@pytest.mark.parametrize("missed", [2005, 2015])
def test_joint_totals_every_year_when_one_area_misses_a_survey(missed):
    keys = pd.MultiIndex.from_product([list("ABCD"), [2005, 2010, 2015], [15, 25]], names=["site", "year", "age_min"])
    survey = keys.to_frame(index=False).assign(age_max=lambda rows: rows.age_min + 9, tested=400, positive=30)
    model = hm.Joint(survey[(survey.site != "D") | (survey.year != missed)])
    assert [list(years) for years in model.layout.grid.reported] == [list(range(2005, 2016))] * 4
    countries = hm.Joint(survey.assign(year=survey.year + survey.site.map({"A": 0, "B": 1, "C": 2, "D": 3})))
    assert "their total is reported only for 2008 to 2015" in " ".join(countries.log.notes)


@settings(max_examples=15)
@given(
    st.permutations(ROWS),
    st.permutations(range(SIDE**2)),
    st.permutations(range(SIDE**2)),
    st.booleans(),
    st.booleans(),
)
def test_renaming_renumbering_and_reordering_areas_change_nothing(codes, in_map, in_survey, by_name, by_matrix):
    labels = [f"Zone {chr(96 + code)}" for code in codes] if by_name else codes
    survey = counts(labels).iloc[in_survey].query("positive > 20")
    population = pd.DataFrame({"site": labels, "population": 1e4 * np.arange(1, SIDE**2 + 1)}).iloc[in_map]
    if by_matrix:
        matrix = pd.DataFrame(0, labels, labels)
        for i, j in TOUCHING:
            matrix.iloc[i, j] = matrix.iloc[j, i] = 1
        table = {"neighbours": matrix.iloc[in_map, in_survey]}
    else:
        table = {"boundaries": collection([GRID[i] for i in in_map], FID=ROWS, code=[labels[i] for i in in_map])}
    model, names = hm.Prevalence(survey, population=population, **table), list(map(str, labels))
    assert (pairs(model), model.hierarchy.areas.without_data) == (borders(labels), {names[0]})
    assert [shares(model)[name] for name in names[1:]] == pytest.approx((20 + 3 * np.arange(1, SIDE**2)) / 500)
    assert list(model.inputs["population"].set_index("site").population[names]) == list(1e4 * np.array(ROWS))


def test_the_layer_that_holds_the_sites_is_chosen(tmp_path):
    halves = [shapely.union_all(GRID[:8]), shapely.union_all(GRID[8:])]
    with zipfile.ZipFile(tmp_path / "levels.zip", "w") as archive:
        archive.writestr("regions.geojson", json.dumps(collection(halves, code=[2, 1])))
        archive.writestr("districts.geojson", json.dumps(collection(GRID, code=CODES)))
    assert pairs(hm.Prevalence(counts(CODES[1:]), boundaries=tmp_path / "levels.zip")) == borders(CODES)
    assert pairs(hm.Prevalence(counts([1, 2]), boundaries=tmp_path / "levels.zip")) == {frozenset("12")}


def test_a_blank_column_of_levels_among_neighbours_is_ignored():
    table = pd.DataFrame({"site": LINE[:-1], "neighbour": LINE[1:], "area_level": None})
    assert len(hm.Prevalence(counts(LINE), neighbours=table).inputs["neighbours"]) == len(LINE) - 1
