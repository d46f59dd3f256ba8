"""Makes each feature's shape a valid polygon, or says why it cannot be one."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.geometry import shape

from hivmodels.data import limits
from hivmodels.data.areas.antimeridian import joined_across
from hivmodels.data.files.maps.features import GEOMETRY
from hivmodels.data.log import DataLog
from hivmodels.errors import Fault, InputError

# Far more than the Earth's girth in millimetres.
_LARGEST_COORDINATE = 1e12
# Mending a slip of the pen changes an area by less than this share.
_SLIP = 0.1
# An outline's length, as a multiple of the width that it spans.
_WINDING = 1000
_MOST_FAULTS = 10
_UNREADABLE = (shapely.errors.ShapelyError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_NO_POLYGON = "has no polygon"
_NOT_A_PLACE = "has a coordinate that is missing, infinite or too large to be a place"


class _UnusableError(Exception):
    """What is wrong with a feature's shape."""


def polygons(features: pd.DataFrame, source: str, log: DataLog | None = None) -> pd.Series:
    """Rings that cross themselves are mended, and stray points and lines are dropped.

    The `log` is warned of shapes that mending changes much.
    """
    faults, found, changed = [], {}, []
    for number, given in features[GEOMETRY].items():
        try:
            drawn = _as_drawn(given)
            found[number] = drawn if not _is_winding(drawn) and shapely.is_valid(drawn) else _mended(drawn)
            if not found[number].area > 0:
                raise _UnusableError(_NO_POLYGON)
            if abs(found[number].area - drawn.area) > _SLIP * found[number].area:
                changed.append(str(number))
        except _UnusableError as error:
            faults.append(Fault(f"feature {number} {error}. Mend it, or leave it out with `exclude`.", source))
            if len(faults) == _MOST_FAULTS:
                break
    if faults:
        raise InputError(faults)
    if changed and log is not None:
        log.warn(
            f"boundaries: in {source}, the outline of feature {', '.join(changed[:_MOST_FAULTS])} crosses itself, and "
            f"mending it changed its area by over {_SLIP:.0%}. Check its shape and its neighbours."
        )
    return pd.Series(found, dtype=object)


def _as_drawn(given: Any) -> shapely.Geometry:
    """The polygons in a geometry, however deep in collections they lie."""
    try:
        with np.errstate(invalid="ignore"):
            whole = given if isinstance(given, shapely.Geometry) else _from_geojson(given)
    except OverflowError:
        raise _UnusableError(_NOT_A_PLACE) from None
    except _UNREADABLE:
        raise _UnusableError(_NO_POLYGON) from None
    points = shapely.get_coordinates(whole)
    if not (np.abs(points) < _LARGEST_COORDINATE).all():
        raise _UnusableError(_NOT_A_PLACE)
    if not isinstance(whole, shapely.Polygon | shapely.MultiPolygon):
        whole = shapely.MultiPolygon(_polygons_in(whole))
    return joined_across(shapely.force_2d(whole), points)


def _from_geojson(given: Any) -> shapely.Geometry:
    """`shape` converts a point at a time, which takes most of the time of reading a map."""
    kind = given.get("type") if isinstance(given, dict) else None
    if kind not in ("Polygon", "MultiPolygon"):
        return shape(given)
    drawn = [given["coordinates"]] if kind == "Polygon" else given["coordinates"]
    rings = [[np.array(ring, float) for ring in own if len(ring)] for own in drawn]
    parts = [shapely.Polygon(own[0], own[1:]) for own in rings if own]
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)


def _is_winding(drawn: shapely.Geometry) -> bool:
    """Even asking GEOS whether such an outline is valid can take minutes, so it is first searched for a tangle."""
    west, south, east, north = drawn.bounds
    return drawn.length > _WINDING * max(east - west, north - south)


def _polygons_in(shapes: Any) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]


def _mended(drawn: shapely.Geometry) -> shapely.Geometry:
    parts = _polygons_in(drawn)
    if _is_tangled(parts):
        raise _UnusableError("has an outline that crosses itself again and again, as if its points were out of order")
    try:
        # Part by part, so that where two overlap is not taken for a hole.
        return shapely.union_all(_polygons_in(shapely.make_valid(parts)))
    except shapely.errors.ShapelyError:
        raise _UnusableError(_NO_POLYGON) from None


def _is_tangled(parts: list[shapely.Polygon]) -> bool:
    """Whether the edges cross more often than there are edges, or than can be mended quickly."""
    points, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    is_edge = (ring[1:] == ring[:-1]) & (points[1:] != points[:-1]).any(axis=1)
    edges = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)[is_edge])
    tree, crossings, near = shapely.STRtree(edges), 0, 0
    # Growing batches, from all round the outline, find a tangle before the count of its pairs can fill the memory.
    order = np.random.default_rng(0).permutation(len(edges))
    for batch in np.split(order, 2 ** np.arange(len(edges).bit_length())):
        found, other = tree.query(edges[batch])
        if (near := near + len(found)) > 50 * len(edges) + limits.CROSSINGS**2 // 4:
            return True
        one = batch[found]
        crossings += shapely.crosses(edges[one[one + 1 < other]], edges[other[one + 1 < other]]).sum()
        if crossings > min(len(edges), limits.CROSSINGS):
            return True
    return False
