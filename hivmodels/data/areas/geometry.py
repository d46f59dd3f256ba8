"""Which shapes share a border, which lie within others, and their outlines for drawing."""

import numpy as np
import pandas as pd
import shapely

from hivmodels.data.areas.antimeridian import in_one_piece
from hivmodels.errors import Fault, InputError

# A gap narrower than this share of the smaller area's width is a sliver, left by drawing one border twice.
_SLIVER = 0.01
# Two shapes that meet at a corner come within a sliver's width along about twice that width.
_CORNER = 4
_MOSTLY = 0.5
_STEPS_ACROSS_MAP = 2000
_MOST_DEGREES, _FEWEST_METRES = 360, 10_000


def bordering(shapes: pd.Series) -> pd.DataFrame:
    """Each pair once, as `site` and `neighbour`. Meeting at a point is not a border, but lying on top is."""
    _require_same_units(shapes)
    exact = in_one_piece(shapes.to_numpy())
    gaps = _SLIVER * np.sqrt(shapely.area(exact))
    simple = shapely.simplify(exact, gaps / 4)
    widened = shapely.buffer(simple, gaps, quad_segs=2)
    smaller, larger = shapely.STRtree(simple).query(widened, "intersects")
    once = (gaps[smaller] < gaps[larger]) | ((gaps[smaller] == gaps[larger]) & (smaller < larger))
    smaller, larger = smaller[once], larger[once]
    near = shapely.length(shapely.intersection(widened[smaller], shapely.boundary(simple[larger])))
    is_border = near > _CORNER * gaps[smaller]
    inner, outer = _on_top(exact)
    is_border |= np.isin(smaller * len(exact) + larger, inner * len(exact) + outer)
    # A short border that was drawn once is still a border.
    outlines = [shapely.boundary(exact[side[~is_border]]) for side in (smaller, larger)]
    is_border[~is_border] = shapely.length(shapely.intersection(*outlines)) > 0
    return pd.DataFrame({"site": shapes.index[smaller[is_border]], "neighbour": shapes.index[larger[is_border]]})


def nested(shapes: pd.Series) -> pd.DataFrame:
    """The pairs in which most of the `inner` shape lies in the `outer`."""
    exact = in_one_piece(shapes.to_numpy())
    size = shapely.area(exact)
    inner, outer = shapely.STRtree(exact).query(shapely.point_on_surface(exact), "within")
    is_pair = (size[inner] < size[outer]) | ((size[inner] == size[outer]) & (inner > outer))
    inner, outer = inner[is_pair], outer[is_pair]
    is_within = shapely.area(shapely.intersection(exact[inner], exact[outer])) > _MOSTLY * size[inner]
    return pd.DataFrame({"inner": shapes.index[inner[is_within]], "outer": shapes.index[outer[is_within]]})


def outlines(shapes: pd.Series) -> pd.Series:
    """Well-known text, with no more detail than a page can show. A city is cut out of the district beneath it."""
    exact = in_one_piece(shapes.to_numpy()).copy()
    for inner, outer in zip(*_on_top(exact), strict=True):
        rest = exact[outer].difference(exact[inner])
        exact[outer] = rest if rest.area > _SLIVER * exact[outer].area else exact[outer]
    west, south, east, north = shapely.total_bounds(exact)
    steps = np.minimum(max(east - west, north - south) / _STEPS_ACROSS_MAP, _SLIVER * np.sqrt(shapely.area(exact)))
    decimals = max(1 - int(np.floor(np.log10(steps.min()))), 0)
    return pd.Series(shapely.to_wkt(shapely.simplify(exact, steps), decimals), shapes.index)


def _on_top(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of smaller shapes, and of the larger ones in which a part of them lies that is no mere sliver."""
    size = shapely.area(shapes)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    counts = shapely.area(parts) > (_CORNER * _SLIVER) ** 2 * size[owner]
    outer, part = shapely.STRtree(shapely.point_on_surface(parts[counts])).query(shapes, "contains")
    inner = owner[counts][part]
    is_smaller = size[inner] < size[outer]
    return inner[is_smaller], outer[is_smaller]


def _require_same_units(shapes: pd.Series) -> None:
    """Shapes in degrees would otherwise lose their borders with shapes in metres."""
    reach = np.abs(shapely.bounds(shapes.to_numpy())).max(axis=1)
    is_degrees, is_metres = reach <= _MOST_DEGREES, reach > _FEWEST_METRES
    if is_degrees.any() and is_metres.any() and (is_degrees | is_metres).all():
        message = (
            f"has {shapes.index[is_degrees][0]} in degrees, but {shapes.index[is_metres][0]} in projected coordinates. "
            "Export every part of the map in one coordinate system, as QGIS can."
        )
        raise InputError(Fault(message, "boundaries"))
