import http.server
import json
import shutil
import sqlite3
import sys
import threading
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import shapefile
import shapely
from messages import Recorder, refused

from moransi_cli.data.layers import zip_archive
from moransi_cli.data.layers.geometry_column import has_primary_geometry, table_shapes
from moransi_cli.data.layers.sidecar_files import files_of
from moransi_cli.data.open import open_table
from moransi_cli.data.table import ReadOptions
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError

pytestmark = pytest.mark.filterwarnings("ignore")

HOLED = shapely.box(10, 45, 13, 48).difference(shapely.box(11, 46, 12, 47))
AREAS = [HOLED, shapely.box(13, 45, 14, 46) | shapely.box(15, 45, 16, 46), shapely.box(11, 46, 12, 47)]
FRAME = geopandas.GeoDataFrame({"code": ["01", "02", "Łódź"], "y": [0.1, None, 1e-9]}, geometry=AREAS, crs=4326)


def opened(path, notes=None, **options):
    return open_table(path, ReadOptions(**options), Recorder(notes))


def zipped(path, files, folder=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for file in files:
            packed.write(file, folder + file.name)
            packed.writestr(f"__MACOSX/._{file.name}", b"\0\5\26\7")
    return path


def saved(path, frame=FRAME, **options):
    if path.suffix == ".zip":
        inner = saved(path.with_suffix(""), frame)
        parts = [part for part in files_of(inner) if part.is_file()]
        return zipped(path, parts, f"maps\\{inner.name}\\" if inner.is_dir() else "maps/")
    if path.suffix == ".parquet":
        frame.to_parquet(path, **options)
    elif path.suffix == ".fgb":
        frame.to_file(path, SPATIAL_INDEX="NO")
    else:
        driver = {".gdb": "OpenFileGDB", ".kml": "LIBKML", ".kmz": "LIBKML"}.get(path.suffix)
        frame.to_file(path, driver=driver, promote_to_multi=True, **options)
    return path


@pytest.mark.parametrize(
    "extension", ["gpkg", "fgb", "gdb", "kml", "kmz", "parquet", "shp.zip", "gdb.zip", "gpkg.zip", "geojson.zip"]
)
def test_every_format(tmp_path, extension):
    path = saved(tmp_path / f"a.{extension}")
    (odd := tmp_path / "Oh! a;b" / "b").parent.mkdir()
    for name in (path, (shutil.copytree if path.is_dir() else shutil.copy)(path, odd)):
        table = opened(name, notes := [])
        assert (list(table.column("code").texts()), notes) == (["01", "02", "Łódź"], [])
        np.testing.assert_array_equal(table.column("y").numbers(), FRAME.y)
        shapes = table.shapes()
        assert shapely.area(shapely.symmetric_difference(shapes.areas, AREAS)).max() < 1e-7
        assert (shapes.geographic, shapes.meters_per_unit, pyproj.CRS(shapes.crs).name) == (True, None, "WGS 84")


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.parquet"])
@pytest.mark.parametrize(("code", "meters"), [(32632, 1), (2263, 1200 / 3937)])
def test_the_unit_of_a_projected_layer(tmp_path, name, code, meters):
    shapes = opened(saved(tmp_path / name, FRAME.set_crs(code, allow_override=True))).shapes()
    assert (shapes.geographic, shapes.meters_per_unit) == (False, pytest.approx(meters))


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
def test_grads_from_paris_become_degrees_from_greenwich(tmp_path, name):
    shapes = opened(saved(tmp_path / name, FRAME.set_crs(4807, allow_override=True).translate(0, 50))).shapes()
    expected = pyproj.Transformer.from_crs(4807, 4275, always_xy=True).transform(11.5, 96.5)
    assert np.array(shapes.centers())[:, 2] == pytest.approx(expected)
    assert shapes.geometries[2].bounds == (11, 96, 12, 97)


def test_layers_are_chosen_by_name(tmp_path):
    path = saved(tmp_path / "a.gpkg", FRAME[:2], layer="states")
    saved(path, layer="Counties")
    both = zipped(tmp_path / "b.zip", [*saved(tmp_path / "states.shp", FRAME[:2]).parent.glob("states.*")])
    with zipfile.ZipFile(both, "a") as packed:
        packed.writestr("Counties.geojson", FRAME.to_json())
        packed.writestr("metadata.json", '{"year": 2020}')
    for source in (path, both):
        assert open_table(source, ReadOptions(), diagnostics := Diagnostics()).n_rows == 2
        assert "states, Counties" in diagnostics.warnings[-1] and "--layer" in diagnostics.warnings[-1]
        assert open_table(source, ReadOptions(layer="counties"), diagnostics := Diagnostics()).n_rows == 3
        assert not diagnostics.warnings
        with pytest.raises(MoransiError, match=r"no layer towns.*states, Counties"):
            opened(source, layer="towns")


def test_field_types_of_a_geopackage(tmp_path):
    long = pd.array([2**60 + 1, None, 3], "Int64")
    frame = FRAME.assign(key=[7, 8, 30], long=long, yes=pd.array([True, None, False], "boolean"))
    table = opened(saved(tmp_path / "a.gpkg", frame, FID="key"))
    assert [list(table.column(name).texts()) for name in ("key", "long", "yes")] == [
        ["7", "8", "30"],
        [str(2**60 + 1), "", "3"],
        ["1", "", "0"],
    ]


def test_encoding_of_a_geopackage(tmp_path):
    path = saved(tmp_path / "a.gpkg", FRAME, SPATIAL_INDEX="NO")
    with sqlite3.connect(path) as database:
        database.execute("UPDATE a SET code = CAST(? AS TEXT)", ["Łódź".encode("cp1250")])
    assert opened(path, encoding="cp1250").column("code").texts()[0] == "Łódź"
    with refused("--encoding"):
        opened(path)


KML = """<?xml version="1.0" encoding="ISO-8859-1"?><kml><Document xsi:schemaLocation="x">
<Folder><name>A</name><Placemark><name>Söder</name><ExtendedData><Data name="id"><value>07</value></Data>
<Data name="my y"><value>NA</value></Data></ExtendedData><MultiGeometry><Point><coordinates>9,9</coordinates></Point>
<Polygon><outerBoundaryIs><LinearRing><coordinates>0,0,5 0, 2,5
2,2,5 2,0,5</coordinates></LinearRing></outerBoundaryIs></Polygon></MultiGeometry></Placemark></Folder>
<Folder><name>B</name><Placemark><description><![CDATA[<table><tr><td>my y</td>
<td>2.5</td></tr></table>]]></description></Placemark></Folder></Document></kml>"""


def test_kml_of_other_programs(tmp_path):
    (path := tmp_path / "a.kml").write_bytes(KML.encode("latin-1"))
    table = opened(path)
    cells = {name: list(table.column(name).texts()) for name in table.names}
    assert cells == {"Name": ["Söder", ""], "id": ["07", ""], "my y": ["", "2.5"]}
    np.testing.assert_array_equal(shapely.area(table.shapes().areas), [4, np.nan])
    assert opened(path, layer="B").n_rows == 1


@pytest.mark.parametrize("transform", [{}, {"transform": {"scale": [0.5, 2], "translate": [10, 40]}}])
def test_topojson_as_gdal_reads_it(tmp_path, transform):
    arcs = [[[1, 0], [1, 1]], [[1, 1], [0, 1], [0, 0], [1, 0]], [[1, 0], [2, 0], [2, 1], [1, 1]]]
    geometries = [
        {"type": "Polygon", "arcs": [[0, 1]], "id": "01"},
        {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "02"},
        {"type": "Point", "coordinates": [3, 1], "id": "03"},
    ]
    if transform:
        arcs = [np.diff(arc, axis=0, prepend=0).tolist() for arc in arcs]
    objects = {"a": {"type": "GeometryCollection", "geometries": geometries}}
    (path := tmp_path / "a.topojson").write_text(
        json.dumps({"type": "Topology", "objects": objects, "arcs": arcs} | transform)
    )
    table, expected = opened(path), geopandas.read_file(path)
    assert shapely.equals(table.shapes().geometries, expected.geometry.to_numpy()).all()
    assert table.column("id").texts() == expected["id"].tolist()


class Wkb(pa.ExtensionType):
    """What pyarrow saves as Parquet's own geometry type."""

    def __init__(self):
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return b'{"crs": "EPSG:3857"}'

    @classmethod
    def __arrow_ext_deserialize__(cls, *_):
        return cls()


def test_other_kinds_of_geoparquet(tmp_path):
    table = opened(saved(tmp_path / "a.parquet", geometry_encoding="geoarrow"))
    assert shapely.equals(table.shapes().areas, AREAS).all()
    assert (table.names, has_primary_geometry(table)) == (("code", "y"), False)
    pq.write_table(pa.table({"geom": Wkb().wrap_array(pa.array(shapely.to_wkb(AREAS)))}), tmp_path / "b.parquet")
    shapes = opened(tmp_path / "b.parquet").shapes()
    assert shapely.equals(shapes.areas, AREAS).all() and shapes.meters_per_unit == 1


@pytest.mark.parametrize(
    ("spell", "geographic", "meters"),
    [
        (shapely.to_wkt, True, None),
        (lambda area: shapely.force_3d(area).wkt.lower(), True, None),
        (lambda area: f"SRID=32632;{area.wkt}", False, 1),
        (lambda area: shapely.to_wkb(shapely.set_srid(area, 3857), hex=True, include_srid=True), False, 1),
    ],
)
def test_a_column_of_shapes(tmp_path, spell, geographic, meters):
    pd.DataFrame({"y": range(4), "odd": [None, *map(spell, AREAS)]}).to_csv(tmp_path / "a.csv", index=False)
    table, notes = opened(tmp_path / "a.csv"), []
    shapes = table_shapes(table, Recorder(notes))
    assert shapes.areas[0] is None and shapely.equals(shapes.areas[1:], AREAS).all()
    assert (shapes.geographic, shapes.meters_per_unit, bool(shapes.crs_note), list(table.loaded)) == (
        geographic,
        meters,
        geographic,
        ["odd"],
    )


def test_a_cut_off_cell_is_named(tmp_path):
    (tmp_path / "a.csv").write_text('y,wkt\n1,POINT (1 2)\n2,"POLYGON ((0 0, 1 1"\n')
    with pytest.raises(MoransiError, match="cut off in row 2"):
        table_shapes(opened(tmp_path / "a.csv"), Diagnostics())


def test_labels_and_totals_have_no_shape(tmp_path):
    (tmp_path / "a.csv").write_text("y,wkt\nRate,Outline\n1,POINT (1 2)\n1,Total\n")
    notes = []
    np.testing.assert_array_equal(
        table_shapes(opened(tmp_path / "a.csv"), Recorder(notes)).centers()[0], [np.nan, 1, np.nan]
    )
    assert "row 1, 3" in notes[0]


def test_the_limit_on_archives(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.shp.zip")
    monkeypatch.setattr(zip_archive, "_MAX_UNPACKED_BYTES", 500)
    monkeypatch.setattr(zipfile.ZipFile, "extract", pytest.fail)
    with pytest.raises(MoransiError, match="the limit is"):
        opened(path)


@pytest.mark.parametrize("name", ["a.gpkg", "a.fgb", "a.kml", "a.shp.zip"])
def test_cut_off_files(tmp_path, name):
    path = saved(tmp_path / name)
    content = path.read_bytes()
    for size in range(len(content) * 9 // 10, 0, -4 if name == "a.fgb" else -len(content) // 5):
        path.write_bytes(content[:size])
        with pytest.raises(MoransiError, match=name):
            opened(path).shapes()


@pytest.fixture
def server():
    """The address of a server on loopback that must not be asked for anything."""
    asked = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def handle(self):
            asked.append(self.client_address)

    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as listening:
        threading.Thread(target=listening.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{listening.server_port}/a.geojson"
        listening.shutdown()
    assert not asked


def test_nothing_but_local_files_reaches_gdal(tmp_path, server, monkeypatch):
    real = saved(tmp_path / "real.gpkg")
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{server}</SrcDataSource></OGRVRTLayer>'
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    for name in (server, f"/vsicurl/{server}", f"/vsizip/{real}", f"GPKG:{real}", f"vrt://{real}", f"zip://{real}"):
        with pytest.raises(MoransiError, match="not a local file"):
            opened(name)
    for extension in ("vrt", "gpkg", "fgb", "shp", "kml", "geojson"):
        (path := tmp_path / f"a.{extension}").write_text(vrt)
        for source in (path, zipped(tmp_path / "a.zip", [path])):
            with pytest.raises(MoransiError, match="is a VRT"):
                opened(source)
        path.write_text(f"<!--{' ' * 600}-->{vrt}")
        with pytest.raises(MoransiError, match=path.name):
            opened(path).shapes()


def test_links_in_a_layer_are_not_followed(tmp_path, server):
    crs = {"type": "link", "properties": {"href": server}}
    (tmp_path / "a.geojson").write_text(json.dumps(json.loads(FRAME.to_json()) | {"crs": crs}))
    link = f"<NetworkLink><Link><href>{server}</href></Link></NetworkLink></Document>"
    (tmp_path / "a.kml").write_bytes(KML.replace("</Document>", link).encode("latin-1"))
    assert all(opened(tmp_path / name).shapes().geographic for name in ("a.geojson", "a.kml"))


def test_home_folder_and_implied_extension(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    pd.DataFrame({"y": [1.0]}).to_stata(tmp_path / "a.dta")
    (tmp_path / "a").mkdir()
    assert (opened("~/a").title, files_of("~/a")) == ("~/a.dta", [tmp_path / "a.dta"])
    saved(tmp_path / "b.gdb")
    assert opened("~/b.gdb/").n_rows == 3
    assert set(files_of("~/b.gdb")) == {tmp_path / "b.gdb", *(tmp_path / "b.gdb").iterdir()}
    (tmp_path / "c.Prj").touch()
    files = files_of("~/c.dbf")
    assert {"c.shp", "c.shx", "c.cpg"} < {file.name for file in files}
    # Where case is ignored, the file may be listed as c.prj.
    assert any(file.exists() and file.samefile(tmp_path / "c.Prj") for file in files)


def test_a_damaged_shape_is_not_a_missing_one(tmp_path):
    path = saved(tmp_path / "a.gpkg", FRAME.set_geometry([None, shapely.Polygon(), HOLED]), SPATIAL_INDEX="NO")
    assert shapely.is_missing(opened(path).shapes().geometries).tolist() == [True, True, False]
    database = sqlite3.connect(path)
    database.executescript("UPDATE a SET geom = substr(geom, 1, 60) WHERE fid = 3")
    database.close()
    with pytest.raises(MoransiError, match=r"row 3 of .* is cut off or damaged"):
        opened(path).shapes()


def test_a_collection_in_a_geodataframe_is_an_area():
    mixed = shapely.GeometryCollection([HOLED, shapely.Point(0, 0)])
    frame = FRAME.set_geometry([mixed, *AREAS[1:]])
    assert opened(frame).shapes().areas[0] == HOLED and frame.geometry[0] == mixed


@pytest.mark.parametrize(("kind", "extra"), [("polyz", [5]), ("polyz", [5, 9]), ("polyz", [0]), ("polym", [9])])
def test_heights_and_measures_beside_a_ring_that_is_too_short(tmp_path, kind, extra):
    with shapefile.Writer(tmp_path / "a.shp") as layer:
        layer.field("y", "N")
        ring = [[x, y, *extra] for x, y in ((0, 0), (0, 2), (2, 2), (2, 0), (0, 0))]
        for rings in ([ring], [ring, [[1, 1, *extra]]]):
            getattr(layer, kind)(rings)
            layer.record(1)
    shapes = opened(tmp_path / "a.shp").shapes()
    assert shapely.equals(shapes.areas, shapely.box(0, 0, 2, 2)).all() and not shapely.has_z(shapes.areas).any()
    assert shapely.has_z(shapes.geometries).tolist() == [extra[0] == 5] * 2
