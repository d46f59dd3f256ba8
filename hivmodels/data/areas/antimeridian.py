"""Maps that cross 180 degrees of longitude, such as Fiji's, are given longitudes that run on past it."""

import numpy as np
import shapely

_TURN = 360
# Rounding can put a point a little beyond the range of degrees.
_ROUNDING = 0.01
# A shape with no point nearer to Greenwich than this, and points on both sides, lies across the Pacific.
_PACIFIC = 150


def joined_across(shape: shapely.Geometry, points: np.ndarray) -> shapely.Geometry:
    """One shape with these `points`, whose edges may step from 179 to -179 with no cut between."""
    away = np.abs(points[:, 0])
    if not len(away) or not _PACIFIC < away.min() < _TURN / 2 or not _spans_the_globe(points):
        return shape
    return shapely.transform(shape, lambda own: own + np.where(own[:, :1] < 0, [_TURN, 0], 0))


def in_one_piece(shapes: np.ndarray) -> np.ndarray:
    """A whole map, cut at its widest gap in longitude in place of the antimeridian."""
    if not len(shapes) or not _spans_the_globe(shapely.total_bounds(shapes).reshape(2, 2)):
        return shapes
    parts, owner = shapely.get_parts(shapes, return_index=True)
    west, _, east, _ = shapely.bounds(parts).T
    order = np.argsort(west)
    gaps = west[order][1:] - np.maximum.accumulate(east[order])[:-1]
    if not len(gaps) or gaps.max() <= max(west.min() + _TURN - east.max(), 0):
        return shapes
    moved = order[: gaps.argmax() + 1]
    parts[moved] = shapely.transform(parts[moved], lambda points: points + np.array([_TURN, 0]))
    joined = shapes.copy()
    for own in np.unique(owner[moved]):
        # Moving rounds the coordinates, which can make edges that were very near each other cross.
        joined[own] = shapely.union_all([part if part.is_valid else part.buffer(0) for part in parts[owner == own]])
    return joined


def _spans_the_globe(points: np.ndarray) -> bool:
    """Whether these can be degrees, and lie far to both sides of Greenwich. Projected coordinates are larger."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    half, quarter = _TURN / 2, _TURN / 4
    return bool(
        -half - _ROUNDING < west < -quarter < quarter < east <= _TURN and max(-south, north) < quarter + _ROUNDING
    )
