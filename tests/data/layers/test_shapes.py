import json
import shutil
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapefile
import shapely
from hypothesis import given
from hypothesis import strategies as st
from messages import Recorder, refused

from moransi_cli.data.layers.layer import Shapes
from moransi_cli.data.layers.stata_sp import SpSettings, sp_settings
from moransi_cli.data.matching.rows import RowsToMatch
from moransi_cli.data.matching.shapes import find_shapes
from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.data.tables.columns import MemoryTable, TextColumn
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError
from moransi_cli.geometry.contiguity import contiguity


def opened(path, notes=None, **options):
    return open_table(path, ReadOptions(**options), Recorder(notes))


def shapes_of(path):
    return find_shapes(RowsToMatch(opened(path), Diagnostics()))


def square(x, y, side=1, clockwise=True):
    ring = [(x, y), (x, y + side), (x + side, y + side), (x + side, y), (x, y)]
    return ring if clockwise else ring[::-1]


def write_layer(path, areas, names=None, encoding="utf-8"):
    for part in path.parent.glob(f"{path.stem}.*"):
        part.unlink()  # pyshp would append to it
    with shapefile.Writer(str(path), shapefile.POLYGON, encoding=encoding) as writer:
        writer.field("name", "C", 30)
        for rings, name in zip(areas, names or "abcdefgh", strict=False):
            writer.poly(rings) if rings else writer.null()
            writer.record(name)
    return path


def table_of(**columns):
    return MemoryTable("data.csv", [TextColumn(name, cells) for name, cells in columns.items()])


@pytest.mark.parametrize("name", ["spdata/columbus", "spdata/eire", "spdata/sids", "spdata/baltim"])
@pytest.mark.parametrize("as_geojson", [False, True])
def test_reads_what_gdal_reads(case_data, tmp_path, name, as_geojson):
    path = case_data / f"{name}.shp"
    expected = geopandas.read_file(path)
    if as_geojson:
        (path := tmp_path / "layer.geojson").write_text(expected.to_json(drop_id=True))
    table, shapes = opened(path), shapes_of(path)
    assert list(table.names) == list(expected.columns[:-1])
    for variable in table.names:
        numeric = expected[variable].dtype.kind in "fi"
        column = table.column(variable)
        assert list(column.numbers() if numeric else column.texts()) == expected[variable].tolist()
    assert shapely.equals(shapes.geometries, expected.geometry.to_numpy()).all()
    assert (shapes.areas is None) == name.endswith("baltim")
    np.testing.assert_allclose(shapes.centers(), (expected.centroid.x, expected.centroid.y), rtol=1e-12)


@pytest.mark.parametrize("clockwise", [True, False])
def test_rings_become_parts_and_holes_in_any_order(tmp_path, clockwise):
    lake, pond = square(2, 2, 6, not clockwise), square(4, 4, 1, not clockwise)
    rings = [pond, lake, square(20, 0, 1, clockwise), square(0, 0, 10, clockwise), square(3, 3, 4, clockwise)]
    wrong_way_island = [square(0, 0, 2), square(5, 5, 1, clockwise=False)]
    shapes = shapes_of(write_layer(tmp_path / "a.shp", [rings, None, wrong_way_island]))
    np.testing.assert_array_equal(shapely.area(shapes.areas), [100 - 36 + 16 - 1 + 1, np.nan, 5])
    assert shapes.areas[0].is_valid
    assert np.isnan(shapes.centers()[0]).tolist() == [False, True, False]


@pytest.mark.parametrize("extension", ["shp", "geojson"])
def test_open_rings_are_closed_and_short_ones_left_out(tmp_path, extension):
    polygons = [[square(0, 0, 3)[:-1]], [[(7, 7)]], [square(4, 0)]]
    path = write_geojson(tmp_path / "a.geojson", [{"type": "MultiPolygon", "coordinates": polygons}])
    if extension == "shp":
        with shapefile.Writer(str(path := tmp_path / "a.shp")) as writer:
            writer.field("a", "N")
            writer.shape(shapefile.Shape(shapefile.POLYGON, [xy for (ring,) in polygons for xy in ring], [0, 4, 5]))
            writer.record(1)
    assert shapely.area(shapes_of(path).areas).tolist() == [10]


def test_centroid_of_a_ring_that_crosses_itself_lies_within_it(tmp_path):
    bow_tie = [(0, 0), (2, 2.001), (2, 0), (0, 2), (0, 0)]
    np.testing.assert_allclose(shapes_of(write_layer(tmp_path / "a.shp", [[bow_tie]])).centers(), 1, atol=0.01)


