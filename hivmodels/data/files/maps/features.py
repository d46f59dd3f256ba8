"""What every format of map is read into."""

from typing import Any, TypeAlias

from hivmodels.data import limits

GEOMETRY = "geometry"
# Its properties, and under `GEOMETRY` a GeoJSON geometry, a shapely one, or None.
Feature: TypeAlias = dict[str, Any]


def check_count(features: int, source: str) -> None:
    limits.check(features, limits.FEATURES, "features", "Save only the areas that are needed.", source)
