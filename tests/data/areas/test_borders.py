"""Borders that are easily lost, and outlines that need mending."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import hivmodels as hm
from hivmodels.data.areas.geojson import as_frame
from hivmodels.data.areas.outline_repair import polygons
from hivmodels.data.log import DataLog
from tests.data.areas.test_maps import collection, pairs
from tests.helpers import refusal


def model_of(*shapes):
    names = list("ABCDEF"[: len(shapes)])
    survey = pd.DataFrame({"site": names, "positive": 10, "tested": 100})
    return hm.Prevalence(survey, boundaries=collection(shapes, site=names))


def borders(model):
    return {"".join(sorted(pair)) for pair in pairs(model)}


def drawn(model):
    return shapely.from_wkt(model.inputs["boundaries"]["shape"].to_numpy(object))


def test_a_city_on_top_of_its_district_borders_it_and_is_cut_out_of_its_drawing():
    model = model_of(shapely.box(1, 1, 2, 2), shapely.box(0, 0, 3, 3), shapely.box(3, 0, 4, 1))
    assert borders(model) == {"AB", "BC"}
    assert list(shapely.area(drawn(model))) == [1, 8, 1]


def test_one_part_of_a_city_on_top_is_a_border_but_a_speck_is_not():
    for width, expected in ((0.5, {"AB"}), (0.001, set())):
        city = shapely.box(8, 0, 9, 1) | shapely.box(1, 1, 1 + width, 1 + width)
        assert borders(model_of(shapely.box(0, 0, 3, 3), city)) == expected


def test_polygons_deep_in_collections_keep_their_borders():
    spike = shapely.Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (0, 1.5), (0, 1)])
    shape = shapely.MultiPolygon([spike, shapely.box(0, 3, 1, 4)])
    for _ in range(4):
        shape = shapely.GeometryCollection([shape, shapely.Point(9, 9)])
    assert borders(model_of(shape, shapely.box(1, 0, 2, 1), shapely.box(1, 3, 2, 4))) == {"AB", "AC"}


@settings(max_examples=12, derandomize=True, deadline=None)
@given(west=st.integers(350, 362).map(lambda halves: halves / 2), is_cut=st.booleans())
def test_a_map_is_the_same_wherever_the_antimeridian_runs(west, is_cut):
    def wrapped(shape):
        if not is_cut:
            return shapely.transform(shape, lambda points: np.c_[(points[:, 0] + 180) % 360 - 180, points[:, 1]])
        halves = [shape & shapely.box(start, -90, start + 180, 90) for start in (0, 180)]
        halves[1] = shapely.affinity.translate(halves[1], -360)
        return shapely.MultiPolygon([half for half in halves if half.area])

    model = model_of(*(wrapped(shapely.box(west + x, y, west + x + 1, y + 1)) for y in (-17, -16) for x in range(3)))
    assert borders(model) == {"AB", "BC", "DE", "EF", "AD", "BE", "CF"}
    assert np.diff(shapely.total_bounds(drawn(model))[::2]) == 3
    assert list(shapely.area(drawn(model))) == [1] * 6


def test_a_projected_map_is_not_wrapped():
    assert not borders(model_of(shapely.box(170, 0, 180, 500), shapely.box(-180, 0, -170, 500)))


def test_degrees_beside_metres_are_refused():
    shapes = shapely.box(33, -14, 34, -13), shapely.box(6e5, 8.4e6, 7e5, 8.5e6)
    assert "has A in degrees, but B in projected coordinates" in refusal(model_of, *shapes)


@pytest.mark.parametrize("points", [100, 100_000])
def test_points_out_of_order_are_refused(points):
    tangle = shapely.Polygon(np.random.default_rng(0).random((points, 2)))
    assert "feature 1 has an outline that crosses itself again and again" in refusal(model_of, tangle)


def test_mending_is_warned_of_only_if_it_changes_the_shape_much():
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    slip = shapely.Polygon([(0, 0), (1, 0), (1, 1.01), (1.01, 1), (0, 1)])
    mended = polygons(as_frame(collection([slip, bow_tie], site=["A", "B"])), "map", log := DataLog())
    assert list(shapely.area(mended.to_numpy())) == pytest.approx([1, 0.5], abs=1e-4)
    assert ["outline of feature 2 crosses itself" in text for text in log.warnings] == [True]