@pytest.mark.parametrize(
    ("parts", "geographic", "expected"),
    [
        ([(177, 180), (-180, -179)], True, 179),
        ([(179, 180), (-180, -177)], True, -179),
        ([(359, 360), (0, 3)], True, 1),
        ([(-180, 180)], True, 0),
        ([(177, 180), (-180, -179)], False, 89),
    ],
)
def test_centroid_of_an_area_cut_by_the_date_line(parts, geographic, expected):
    area = shapely.MultiPolygon([shapely.box(west, -18, east, -16) for west, east in parts])
    x, y = Shapes("a", geographic, np.array([area])).centers()
    assert (x[0], y[0]) == pytest.approx((expected, -17))


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("pointz", (1, 2, 9)),
        ("pointm", (1, 2, 9)),
        ("multipoint", ([(0, 2), (2, 2)],)),
        ("line", ([[(0, 2), (2, 2)]],)),
        ("polyz", ([[(*xy, 9) for xy in square(0, 1, 2)]],)),
        ("polym", ([[(*xy, 9) for xy in square(0, 1, 2)]],)),
    ],
)
def test_other_shape_types(tmp_path, method, arguments):
    with shapefile.Writer(str(tmp_path / "a")) as writer:
        writer.field("a", "N")
        getattr(writer, method)(*arguments)
        writer.record(1)
    shapes = shapes_of(tmp_path / "a.shp")
    assert np.ravel(shapes.centers()).tolist() == [1, 2]
    assert (shapes.areas is not None) == method.startswith("poly")


def test_surfaces_are_refused(tmp_path):
    with shapefile.Writer(str(tmp_path / "a")) as writer:
        writer.field("a", "N")
        writer.multipatch([[[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 0]]], [shapefile.TRIANGLE_STRIP])
        writer.record(1)
    with pytest.raises(MoransiError, match="not points or polygons"):
        opened(tmp_path / "a.shp").shapes()


def test_field_types(tmp_path):
    with shapefile.Writer(str(tmp_path / "a")) as writer:
        for field in [("n", "N", 9, 2), ("long", "N", 19), ("code", "C", 5), ("yes", "L"), ("day", "D")]:
            writer.field(*field)
        for record in [(1.5, 123456789012345678, "01001", True, "20200131"), (None, 1, "2", False, None)]:
            writer.point(0, 0)
            writer.record(*record)
    table = opened(tmp_path / "a.dbf")
    cells = [list(table.column(name).texts()) for name in table.names]
    assert cells == [["1.5", ""], ["123456789012345678", "1"], ["01001", "2"], ["1", "0"], ["2020-01-31", ""]]


def test_numbers_with_a_comma_or_a_mark(tmp_path):
    path = write_layer(tmp_path / "a.shp", [[square(0, 0)]] * 3, ["1,5", "NA", "***"]).with_suffix(".dbf")
    path.write_bytes(path.read_bytes().replace(b"\0C", b"\0N"))
    np.testing.assert_array_equal(opened(path).column("name").numbers(), [1.5, np.nan, np.nan])


def test_deleted_records_take_their_shapes_along(tmp_path):
    path = write_layer(tmp_path / "a.shp", [[square(x, 0)] for x in range(3)])
    dbf = path.with_suffix(".dbf")
    dbf.write_bytes(dbf.read_bytes().replace(b" b ", b"*b "))
    assert opened(path).column("name").texts() == ["a", "c"]
    assert shapes_of(path).centers()[0].tolist() == [0.5, 2.5]


@pytest.mark.parametrize(
    ("name", "encoding", "cpg", "stated"),
    [
        ("東京都千代田区", "cp932", "SJIS", None),
        ("東京都千代田区", "cp932", None, None),
        ("東京", "utf-8", None, None),
        ("Łódź", "cp1250", "ANSI 1250\r\n", None),
        ("Łódź", "iso8859_2", "88592", None),
        ("Łódź", "cp1250", "UTF-8", "cp1250"),
        ("São Paulo", "cp1252", "System", None),
    ],
)
def test_encodings(tmp_path, name, encoding, cpg, stated):
    path = write_layer(tmp_path / "a.shp", [[square(0, 0)]], [name], encoding)
    if cpg:
        path.with_suffix(".cpg").write_text(cpg)
    assert opened(path, encoding=stated).column("name").texts() == [name]


