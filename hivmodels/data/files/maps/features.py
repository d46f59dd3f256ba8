"""What every format of map is read into."""

from collections.abc import Callable
from typing import Any, TypeAlias

from hivmodels.data import limits

GEOMETRY = "geometry"
# Its properties, and under `GEOMETRY` a GeoJSON geometry, a shapely one, or None.
Feature: TypeAlias = dict[str, Any]
# By name, a function that reads the layer, so that only those that are wanted are read.
Layers: TypeAlias = dict[str, Callable[[], list[Feature]]]


def check_count(features: int, source: str) -> None:
    limits.check(features, limits.FEATURES, "features", "Save only the areas that are needed.", source)


def check_layers(layers: int, source: str) -> None:
    limits.check(layers, limits.LAYERS, "layers", "Save only those that are needed.", source)
