"""A GeoJSON file's features, as a table of their properties with a column of shapes."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import shapely
from shapely.geometry import shape

from hivmodels.data import limits
from hivmodels.data.files.formats import opened
from hivmodels.data.files.text import find_encoding
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, Faults, InputError

GEOMETRY = "geometry"
_REMEDY = "Export the map as GeoJSON, as QGIS and mapshaper can."


def as_frame(collection: Any, source: str = "boundaries") -> pd.DataFrame:
    """Indexed by each feature's number, from 1. Its `id` is one more property."""
    features = collection.get("features") if isinstance(collection, Mapping) else None
    if not isinstance(features, list) or not features or not all(isinstance(own, Mapping) for own in features):
        raise InputError(Fault(f"is not a GeoJSON FeatureCollection with features. {_REMEDY}", source))
    rows = []
    for feature in features:
        given = feature.get("properties") if isinstance(feature.get("properties"), Mapping) else {}
        properties = {"id": feature.get("id")} | given
        plain = {key: value for key, value in properties.items() if isinstance(value, str | int | float)}
        rows.append(plain | {GEOMETRY: feature.get(GEOMETRY)})
    return pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)


def read_features(table: Table) -> pd.DataFrame:
    source = table.label("boundaries")
    if table.frame is not None:
        if GEOMETRY not in table.frame:
            raise InputError(Fault(f"has no column {GEOMETRY}. Give a GeoJSON file, or a GeoDataFrame.", source))
        return pd.DataFrame(table.frame).astype(object).set_axis(range(1, len(table.frame) + 1))
    if table.path is None:
        raise InputError(Fault('needs path = "..." for a GeoJSON file.', "data.boundaries"))
    with opened(table.path, limits.BOUNDARY_BYTES, "Simplify the shapes first.") as start:
        if start.startswith((b"PK", b"\x00\x00\x27\x0a", b"SQLite")):
            raise InputError(Fault(f"is a shapefile, an archive or a GeoPackage. {_REMEDY}", source))
        text = table.path.read_text(find_encoding(table.path, table.encoding, "Save it as UTF-8."))
    try:
        return as_frame(json.loads(text), source)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(Fault(f"is not valid JSON ({error}). {_REMEDY}", source)) from None


def polygons(features: pd.DataFrame, source: str) -> pd.Series:
    """Rings that cross themselves are mended, and stray points and lines are dropped."""
    faults, found = Faults(), {}
    for number, given in features[GEOMETRY].items():
        try:
            whole = shapely.force_2d(given if isinstance(given, shapely.Geometry) else shape(given))
            parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(whole)))
            found[number] = shapely.union_all([part for part in parts if isinstance(part, shapely.Polygon)])
        except (shapely.errors.ShapelyError, AttributeError, LookupError, TypeError, ValueError):
            found[number] = shapely.Polygon()
        if not found[number].area > 0:
            faults.add(f"feature {number} has no polygon. Mend it, or leave it out with `exclude`.", source)
    faults.raise_any()
    return pd.Series(found, dtype=object)