@pytest.mark.parametrize("dialect", ["WKT1_ESRI", "WKT2_2019"])
@pytest.mark.parametrize("code", [4326, 6668, 3857, 26917])
def test_prj(tmp_path, code, dialect):
    path, crs = write_layer(tmp_path / "a.shp", [[square(0, 0)]]), pyproj.CRS(code)
    path.with_suffix(".prj").write_text(crs.to_wkt(dialect), encoding="utf-8")
    assert shapes_of(path).geographic == crs.is_geographic


def test_missing_and_upper_case_parts(tmp_path, samples):
    expected = shapes_of(samples / "columbus.shp").areas
    shp = shutil.copy(samples / "columbus.shp", tmp_path / "v1.2.SHP")
    assert (opened(shp).n_rows, opened(shp).names) == (49, ())
    dbf = shutil.copy(samples / "columbus.dbf", tmp_path / "v1.2.Dbf")
    assert shapely.equals(shapes_of(dbf).areas, expected).all()
    shp.write_bytes(shp.read_bytes()[:5000])
    assert opened(shp).column("CRIME").numbers()[0] == 15.72598
    with pytest.raises(MoransiError, match="cut off or damaged at shape"):
        shapes_of(shp)
    shp.unlink()
    assert shapes_of(dbf) is None


def test_a_dbf_of_another_layer_is_refused(tmp_path, samples):
    path = write_layer(tmp_path / "a.shp", [[square(0, 0)]])
    shutil.copyfile(samples / "columbus.dbf", tmp_path / "a.dbf")
    with pytest.raises(MoransiError, match=r"1 shape, but its \.dbf has 49"):
        shapes_of(path)


def write_geojson(path, geometries, **members):
    features = [{"id": f"0{at}", "properties": None, "geometry": shape} for at, shape in enumerate(geometries)]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return path


def test_geojson_geometries(tmp_path):
    holed = {"type": "Polygon", "coordinates": [square(0, 0, 3), [(*xy, 7) for xy in square(1, 1)[:-1]]]}
    collection = {"type": "GeometryCollection", "geometries": [holed, {"type": "Point", "coordinates": [9, 9]}]}
    path = write_geojson(tmp_path / "a.json", [holed, None, collection, {"type": "Polygon", "coordinates": []}])
    np.testing.assert_array_equal(shapely.area(shapes_of(path).areas), [8, np.nan, 8, np.nan])
    assert opened(path).column("id").texts() == ["00", "01", "02", "03"]


