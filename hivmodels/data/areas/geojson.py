"""A map's features, as a table of their properties with a column of shapes."""

import pandas as pd

from hivmodels.data import limits
from hivmodels.data.files.maps.features import GEOMETRY, Feature
from hivmodels.data.files.maps.geojson import features_of
from hivmodels.data.tables.table import Table
from hivmodels.errors import Fault, InputError

LAYER = "layer"


def as_frame(collection: object) -> pd.DataFrame:
    """GeoJSON that has been loaded already."""
    return _frame(features_of(collection, "boundaries"), "boundaries")


def read_features(table: Table) -> pd.DataFrame:
    """Indexed by each feature's number, from 1.

    Several layers are stacked, with the property `layer`, and `attrs["layers"]` then lists them. A file of one layer
    may have a property of that name too, which means something else: QGIS adds it to the parts of a merged map.
    """
    source = table.label("boundaries")
    if table.frame is not None:
        if GEOMETRY not in table.frame:
            raise InputError(Fault(f"has no column {GEOMETRY}. Give a map's file, or a GeoDataFrame.", source))
        if table.sheet is not None:
            raise InputError(Fault("has no layers for `sheet` to choose from. Remove it.", source))
        return pd.DataFrame(table.frame).astype(object).set_axis(range(1, len(table.frame) + 1))
    if table.path is None:
        raise InputError(Fault('needs path = "..." for GeoJSON, a shapefile or a GeoPackage.', "data.boundaries"))
    from hivmodels.data.files.maps.layers import read_layers

    layers = read_layers(table.path, None if table.sheet is None else str(table.sheet), table.encoding)
    if len(layers) == 1:
        return _frame(next(iter(layers.values())), source)
    stacked = _frame([_in_layer(own, name) for name, features in layers.items() for own in features], source)
    stacked.attrs["layers"] = list(layers)
    return stacked


def _in_layer(feature: Feature, name: str) -> Feature:
    return {f"own_{key}" if key.lower() == LAYER else key: value for key, value in feature.items()} | {LAYER: name}


def _frame(features: list[Feature], source: str) -> pd.DataFrame:
    cells = len(features) * len(set().union(*features))
    limits.check(cells, limits.CELLS_READ, "features times properties", "Remove the unused properties.", source)
    return pd.DataFrame(features, range(1, len(features) + 1), dtype=object)
