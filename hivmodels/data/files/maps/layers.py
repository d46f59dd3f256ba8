"""The layers of polygons in a map's file, whatever its format, and whether or not it is zipped."""

import re
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath

import shapely

from hivmodels.data import limits
from hivmodels.data.files.formats import damage_explained, kind_of, opened
from hivmodels.data.files.maps.features import GEOMETRY, Feature, Layers, check_count, check_layers
from hivmodels.data.files.maps.geojson import read_geojson
from hivmodels.data.files.maps.geopackage import geopackage_layers
from hivmodels.data.files.maps.shapefiles import PARTS, read_shapefile
from hivmodels.errors import Fault, InputError, unknown

_SHAPEFILE, _SQLITE, _ZIP = b"\x00\x00\x27\x0a", b"SQLite format", b"PK"
_TOO_LARGE = "Simplify the shapes first, or save only the layer that is needed."


def read_layers(path: Path, chosen: str | None, encoding: str | None) -> dict[str, list[Feature]]:
    """The features of the `chosen` layer, or else of each layer that has polygons, by the layer's name."""
    source = str(path)
    with (
        opened(path, limits.BOUNDARY_BYTES, _TOO_LARGE) as start,
        damage_explained(path, "a map", "Copy it again, or export it again."),
        ExitStack() as stack,
    ):
        layers = _layers(path, start, encoding, stack)
        if chosen is not None and layers:
            if chosen not in layers:
                raise InputError(Fault(f"sheet: {unknown('layer', chosen, layers)}", source))
            layers = {chosen: layers[chosen]}
        found, count = {}, 0
        for name, read in layers.items():
            features = read()
            check_count(count := count + len(features), source)
            if features and (len(layers) == 1 or any(map(_may_be_area, features))):
                found[name] = features
    if not found:
        where = "" if chosen is None else f" in the layer {chosen!r}"
        message = f"has no polygons{where}. Give the areas' boundaries, as GeoJSON, a shapefile or a GeoPackage."
        raise InputError(Fault(message, source))
    return found


def _may_be_area(feature: Feature) -> bool:
    shape = feature[GEOMETRY]
    if isinstance(shape, Mapping):
        return shape.get("type") in ("Polygon", "MultiPolygon", "GeometryCollection")
    return isinstance(shape, shapely.Polygon | shapely.MultiPolygon | shapely.GeometryCollection)


def _layers(path: Path, start: bytes, encoding: str | None, stack: ExitStack) -> Layers:
    source = str(path)
    if start.startswith(_ZIP):
        return _zipped_layers(stack.enter_context(zipfile.ZipFile(path)), encoding, source, stack)
    if start.startswith(_SHAPEFILE) or path.suffix.lower() in (".shx", ".dbf", ".cpg", ".prj"):
        return {path.stem: partial(read_shapefile, _parts_beside(path), encoding, source)}
    if start.startswith(_SQLITE):
        if (edits := Path(f"{path}-wal")).is_file() and edits.stat().st_size:
            message = f"has changes that are still in {edits.name}. Open it in QGIS if need be, and close it."
            raise InputError(Fault(message, source))
        return stack.enter_context(geopackage_layers(path.read_bytes(), source))
    if kind_of(start) == "compressed":
        raise InputError(Fault("is compressed, but not as a .zip file. Unpack it.", source))
    if path.suffix.lower() in (".shp", ".gpkg", ".zip") and not re.match(rb"\s*\{", start):
        raise ValueError(f"it does not start as a {path.suffix} file does")
    return {path.stem: partial(read_geojson, path.read_bytes(), encoding, source)}


def _parts_beside(path: Path) -> dict[str, bytes]:
    files = {own.suffix.lower(): own for own in path.parent.iterdir() if own.stem.lower() == path.stem.lower()}
    files |= {key: own for key in PARTS if (own := path.with_suffix(key)).is_file()} | {path.suffix.lower(): path}
    if ".shp" not in files:
        raise InputError(Fault("is part of a shapefile, but no .shp file has its name. Give that file.", str(path)))
    parts = {}
    for suffix in files.keys() & PARTS:
        with opened(files[suffix], limits.BOUNDARY_BYTES, _TOO_LARGE):
            parts[suffix] = files[suffix].read_bytes()
    return parts


def _zipped_layers(archive: zipfile.ZipFile, encoding: str | None, source: str, stack: ExitStack) -> Layers:
    """A layer goes by its file's name, or by its whole path where two have one name."""
    members = {PurePosixPath(own.filename.replace("\\", "/")): own for own in archive.infolist() if not own.is_dir()}
    # macOS adds a hidden file of the same suffix for each real one.
    files = [file for file in sorted(members) if not file.name.startswith(".")]
    files = [file for file in files if file.suffix.lower() in (".shp", ".gpkg", ".geojson", ".json")]
    check_layers(len(files), source)
    in_any_case, expanded = {str(file).lower(): file for file in members}, 0

    def content(file: PurePosixPath) -> bytes:
        nonlocal expanded
        member = members[file]
        # Only these two methods can be stopped at the size that the archive declares.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(Fault("has a password, or an unusual kind of compression. Unpack it.", source))
        expanded += member.file_size
        limits.check(expanded, limits.BOUNDARY_BYTES, "bytes when expanded", _TOO_LARGE, source)
        with archive.open(member) as packed:
            return packed.read(member.file_size)

    def features(file: PurePosixPath) -> list[Feature]:
        if file.suffix.lower() == ".shp":
            beside = {key: in_any_case.get(str(file.with_suffix(key)).lower()) for key in PARTS}
            parts = {key: content(own) for key, own in beside.items() if own}
            return read_shapefile(parts, encoding, f"{source}, {file}")
        text = content(file)
        is_map = file.suffix.lower() == ".geojson" or b'"FeatureCollection"' in text
        return read_geojson(text, encoding, f"{source}, {file}") if is_map else []

    found: list[tuple[str, str, Callable[[], list[Feature]]]] = []
    for file in files:
        if file.suffix.lower() == ".gpkg":
            inner = stack.enter_context(geopackage_layers(content(file), f"{source}, {file}"))
            found += [(name, f"{file}/{name}", read) for name, read in inner.items()]
        else:
            found.append((file.stem, str(file), partial(features, file)))
    uses = Counter(name for name, _, _ in found)
    return {name if uses[name] == 1 else whole: read for name, whole, read in found}
