"""One map in each format in which boundaries are published, whole and damaged."""

import io
import json
import sqlite3
import struct
import zipfile
from contextlib import closing

import pytest
import shapefile
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import hivmodels as hm
from hivmodels.data import limits
from hivmodels.data.areas.geojson import read_features
from hivmodels.data.areas.outline_repair import polygons
from tests.data.areas.test_maps import BORDERS, NAMES, SQUARES, SURVEY, collection, pairs
from tests.helpers import refusal

NATION = [shapely.box(0, 0, 2, 2)]


def shapefile_parts(shapes=SQUARES, names=NAMES, encoding="utf-8", stem="map"):
    files = {key: io.BytesIO() for key in ("shp", "shx", "dbf")}
    with shapefile.Writer(encoding=encoding, **files) as writer:
        writer.field("NAME_1", "C", 40)
        for shape, name in zip(shapes, names, strict=True):
            writer.shape(shapefile.Point(shape.x, shape.y) if shape.geom_type == "Point" else shape)
            writer.record(name)
    return {f"{stem}.{key}": file.getvalue() for key, file in files.items()}


def written(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder / next(iter(files))


def zipped(folder, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(folder / "map.zip", "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return folder / "map.zip"


def geopackage(folder, **layers):
    """Each layer is its shapes and their names. Each shape has the standard's header, with a bounding box."""
    with closing(sqlite3.connect(folder / "map.gpkg")) as database, database:
        database.execute("CREATE TABLE gpkg_geometry_columns (table_name, column_name, geometry_type_name)")
        for layer, (shapes, names) in layers.items():
            database.execute("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', 'GEOMETRY')", [layer])
            database.execute(f"CREATE TABLE {layer} (fid INTEGER PRIMARY KEY, geom, NAME_1)")
            for shape, name in zip(shapes, names, strict=True):
                binary = shape if isinstance(shape, bytes) else shapely.to_wkb(shape, flavor="iso")
                blob = b"GP\x00\x03" + struct.pack("<i4d", 4326, 0, 2, 0, 2) + binary
                database.execute(f"INSERT INTO {layer} VALUES (NULL, ?, ?)", [blob, name])
    return folder / "map.gpkg"


def refused(path, **table):
    return refusal(hm.Prevalence, SURVEY, boundaries=hm.Table(path, **table))


IN_METRES = list(shapely.transform(SQUARES, lambda points: points * 5e4 + [3e5, 8.2e6]))
FORMS = {
    "shapefile": lambda folder: written(folder, shapefile_parts()),
    "projected": lambda folder: written(folder, shapefile_parts(IN_METRES)),
    "capitals": lambda folder: written(folder, {key.upper(): own for key, own in shapefile_parts().items()}),
    "no index": lambda folder: written(
        folder, {key: own for key, own in shapefile_parts().items() if "shx" not in key}
    ),
    "its dbf": lambda folder: written(folder, shapefile_parts()).with_suffix(".dbf"),
    "zipped": lambda folder: zipped(folder, shapefile_parts(stem="shps/a.b") | {"__MACOSX/shps/._a.b.shp": b"?"}),
    "zipped GeoJSON": lambda folder: zipped(folder, {"map.json": json.dumps(collection()), "about.json": "{}"}),
    "GeoPackage": lambda folder: geopackage(folder, areas=(SQUARES, NAMES)),
    "with heights": lambda folder: geopackage(folder, areas=(shapely.force_3d(SQUARES, 5), NAMES)),
    "zipped GeoPackage": lambda folder: zipped(folder, {"a.gpkg": geopackage(folder, a=(SQUARES, NAMES)).read_bytes()}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_borders(tmp_path, form):
    model = hm.Prevalence(SURVEY, boundaries=FORMS[form](tmp_path))
    assert pairs(model) == BORDERS
    assert model.log.warnings == hm.Prevalence(SURVEY).log.warnings


@pytest.mark.parametrize("is_zipped", [True, False])
def test_layers_are_stacked_unless_one_is_chosen(tmp_path, is_zipped):
    layers = {"adm0": (NATION, ["Nation"]), "adm1": (SQUARES, NAMES), "towns": ([shapely.Point(1, 1)], ["Tete"])}
    files = {key: own for stem, layer in layers.items() for key, own in shapefile_parts(*layer, stem=stem).items()}
    path = zipped(tmp_path, files) if is_zipped else geopackage(tmp_path, **layers)
    stacked = read_features(hm.Table(path))
    assert stacked.layer.to_dict() == {1: "adm0", 2: "adm1", 3: "adm1", 4: "adm1", 5: "adm1"}
    assert list(read_features(hm.Table(path, sheet="adm1")).NAME_1) == NAMES
    for table in (path, hm.Table(path, sheet="adm1")):
        assert pairs(hm.Prevalence(SURVEY, boundaries=table)) == BORDERS
    assert "unknown layer 'adm_1'. Did you mean 'adm1'" in refused(path, sheet="adm_1")
    assert "has no polygon" in refusal(lambda: polygons(read_features(hm.Table(path, sheet="towns")), "map"))


def test_a_shapefiles_holes_and_deleted_rows(tmp_path):
    files = shapefile_parts([SQUARES[0], shapely.box(0, 0, 3, 3) - SQUARES[3]], ["Gone", "Ring"])
    files["map.dbf"] = files["map.dbf"].replace(b" Gone", b"*Gone")
    features = read_features(hm.Table(written(tmp_path, files)))
    assert (list(features.NAME_1), polygons(features, "map")[1].area) == (["Ring"], 8)


@pytest.mark.parametrize(
    ("name", "encoding", "code_page", "stated"),
    [
        ("Ségou à", "utf-8", None, None),
        ("Lomé", "cp1252", None, None),
        ("Lomé", "cp1252", b"88591", None),
        ("Lomé", "cp1252", b"UTF-8", "cp1252"),
        ("Київ", "cp1251", b"ANSI 1251\r\n", None),
        ("Київ", "cp1251", None, "cp1251"),
        ("Київ", "utf-8", b"System", None),
    ],
)
def test_a_shapefiles_encoding(tmp_path, name, encoding, code_page, stated):
    files = shapefile_parts(NATION, [name], encoding) | ({"map.cpg": code_page} if code_page else {})
    assert read_features(hm.Table(written(tmp_path, files), encoding=stated)).NAME_1[1] == name


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"map.dbf": None}, "has no .dbf file"),
        ({"map.shp": None}, "no .shp file has its name"),
        ({"map.shp": b"<html>"}, "does not start as a .shp file does"),
        ({"map.shp": shapefile_parts()["map.shp"][:-20]}, "cannot be read as a map"),
        ({"map.dbf": shapefile_parts()["map.dbf"][:-20]}, "cannot be read as a map"),
        ({"map.dbf": shapefile_parts(SQUARES[:3], NAMES[:3])["map.dbf"]}, "4 shapes, but its .dbf file has 3 rows"),
        (shapefile_parts(names=["Київ"] * 4, encoding="cp1251"), 'encoding = "cp1251"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_shapefile_is_explained(tmp_path, change, message):
    files = {name: content for name, content in (shapefile_parts() | change).items() if content}
    assert message in refused(written(tmp_path, files))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(part=st.sampled_from(["map.shp", "map.shx", "map.dbf"]), place=st.integers(0, 700), byte=st.integers(0, 255))
def test_any_changed_byte_is_read_or_refused(tmp_path_factory, part, place, byte):
    files = shapefile_parts()
    files[part] = bytearray(files[part])
    files[part][place % len(files[part])] = byte
    try:
        shapes = polygons(read_features(hm.Table(written(tmp_path_factory.mktemp("map"), files))), "map")
    except hm.InputError:
        return
    assert shapely.is_valid(shapes.to_numpy()).all()


def test_an_archive_is_not_expanded_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BOUNDARY_BYTES", 10_000)
    assert "bytes when expanded" in refused(zipped(tmp_path, shapefile_parts() | {"map.shp": bytes(100_000)}))
    assert "unusual kind of compression" in refused(zipped(tmp_path, shapefile_parts(), zipfile.ZIP_BZIP2))
    assert "has no polygons" in refused(zipped(tmp_path, {"notes.txt": "none"}))


@pytest.mark.parametrize(
    ("binary", "message"),
    [
        (struct.pack("<BII", 1, 7, 1) * 100_000, "nested too deeply"),
        (struct.pack("<BII", 1, 12, 0), "has curved shapes"),
        (struct.pack("<BII", 1, 3, 2**32 - 1), "cannot be read as a map"),
    ],
    ids=["nested", "curved", "cut short"],
)
def test_a_geopackages_unreadable_shape_is_explained(tmp_path, binary, message):
    assert message in refused(geopackage(tmp_path, areas=([binary], ["Tete"])))


def test_a_geopackage_with_changes_not_yet_written_is_refused(tmp_path):
    with closing(sqlite3.connect(path := geopackage(tmp_path, areas=(SQUARES, NAMES)))) as database:
        database.executescript("PRAGMA journal_mode = WAL; DELETE FROM areas WHERE fid = 1")
        assert "still in map.gpkg-wal" in refused(path)
    assert list(read_features(hm.Table(path)).NAME_1) == NAMES[1:]


@pytest.mark.parametrize("padding", [" ", "\n"])
def test_geojson_has_no_limit_on_the_length_or_number_of_its_lines(tmp_path, padding):
    path = written(tmp_path, {"map.geojson": (json.dumps(collection())[:-1] + padding * 9_000_000 + "}").encode()})
    assert pairs(hm.Prevalence(SURVEY, boundaries=path)) == BORDERS


@pytest.mark.parametrize(
    ("identifier", "coordinates", "message"),
    [
        ("9" * 5000, "[]", "thousands of digits"),
        ("9" * 500, "[]", "hundreds of digits in id"),
        ("1", "[" * 100_000 + "]" * 100_000, "nested too deeply"),
        ("1", "[" * 500 + "]" * 500, "has no polygon"),
        *(
            ("1", f"[[[0, 0], [1, {value}], [1, 1], [0, 1], [0, 0]]]", "missing, infinite or too large")
            for value in ("NaN", "-Infinity", "1e300", "9" * 500)
        ),
    ],
    ids=lambda value: value[:20],
)
def test_numbers_and_nesting_past_all_use(tmp_path, identifier, coordinates, message):
    geometry = f'{{"type": "Polygon", "coordinates": {coordinates}}}'
    text = f'{{"features": [{{"id": {identifier}, "properties": {{"site": "Tete"}}, "geometry": {geometry}}}]}}'
    assert message in refused(written(tmp_path, {"map.geojson": text.encode()}))
