"""The features of an ESRI shapefile: shapes from its .shp, and their properties from its .dbf."""

import codecs
import io
import re
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import shapefile
import shapely

from hivmodels.data.files.maps.features import GEOMETRY, Feature, check_count
from hivmodels.data.files.text import WESTERN, is_western
from hivmodels.errors import Fault, InputError

# The .prj is not among them: borders are found in the map's own coordinates, whatever those are.
PARTS = (".shp", ".shx", ".dbf", ".cpg")
_POLYGONS = (shapefile.POLYGON, shapefile.POLYGONZ, shapefile.POLYGONM)
# Latin-1 gives every byte back unchanged, so that the real encoding can be chosen once all the text has been seen.
_BYTES = "latin-1"


def read_shapefile(parts: Mapping[str, bytes], encoding: str | None, source: str) -> list[Feature]:
    """`parts` are the files' contents, by suffix. A file of points or lines has no features."""
    # pyshp warns of harmless flaws, which are common, and raises an error at real damage.
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        files = {key[1:]: stack.enter_context(io.BytesIO(own)) for key, own in parts.items() if key != ".cpg"}
        reader = shapefile.Reader(encoding=_BYTES, **files)
        if reader.shapeType not in _POLYGONS:
            return []
        if ".dbf" not in parts:
            message = "has no .dbf file beside it, which holds the areas' names. Keep a shapefile's parts together."
            raise InputError(Fault(message, source))
        check_count(len(reader), source)
        records = list(reader.iterRecords(deleted_as_None=True))
        count = reader.numShapes if ".shx" in parts else sum(1 for _ in reader.iterShapes())
        if count != len(records):
            raise ValueError(f"it has {count:,} shapes, but its .dbf file has {len(records):,} rows")
        # By the index where there is one, since an edited file may keep its old shapes between the new.
        rows = [(own.as_dict(), _geometry(reader.shape(i))) for i, own in enumerate(records) if own is not None]
    texts = {text for row, _ in rows for text in (*row, *row.values()) if isinstance(text, str) and not text.isascii()}
    spelt = _decoded(texts, encoding or _code_page(parts.get(".cpg", b"")), source)
    return [
        {spelt.get(key, key): spelt.get(value, value) for key, value in row.items() if _is_plain(value)}
        | {GEOMETRY: shape}
        for row, shape in rows
    ]


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float) and value != ""


def _geometry(shape: Any) -> shapely.Geometry | None:
    if shape.shapeType not in _POLYGONS or not shape.points:
        return None
    if not np.isfinite(points := np.array(shape.points)).all():
        # Such rings cannot be sorted into outlines and holes. The points are kept, for the fault to be named.
        return shapely.multipoints(points)
    try:
        return shapely.geometry.shape(shape)
    except (ValueError, shapefile.RingSamplingError):
        return None


def _code_page(stated: bytes) -> str | None:
    """A .cpg file holds a name such as UTF-8, 1252, ANSI 1251 or 88591."""
    name = stated.removeprefix(codecs.BOM_UTF8).decode("ascii", "ignore").strip()
    if number := re.fullmatch(r"(?:ANSI|OEM)? ?(8859)?-?(\d+)", name, re.IGNORECASE):
        name = f"iso8859-{number[2]}" if number[1] else f"cp{number[2]}"
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return None
    return name


def _decoded(texts: set[str], declared: str | None, source: str) -> dict[Any, str]:
    written = {text: text.encode(_BYTES) for text in texts}
    is_accented = is_western(b" ".join(written.values()))
    for encoding in [declared] if declared else ["utf-8"] + [WESTERN] * is_accented:
        decoder = codecs.getincrementaldecoder(encoding)
        try:
            # A field's width may cut its last letter in two; but a Western accent at the end looks the same.
            return {text: decoder().decode(own, final=is_accented) for text, own in written.items()}
        except UnicodeError:
            continue
    tried, likely = (declared or "utf-8").upper(), WESTERN if is_accented else "cp1251"
    message = f'has names that are not {tried} text. Name their code page, as in encoding = "{likely}".'
    raise InputError(Fault(message, source))
