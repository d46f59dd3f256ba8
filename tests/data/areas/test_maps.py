"""Boundaries, neighbours and hierarchies as people have them."""

import json
from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely
from plotly.data import election_geojson

import hivmodels as hm
from tests.helpers import refusal

NAMES = ["Zambézia", "Niassa", "Cabo Delgado", "Tete"]
SURVEY = pd.DataFrame({"site": NAMES, "prevalence": [0.15, 0.08, 0.1, 0.05], "n_effective": 300})
# Two by two: the diagonals meet only at a corner.
SQUARES = [shapely.box(x, y, x + 1, y + 1) for y in (0, 1) for x in (0, 1)]
BORDERS = {frozenset((NAMES[one], NAMES[other])) for one, other in ((0, 1), (0, 2), (1, 3), (2, 3))}


def collection(shapes=SQUARES, **properties):
    rows = pd.DataFrame(properties or {"site": NAMES}).to_dict("records")
    features = [
        {"type": "Feature", "properties": row, "geometry": shapely.geometry.mapping(shape)}
        for row, shape in zip(rows, shapes, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def pairs(model):
    return set(map(frozenset, model.inputs["neighbours"].to_numpy()))


def told(model):
    return " ".join([*model.log.notes, *model.log.warnings])


@pytest.mark.parametrize("gap", [0, -0.003, 0.003], ids=["exact", "slivers", "overlaps"])
def test_borders_are_found_and_corners_are_not(gap):
    shapes = [square.buffer(gap, join_style="mitre") for square in SQUARES]
    assert pairs(hm.Prevalence(SURVEY, boundaries=collection(shapes))) == BORDERS


def test_names_match_whatever_their_case_accents_order_and_property(tmp_path):
    spelt = ["TETE", "cabo-delgado", "Niassa ", "Zambezia"]
    (path := tmp_path / "map.geojson").write_text(
        json.dumps(collection(SQUARES[::-1], code=[4, 3, 2, 1], ADM1_PT=spelt))
    )
    for boundaries in (path, hm.Table(path, columns={"site": "ADM1_PT"})):
        assert pairs(hm.Prevalence(SURVEY, boundaries=boundaries)) == BORDERS
    assert "Did you mean 'ADM1_PT'" in refusal(
        hm.Prevalence, SURVEY, boundaries=hm.Table(path, columns={"site": "ADM1"})
    )


def test_a_name_that_matches_nothing_suggests_the_nearest():
    misspelt = collection(site=[*NAMES[:1], "Nyassa", *NAMES[2:]])
    assert "unknown area 'Niassa'. Did you mean 'Nyassa'" in refusal(hm.Prevalence, SURVEY, boundaries=misspelt)


@pytest.mark.parametrize("levels", [{"area_level": [1, 1, 1, 1, 0, 0]}, {}], ids=["stated", "not stated"])
def test_several_levels_in_one_file(levels):
    shapes = [*SQUARES, shapely.union_all(SQUARES[:2]), shapely.union_all(SQUARES[2:])]
    model = hm.Prevalence(SURVEY[:3], boundaries=collection(shapes, name=[*NAMES, "South", NAMES[2]], **levels))
    assert pairs(model) == BORDERS
    assert model.hierarchy.areas.without_data == {"Tete"}


def test_islands_multipolygons_and_rings_that_cross_themselves():
    bow_tie = shapely.Polygon([(5, 0), (6, 1), (6, 0), (5, 1)])
    shapes = [shapely.MultiPolygon([SQUARES[0], shapely.box(3, 1, 4, 2)]), SQUARES[1], shapely.box(2, 1, 3, 2), bow_tie]
    model = hm.Prevalence(SURVEY, boundaries=collection(shapes))
    assert pairs(model) == {frozenset(NAMES[:2]), frozenset(NAMES[::2])}
    assert "Islands, which have no neighbour: Tete." in repr(model)


def test_a_real_map():
    """Montreal's electoral districts, which plotly ships. Those that share an edge share two of its ends."""
    districts, at_point = election_geojson(), defaultdict(set)
    for feature in districts["features"]:
        for point in shapely.get_coordinates(shapely.geometry.shape(feature["geometry"])):
            at_point[tuple(point)].add(feature["properties"]["district"])
    shared = pd.Series(
        [frozenset(pair) for names in at_point.values() for pair in combinations(names, 2)]
    ).value_counts()
    survey = pd.DataFrame({"site": sorted(set().union(*at_point.values())), "tested": 100, "positive": 5})
    found, certain = pairs(hm.Prevalence(survey, boundaries=districts)), set(shared.index[shared > 1])
    assert len(certain) > 80
    assert certain <= found
    assert len(found - certain) < 0.15 * len(found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ('{"type": "Topology"}', "not a GeoJSON FeatureCollection"),
        ("PK\x03\x04", "cannot be read as a map"),
        (json.dumps(collection([*SQUARES[:3], shapely.Point(0, 0)])), "feature 4 has no polygon"),
        (json.dumps(collection(name=list("wxyz"))), "has no property"),
    ],
)
def test_a_bad_map_is_explained(tmp_path, text, message):
    (path := tmp_path / "map.geojson").write_text(text)
    assert message in refusal(hm.Prevalence, SURVEY, boundaries=path)


def test_a_table_of_neighbours():
    once = pd.DataFrame(map(sorted, BORDERS), columns=["site", "neighbour"]).sort_values(["site", "neighbour"])
    both = pd.concat([once, once.set_axis(["neighbour", "site"], axis=1)]).replace("Zambézia", "ZAMBEZIA")
    for table in (once, both, both[1:]):
        assert pairs(model := hm.Prevalence(SURVEY, neighbours=table)) == BORDERS
        assert ("listed one way only" in told(model)) == (len(table) == 7)
    assert hm.Prevalence(SURVEY[:3], neighbours=both).hierarchy.areas.without_data == {"Tete"}
    for table in (
        both.replace("Niassa", "Nyassa"),
        pd.concat([both, pd.DataFrame({"site": ["Tete"], "neighbour": "Nyassa"})]),
    ):
        assert "unknown site 'Nyassa'. Did you mean 'Niassa'" in refusal(hm.Prevalence, SURVEY, neighbours=table)


REGIONS = pd.DataFrame({"site": NAMES, "region": ["Tete", "North", "North", "Tete"]})


def test_a_wider_area_is_a_total_and_never_one_more_site():
    north = pd.DataFrame({"site": ["North"], "prevalence": 0.09, "n_effective": 555})
    beside = hm.Prevalence(pd.concat([SURVEY, north]), sites=REGIONS)
    assert beside.hierarchy.areas.wholes.keys() == {"North", "Tete (region)", "all"}
    assert sorted(beside.layout.rows["prevalence"].site) == sorted(NAMES)
    population = pd.DataFrame({"site": NAMES, "population": [500, 100, 300, 700]})
    layout = hm.Prevalence(pd.concat([SURVEY[::3], north]), sites=REGIONS, population=population).layout
    rows = layout.rows["prevalence"]
    weights = dict(zip(layout.hierarchy.sites, layout.averaging(rows).toarray()[rows.site == "North"][0], strict=True))
    assert weights == pytest.approx({"Niassa": 0.25, "Cabo Delgado": 0.75, "Tete": 0, "Zambézia": 0})
    assert "has no rows for an area" in refusal(hm.Prevalence, SURVEY[:3], sites=REGIONS, population=population[:3])


def test_naomis_files_are_read_as_they_are(shared):
    folder = shared / "data/malawi_districts"
    survey = hm.Table(folder / "survey_hiv_indicators.csv", where={"survey_id": "DEMO2010DHS"}, area_level=3)
    tables = {"population": folder / "population_agesex.csv", "neighbours": folder / "neighbours.csv"}
    model = hm.Prevalence(survey, sites=folder / "area_hierarchy.csv", **tables)
    areas = model.hierarchy.areas
    assert (len(areas.sites), len(areas.neighbours), areas.without_data) == (28, 54, {"Likoma"})
    assert areas.members.groupby("level").area.nunique().to_dict() == {"level_1": 3, "level_2": 5}
    written = pd.read_csv(tables["population"]).query("area_name.str.startswith('Lilongwe')")
    assert written.area_id.nunique() == 2
    assert np.isclose(model.inputs["population"].query("site == 'Lilongwe'").population.sum(), written.population.sum())
    assert "Give Naomi's area_hierarchy.csv" in refusal(hm.Prevalence, survey, **tables)
