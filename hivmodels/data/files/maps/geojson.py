"""The features of GeoJSON (RFC 7946)."""

import json
from collections.abc import Mapping
from typing import Any

from hivmodels.data.files.maps.features import GEOMETRY, Feature, check_count
from hivmodels.data.files.text import decoded
from hivmodels.errors import Fault, InputError

_REMEDY = "Give a GeoJSON file, a shapefile or a GeoPackage, as QGIS and mapshaper can export."


def read_geojson(content: bytes, encoding: str | None, source: str) -> list[Feature]:
    text = decoded(content, encoding, source)
    try:
        collection = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(Fault(f"is not valid JSON ({error}). {_REMEDY}", source)) from None
    except RecursionError:
        raise InputError(Fault(f"has brackets nested too deeply to be a map. {_REMEDY}", source)) from None
    except ValueError:
        raise InputError(Fault("has a number with thousands of digits. Export the map again.", source)) from None
    return features_of(collection, source)


def features_of(collection: Any, source: str) -> list[Feature]:
    """A feature's `id` is one more property."""
    features = collection.get("features") if isinstance(collection, Mapping) else None
    if not isinstance(features, list) or not features or not all(isinstance(own, Mapping) for own in features):
        raise InputError(Fault(f"is not a GeoJSON FeatureCollection with features. {_REMEDY}", source))
    check_count(len(features), source)
    rows = []
    for number, feature in enumerate(features, 1):
        given = feature.get("properties") if isinstance(feature.get("properties"), Mapping) else {}
        properties = {"id": feature.get("id")} | dict(given)
        plain = {key: value for key, value in properties.items() if isinstance(value, str | int | float)}
        if huge := [key for key, value in plain.items() if isinstance(value, int) and abs(value) > 1e308]:
            raise InputError(Fault(f"feature {number} has hundreds of digits in {huge[0]}. Correct it.", source))
        rows.append(plain | {GEOMETRY: feature.get(GEOMETRY)})
    return rows