@pytest.mark.parametrize(
    ("crs", "x", "geographic"),
    [
        (None, 1, True),
        (None, 500_000, False),
        ({"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}, 1, True),
        ({"properties": {"name": "urn:ogc:def:crs:EPSG::4269"}}, 1, True),
        ({"properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}, 1, False),
        ({"properties": {"code": 27700}}, 1, False),
    ],
)
def test_geojson_crs(tmp_path, crs, x, geographic):
    path = write_geojson(tmp_path / "a.geojson", [{"type": "Point", "coordinates": [x, 1]}], crs=crs)
    assert shapes_of(path).geographic == geographic


def test_geodataframe():
    frame = geopandas.GeoDataFrame({"v": [1, 2]}, geometry=[shapely.box(0, 0, 2, 2), shapely.Polygon()], crs=4326)
    table = opened(frame)
    shapes = find_shapes(RowsToMatch(table, Diagnostics()))
    assert (shapes.geographic, shapes.areas[1], shapes.centers()[0][0]) == (True, None, 1)
    assert table.column("v").numbers().tolist() == [1, 2]


def test_sp_dataset(shared, tmp_path):
    table = opened(shared / "data/kondo/NAT.dta")
    assert sp_settings(table) == SpSettings("_ID", "_CX", "_CY", False, False, "NAT_shp.dta")
    stata = [table.column(name).numbers() for name in ("_CX", "_CY")]
    np.testing.assert_allclose(find_shapes(RowsToMatch(table, Diagnostics())).centers(), stata, rtol=1e-12)
    with refused(r"NAT_shp\.dta.*--shape"):
        shapes_of(shutil.copy(table.path, tmp_path))


def test_sp_shapes_follow_the_id_and_the_recorded_order(tmp_path):
    rows = [(place, *xy, at) for place in (7, 9) for at, xy in enumerate([(None, None), *square(place, 0)])]
    frame = pd.DataFrame(rows, columns=["_ID", "_X", "_Y", "shape_order"]).sample(frac=1, random_state=0)
    frame.to_stata(tmp_path / "a_shp.dta", write_index=False)
    table = table_of(_ID=["9", "7", "9"])
    table.path = tmp_path / "a.dta"
    table.characteristics = {
        "sp__ID": "_ID",
        "sp__shp_dta": r"C:\maps\a_shp.dta",
        "sp__coord_sys": "latlong",
        "sp__coord_sys_dunit": "miles",
    }
    shapes = find_shapes(RowsToMatch(table, Diagnostics()))
    assert (shapes.centers()[0].tolist(), shapes.geographic, sp_settings(table).miles) == ([9.5, 7.5, 9.5], True, True)


def test_sp_shapes_have_holes_and_islands(tmp_path):
    rings = [square(1, 1, 2, False), square(0, 0, 4), square(9, 0)]
    rows = [(1, *xy) for ring in rings for xy in [(None, None), *ring]]
    pd.DataFrame(rows, columns=["_ID", "_X", "_Y"]).to_stata(tmp_path / "a_shp.dta", write_index=False)
    assert (
        find_shapes(RowsToMatch(table_of(_ID=["1"]), Diagnostics()), tmp_path / "a_shp.dta").areas[0].area == 16 - 4 + 1
    )


def test_shape_file_is_matched_by_id_or_else_by_position(tmp_path):
    path = write_layer(tmp_path / "a.shp", [[square(x, 0)] for x in range(3)], ["01", "02", "03"])
    notes, panel = [], table_of(NAME=["3", "1", "3.0", "8", ""])
    x, _ = find_shapes(RowsToMatch(panel, Recorder(notes), "NAME"), path).centers()
    np.testing.assert_array_equal(x, [2.5, 0.5, 2.5, np.nan, np.nan])
    assert "no shape for 1 ID of NAME: 8" in notes[0]
    assert find_shapes(RowsToMatch(table_of(v=["3", "2", "1"]), Diagnostics()), path).centers()[0].tolist() == [
        0.5,
        1.5,
        2.5,
    ]
    assert find_shapes(RowsToMatch(panel, Diagnostics())) is None
    with refused(r"3 shapes, but data\.csv has 5 rows.*--id"):
        find_shapes(RowsToMatch(panel, Diagnostics()), path)
    with pytest.raises(MoransiError, match="several shapes for the same NAME: 1"):
        find_shapes(RowsToMatch(panel, Diagnostics(), "NAME"), write_layer(path, [[square(0, 0)]] * 2, ["1", "01"]))


def test_attributes_and_settings_need_no_heavy_import(samples):
    code = (
        "import sys; from moransi_cli.data.matching import shapes; from moransi_cli.data.open import *;"
        f"open_table({str(samples / 'columbus.shp')!r}, ReadOptions(), Diagnostics()).column('CRIME');"
        "print({'shapely', 'scipy', 'pandas', 'pyproj', 'pyogrio'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def assert_sound_or_refused(path):
    try:
        table = opened(path)
        assert all(len(table.column(name).texts()) == table.n_rows for name in table.names)
        if shapes := find_shapes(RowsToMatch(table, Diagnostics())):
            assert len(shapes.centers()[0]) == table.n_rows
            if shapes.areas is not None:
                areas = shapes.areas[~shapely.is_missing(shapes.areas)]
                assert contiguity(areas, True, 0.1).by_borders.shape == (len(areas), len(areas))
    except MoransiError as error:
        assert path.stem in str(error)


@given(st.sampled_from([".shp", ".shx", ".dbf"]), st.data())
def test_damaged_shapefiles(tmp_path, extension, data):
    areas = [[square(0, 0, 3), square(1, 1, 1, False)], None, [square(3, 0.5), square(1, 1)]]
    part = write_layer(tmp_path / "layer.shp", areas).with_suffix(extension)
    content = bytearray(part.read_bytes())
    for at, byte in data.draw(st.lists(st.tuples(st.integers(0, len(content) - 1), st.integers(0, 255)), max_size=5)):
        content[at] = byte
    part.write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    assert_sound_or_refused(tmp_path / "layer.shp")


nested = st.recursive(st.none() | st.integers(-2, 2) | st.floats() | st.text("1a", max_size=2), st.lists, max_leaves=12)
rings = st.lists(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), max_size=6), max_size=3)
kinds = st.sampled_from(["Point", "MultiPoint", "LineString", "Polygon", "MultiPolygon", "GeometryCollection", 1])
geometries = st.fixed_dictionaries({"type": kinds, "coordinates": nested | rings | st.lists(rings, max_size=2)})
polygons = st.fixed_dictionaries({"type": st.just("Polygon"), "coordinates": rings})


@given(st.lists(polygons, max_size=4), st.lists(geometries | nested, max_size=1))
def test_odd_geojson(tmp_path, areas, others):
    assert_sound_or_refused(write_geojson(tmp_path / "layer.geojson", areas + others))
