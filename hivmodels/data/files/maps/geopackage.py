"""The layers of an OGC GeoPackage, which is an SQLite database whose shapes are well-known binary."""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely

from hivmodels.data import limits
from hivmodels.data.files.maps.features import GEOMETRY, Feature, Layers, check_count, check_layers
from hivmodels.errors import Fault, InputError

# The size of the bounding box before each shape, by the code in its flags.
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
# The types of well-known binary. Those between these two hold other shapes, and later ones are curved.
_POINT, _LINE, _POLYGON, _COLLECTION = 1, 2, 3, 7
_DEEPEST = 100
# Reading a stored table takes far fewer of SQLite's steps.
_MOST_STEPS = 2_000_000_000


@contextmanager
def geopackage_layers(content: bytes, source: str) -> Iterator[Layers]:
    """The layers that may hold polygons. Only stored tables are read: a view is a program, which need never end."""
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "map.gpkg")).write_bytes(content)
        with closing(sqlite3.connect(f"{copy.as_uri()}?immutable=1", uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            database.set_progress_handler(lambda: 1, _MOST_STEPS)
            stored = "SELECT lower(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            tables = {name for (name,) in database.execute(stored)}
            if "gpkg_geometry_columns" not in tables:
                raise ValueError("it is a database with no layer of shapes")
            listed = database.execute("SELECT table_name, column_name, geometry_type_name FROM gpkg_geometry_columns")
            layers: Layers = {
                table: partial(_features, database, table, column, source)
                for table, column, kind in listed
                if table.lower() in tables and not kind.upper().endswith(("POINT", "STRING", "CURVE"))
            }
            check_layers(len(layers), source)
            yield layers


def _features(database: sqlite3.Connection, layer: str, shapes: str, source: str) -> list[Feature]:
    table, column = _quoted(layer), shapes.lower()
    count = database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
    check_count(count, source)
    # Unlike `*`, this leaves out computed columns. `fid` only numbers the rows.
    names = [name for _, name, *_ in database.execute(f"PRAGMA table_info({table})")]
    names = [name for name in names if name.lower() not in (column, "fid")]
    limits.check_table(count, len(names), source)
    rows = database.execute(f"SELECT {', '.join(map(_quoted, [column, *names]))} FROM {table}")
    return [
        {name: value for name, value in zip(names, values, strict=True) if isinstance(value, str | int | float)}
        | {GEOMETRY: _geometry(blob, source)}
        for blob, *values in rows
    ]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _geometry(blob: object, source: str) -> shapely.Geometry | None:
    if blob is None:
        return None
    if not isinstance(blob, bytes) or not blob.startswith(b"GP"):
        raise ValueError("a shape is not in GeoPackage's form")
    binary = blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]
    _end_of_shape(binary, 0, 0, source)
    with np.errstate(invalid="ignore"):
        return shapely.from_wkb(binary, on_invalid="ignore")


def _end_of_shape(binary: bytes, start: int, depth: int, source: str) -> int:
    """Walks through a shape before GEOS does, which would overflow its stack on collections nested without end."""
    integer = struct.Struct("<I" if binary[start] else ">I").unpack_from
    extra, kind = divmod(integer(binary, start + 1)[0], 1000)
    if depth > _DEEPEST or extra > 3:
        raise ValueError("a shape is nested too deeply, or is of no known type")
    if kind > _COLLECTION:
        message = "has curved shapes. Export it with the geometry type MultiPolygon, as QGIS can."
        raise InputError(Fault(message, source))
    # A point may have a height, a measure or both.
    point_bytes = 8 * (2 + extra.bit_count())
    if kind == _POINT:
        return start + 5 + point_bytes
    count, end = integer(binary, start + 5)[0], start + 9
    if kind == _LINE:
        return end + count * point_bytes
    for _ in range(count):
        if kind == _POLYGON:
            end += 4 + integer(binary, end)[0] * point_bytes
        else:
            end = _end_of_shape(binary, end, depth + 1, source)
    return end
